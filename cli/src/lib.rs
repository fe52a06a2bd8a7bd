//! The `lamino` command. It turns arguments into a job, and the job's news into text.
//!
//! This library exists so that the Python package runs the same code. It is no public interface.

mod arguments;
mod commands;
mod gate;
mod process;
mod progress;
mod signals;
mod terminal;

use std::ffi::OsString;
use std::sync::Arc;

use arguments::Command;
pub use arguments::keywords::{Request, flags};
use lamino_job::{Cluster, Error, Launch, Result};
use progress::{TerminalObserver, Verbosity};
pub use terminal::guarded;
use terminal::{exit_code, show_failure};

/// Runs a command line, whose first word is the program's name, and gives the exit code.
///
/// It takes over the process's signals and threads, so call it once.
pub fn run(words: Vec<OsString>) -> u8 {
    signals::survive_early_warning();
    let words = process::WORDS.get_or_init(|| words).clone();
    let joined = arguments::parse(words).and_then(|command| Ok((join_ranks(&command)?, command)));
    let (cluster, command) = match joined {
        Ok(joined) => joined,
        Err(failure) => {
            show_failure(&failure);
            return exit_code(&failure);
        }
    };
    let code = match guarded(|| commands::run(&command, &cluster)) {
        Ok(()) => 0,
        Err(failure) => {
            if let Some(shown) = cluster.failure_to_show(&failure) {
                show_failure(&shown);
            }
            exit_code(&failure)
        }
    };
    cluster.leave(code);
    code
}

fn join_ranks(command: &Command) -> Result<Cluster> {
    let machine = match command {
        Command::Recon(arguments) => &arguments.machine,
        Command::Demo(arguments) => &arguments.machine,
        Command::Project(arguments) => &arguments.machine,
        Command::Try(arguments) => &arguments.machine,
        Command::TrainEncoder(arguments) => &arguments.machine,
        _ => return Ok(Cluster::alone()),
    };
    match Launch::of_this_process().filter(|_| !machine.alone) {
        Some(launch) if matches!(command, Command::Recon(_)) => {
            Cluster::join(launch, Arc::new(TerminalObserver::new(Verbosity::Warnings)))
        }
        Some(launch) if launch.is_one_of_several() => Err(Error::Input(
            "only recon runs on several ranks; start this command without a launcher, or pass --alone".into(),
        )),
        _ => Ok(Cluster::alone()),
    }
}
