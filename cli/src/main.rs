//! The `lamino` command.

mod arguments;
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
mod train;

use std::process::ExitCode;

use clap::Parser;

use arguments::{Arguments, Command};

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    failure::exit_code(|| match arguments.command {
        Command::Recon(arguments) => recon::run(&arguments),
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Info(arguments) => info::run(&arguments),
        Command::Project(arguments) => project::run(&arguments),
        Command::Devices(arguments) => devices::run(&arguments),
        Command::Memo(command) => memo::run(&command),
        Command::TrainEncoder(arguments) => train::run(&arguments),
    })
}
