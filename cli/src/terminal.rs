//! What a command writes to the terminal, and its exit code.

use std::cell::RefCell;
use std::fmt::Display;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

use lamino_job::{Error, Result};

/// Writes a line to standard error. A closed pipe must not end a run.
pub(crate) fn say(line: impl Display) {
    // In one piece, so that the lines of different ranks do not mix.
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

thread_local! {
    static KEPT_WARNINGS: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

pub(crate) fn warn(message: impl Display) {
    KEPT_WARNINGS.with_borrow_mut(|kept| match kept {
        Some(kept) => kept.push(message.to_string()),
        None => say(format_args!("warning: {message}")),
    });
}

/// Returns the warnings of some work on this thread, in place of printing them.
pub(crate) fn keeping_warnings<T>(work: impl FnOnce() -> T) -> (T, Vec<String>) {
    KEPT_WARNINGS.set(Some(Vec::new()));
    let outcome = work();
    (outcome, KEPT_WARNINGS.take().unwrap_or_default())
}

/// Writes a command's answer to standard output.
pub(crate) fn answer(text: impl Display) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::Running(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

pub(crate) fn show_failure(failure: &Error) {
    say(format_args!("error: {failure}"));
}

pub(crate) fn exit_code(failure: &Error) -> u8 {
    if let Error::Input(_) = failure { 2 } else { 1 }
}

/// Runs a command, and turns a bug into a failure with one message.
pub fn guarded<T>(command: impl FnOnce() -> Result<T>) -> Result<T> {
    static PANIC: Mutex<String> = Mutex::new(String::new());
    // Kept and not printed, because the HDF5 reader turns panics on damaged files into errors.
    std::panic::set_hook(Box::new(|panic| {
        if let (Ok(mut kept), Some(place)) = (PANIC.lock(), panic.location()) {
            *kept = format!("{} ({place})", panic.payload_as_str().unwrap_or("no message"));
        }
    }));
    catch_unwind(AssertUnwindSafe(command)).unwrap_or_else(|_| {
        let panic = PANIC.lock().map(|kept| kept.clone()).unwrap_or_default();
        Err(Error::Running(format!("a bug in Lamino; please report it: {panic}")))
    })
}
