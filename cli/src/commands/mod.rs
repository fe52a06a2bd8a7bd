//! Each command: from its arguments to its answer.

mod align;
mod devices;
mod dry_run;
mod info;
mod recon;
mod several;
mod simulation;
mod status;

use lamino_job::{Cluster, Result};

use crate::arguments::{self, Command, Try};
use crate::process::start_lone_job;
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
