//! `lamino recon`.

use std::path::Path;

use lamino_job::{Beamtime, Cluster, Job, Result};

use super::dry_run;
use crate::arguments::Recon;
use crate::process::{new_job, take_over_process};
use crate::progress::Verbosity;
use crate::terminal::say;

pub(super) fn run(arguments: &Recon, cluster: &Cluster) -> Result<()> {
    if let Some(beamtime) = arguments.beamtime()? {
        return run_beamtime(arguments, cluster, &beamtime);
    }
    let outputs = arguments.outputs();
    let speaks = !arguments.quiet && cluster.rank() == 0;
    if arguments.skip_existing && outputs.volume.exists() {
        if speaks {
            say(format_args!("{} is there already", outputs.volume.display()));
        }
        return Ok(());
    }
    let job = job(arguments, cluster, Verbosity::All)?.with_outputs(outputs);
    take_over_process(&job, arguments.large.checkpoint.is_some())?;
    if arguments.planning.dry_run {
        return show_plan(arguments, job, &arguments.scan.input);
    }
    let mut reconstruction = job.run(&*arguments.scan.input)?;
    if let Some(published) = reconstruction.publish()?.filter(|_| speaks) {
        say(format_args!(
            "wrote {}, {} and {} in {:.1} s",
            published.volume.display(),
            published.preview.display(),
            published.report.display(),
            reconstruction.record().statistics.seconds.total
        ));
    }
    Ok(())
}

fn job(arguments: &Recon, cluster: &Cluster, verbosity: Verbosity) -> Result<Job> {
    let verbosity = if arguments.quiet { Verbosity::Warnings } else { verbosity };
    Ok(new_job(arguments.settings(), cluster, verbosity)?.protecting(arguments.scan.config.clone()))
}

fn show_plan(arguments: &Recon, job: Job, input: &Path) -> Result<()> {
    match job.dry_run(input, arguments.planning.ranks)? {
        Some(plan) => dry_run::show(&plan, arguments),
        None => Ok(()),
    }
}

fn run_beamtime(arguments: &Recon, cluster: &Cluster, beamtime: &Beamtime) -> Result<()> {
    let speaks = !arguments.quiet && cluster.rank() == 0;
    let first = job(arguments, cluster, Verbosity::Brief)?;
    take_over_process(&first, false)?;
    if arguments.planning.dry_run {
        return beamtime.scans.iter().try_for_each(|(input, outputs)| {
            if speaks {
                say(input.display());
            }
            show_plan(
                arguments,
                job(arguments, cluster, Verbosity::All)?.with_outputs(outputs.clone()),
                input,
            )
        });
    }
    let summary = first.run_beamtime(beamtime)?;
    if speaks {
        let files: Vec<_> = summary.files.iter().map(|file| file.display().to_string()).collect();
        say(format_args!("\n{}\n\nwrote {}", summary.as_text(), files.join(" and ")));
    }
    summary.outcome()
}
