//! `lamino recon`.

use lamino_job::{Cluster, Result};

use super::{dry_run, start_job};
use crate::arguments::Recon;
use crate::terminal::say;

pub(super) fn run(arguments: &Recon, cluster: &Cluster) -> Result<()> {
    let job = start_job(arguments.settings(), cluster, arguments.quiet)?
        .with_outputs(arguments.outputs())
        .protecting(arguments.scan.config.clone());
    let input = &*arguments.scan.input;
    if arguments.large.dry_run {
        return match job.dry_run(input, arguments.large.ranks)? {
            Some(plan) => dry_run::show(&plan, &arguments.large),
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
