//! Gives a job this process: its command line, terminal, signals and threads.

use std::ffi::OsString;
use std::sync::{Arc, OnceLock};

use lamino_job::{Cluster, Error, Job, Result, Settings};

use crate::progress::{TerminalObserver, Verbosity};
use crate::signals;

/// The command line, for the record. In a Python process it is not that of the process.
pub(crate) static WORDS: OnceLock<Vec<OsString>> = OnceLock::new();

/// A job that speaks to this process's terminal.
pub(crate) fn new_job(settings: Settings, cluster: &Cluster, verbosity: Verbosity) -> Result<Job> {
    let words = WORDS.get().into_iter().flatten();
    let command = words.map(|word| word.to_string_lossy().into_owned()).collect();
    Ok(Job::new(settings)?
        .with_observer(Arc::new(TerminalObserver::new(if cluster.rank() > 0 {
            Verbosity::Warnings
        } else {
            verbosity
        })))
        .with_cluster(cluster.clone())
        .with_command(command))
}

/// Gives jobs like this one the process's signals and threads. Call it once.
pub(crate) fn take_over_process(job: &Job, keeps_checkpoints: bool) -> Result<()> {
    signals::handle(keeps_checkpoints)?;
    // This thread works too, so that the many short parallel steps of offloading wake one thread less.
    let pool = job.thread_pool().use_current_thread();
    pool.build_global().map_err(|error| Error::Running(format!("cannot start the threads: {error}")))
}

pub(crate) fn start_lone_job(settings: Settings) -> Result<Job> {
    let job = new_job(settings, &Cluster::alone(), Verbosity::All)?;
    take_over_process(&job, false)?;
    Ok(job)
}
