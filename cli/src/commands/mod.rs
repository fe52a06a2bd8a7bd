//! Each command: from its arguments to its answer.

mod align;
mod devices;
mod dry_run;
mod info;
mod recon;
mod simulation;
mod status;

use std::sync::Arc;

use lamino_job::{Cluster, Error, Job, Result, Settings};

use crate::arguments::{self, Command, Try};
use crate::progress::TerminalObserver;
use crate::signals;
use crate::terminal::answer;

pub(crate) fn run(command: &Command, cluster: &Cluster) -> Result<()> {
    match command {
        Command::Recon(arguments) => recon::run(arguments, cluster),
        Command::Demo(arguments) => simulation::demo(arguments),
        Command::Info(arguments) => info::run(arguments),
        Command::Align(arguments) => align::run(arguments),
        Command::Try(arguments) => sweep(arguments),
        Command::Completions { shell } => completions(*shell),
        Command::Project(arguments) => simulation::project(arguments),
        Command::Devices(arguments) => devices::run(arguments),
        Command::Status(arguments) => status::of_job(arguments),
        Command::Memo(command) => status::memo(command),
        Command::TrainEncoder(arguments) => simulation::train(arguments),
    }
}

/// A job that speaks to this process's terminal.
fn new_job(settings: Settings, cluster: &Cluster, quiet: bool) -> Result<Job> {
    let words = crate::WORDS.get().into_iter().flatten();
    let command = words.map(|word| word.to_string_lossy().into_owned()).collect();
    Ok(Job::new(settings)?
        .with_observer(Arc::new(TerminalObserver::new(quiet || cluster.rank() > 0)))
        .with_cluster(cluster.clone())
        .with_command(command))
}

/// Gives jobs like this one the process's signals and threads. Call it once.
fn take_over_process(job: &Job, keeps_checkpoints: bool) -> Result<()> {
    signals::handle(keeps_checkpoints)?;
    // This thread works too, so that the many short parallel steps of offloading wake one thread less.
    let pool = job.thread_pool().use_current_thread();
    pool.build_global().map_err(|error| Error::Running(format!("cannot start the threads: {error}")))
}

fn start_lone_job(settings: Settings) -> Result<Job> {
    let job = new_job(settings, &Cluster::alone(), false)?;
    take_over_process(&job, false)?;
    Ok(job)
}

fn sweep(arguments: &Try) -> Result<()> {
    let job = start_lone_job(arguments.settings())?.protecting(arguments.scan.config.clone());
    let sheet = job.sweep(&*arguments.scan.input, &arguments.sweep())?;
    answer(format_args!("see {}", sheet.display()))
}

fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut arguments::command(), "lamino", &mut script);
    answer(String::from_utf8_lossy(&script).trim_end())
}
