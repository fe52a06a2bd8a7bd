//! The `lamino` command.

mod align;
mod arguments;
mod cluster;
mod demo;
mod devices;
mod failure;
mod info;
mod machine;
mod memo;
mod picture;
mod preview;
mod progress;
mod project;
mod recon;
mod record;
mod report;
mod signals;
mod source;
mod status;
mod sweep;
mod train;

use std::process::ExitCode;

use arguments::Command;
use cluster::{Cluster, Launch};
use failure::{Failure, Result};

fn main() -> ExitCode {
    let launch = Launch::read(|name| std::env::var(name).ok());
    let command = match arguments::parse() {
        Ok(command) => command,
        Err(failure) => return failure.report().into(),
    };
    let cluster = match (launch, &command) {
        (Some(launch), Command::Recon(_)) => Cluster::join(launch),
        (
            Some(launch),
            Command::Demo(_) | Command::Project(_) | Command::Try(_) | Command::TrainEncoder(_),
        ) if launch.is_one_of_several() => Err(Failure::Input(
            "only recon runs on several ranks; start this command without a launcher".into(),
        )),
        _ => Ok(Cluster::alone()),
    };
    ExitCode::from(match cluster {
        Ok(cluster) => {
            let outcome = failure::guarded(|| run(&command, &cluster));
            cluster.leave(outcome)
        }
        Err(failure) => failure.report(),
    })
}

fn run(command: &Command, cluster: &Cluster) -> Result<()> {
    match command {
        Command::Recon(arguments) => recon::run(arguments, cluster),
        Command::Demo(arguments) => demo::run(arguments),
        Command::Info(arguments) => info::run(arguments),
        Command::Align(arguments) => align::run(arguments),
        Command::Try(arguments) => sweep::run(arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut arguments::command(), "lamino", &mut script);
            failure::answer(String::from_utf8_lossy(&script).trim_end())
        }
        Command::Project(arguments) => project::run(arguments),
        Command::Devices(arguments) => devices::run(arguments),
        Command::Status(arguments) => status::of_job(arguments),
        Command::Memo(command) => status::memo(command),
        Command::TrainEncoder(arguments) => train::run(arguments),
    }
}
