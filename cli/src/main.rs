//! The `lamino` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    lamino::run(std::env::args_os().collect()).into()
}
