//! `lamino recon`.

use std::path::Path;

use lamino_job::{Cluster, Error, Job, Outputs, Result, Series};

use super::dry_run;
use crate::arguments::{QUOTE_PATTERNS, Recon};
use crate::process::{new_job, take_over_process};
use crate::terminal::{say, show_failure};

pub(super) fn run(arguments: &Recon, cluster: &Cluster) -> Result<()> {
    if !arguments.more_inputs.is_empty() && !arguments.settings().reading.mosaic {
        return run_series(arguments, cluster);
    }
    let job = job(arguments, cluster, arguments.outputs())?;
    take_over_process(&job, arguments.large.checkpoint.is_some())?;
    run_one(arguments, job, &arguments.scan.input)
}

fn job(arguments: &Recon, cluster: &Cluster, outputs: Outputs) -> Result<Job> {
    let job = new_job(arguments.settings(), cluster, arguments.quiet)?;
    Ok(job.with_outputs(outputs).protecting(arguments.scan.config.clone()))
}

fn run_one(arguments: &Recon, job: Job, input: &Path) -> Result<()> {
    if arguments.planning.dry_run {
        return match job.dry_run(input, arguments.planning.ranks)? {
            Some(plan) => dry_run::show(&plan, arguments),
            None => Ok(()),
        };
    }
    let mut reconstruction = job.run(input)?;
    if let Some(published) = reconstruction.publish()?
        && !arguments.quiet
    {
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

fn run_series(arguments: &Recon, cluster: &Cluster) -> Result<()> {
    let scans = arguments.series()?;
    let mut checker = job(arguments, cluster, scans[0].1.clone())?;
    take_over_process(&checker, false)?;

    // A mistake in the last scan's name should not wait for the morning.
    for (input, _) in &scans {
        checker.check_input(input).map_err(|failure| with_tip(failure, input))?;
    }
    let mut series = None;
    if !arguments.planning.dry_run {
        for (_, outputs) in &scans {
            checker.make_output_folder(outputs)?;
        }
        if arguments.shares_results {
            series = Some(checker.start_series()?);
        }
    }

    let mut failed = Vec::new();
    for (number, (input, outputs)) in scans.iter().enumerate() {
        if !arguments.quiet && cluster.rank() == 0 {
            say(format_args!("scan {} of {}: {}", number + 1, scans.len(), input.display()));
        }
        let job = job(arguments, cluster, outputs.clone())?.sparing(checker.inputs());
        match run_one(arguments, in_series(job, series.as_ref()), input) {
            // After a failure, ranks may be out of step.
            Err(failure) if cluster.ranks() == 1 && !matches!(failure, Error::Cancelled(_)) => {
                show_failure(&failure);
                failed.push(input.display().to_string());
            }
            outcome => outcome?,
        }
    }
    if failed.is_empty() {
        return Ok(());
    }
    Err(Error::Running(format!("{} of {} scans failed: {}", failed.len(), scans.len(), failed.join(", "))))
}

fn in_series(job: Job, series: Option<&Series>) -> Job {
    match series {
        Some(series) => job.in_series(series.clone()),
        None => job,
    }
}

fn with_tip(failure: Error, input: &Path) -> Error {
    let may_be_a_frame = |end: &std::ffi::OsStr| {
        ["tif", "tiff", "edf", "npy"].iter().any(|known| end.eq_ignore_ascii_case(known))
    };
    match failure {
        Error::Input(message) if input.extension().is_some_and(may_be_a_frame) => {
            Error::Input(format!("{message}. If the files are the frames of one scan, {QUOTE_PATTERNS}"))
        }
        other => other,
    }
}
