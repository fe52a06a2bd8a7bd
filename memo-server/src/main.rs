//! The `memo-server` command.

use std::process::ExitCode;

/// The system's allocator keeps what one thread frees from the others, which can double resident memory.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    memo_server::run(std::env::args_os().collect()).into()
}
