//! What can go wrong with a file.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

pub(crate) use lamino_files::Cause;
pub use lamino_files::{Error, Result};

/// A damaged file must not take the program down, even if it makes a format's library panic.
pub(crate) fn without_panic<T, E>(
    call: impl FnOnce() -> Result<T, E>,
    failure: impl FnOnce(String) -> E,
) -> Result<T, E> {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|_| Err(failure("the file is damaged".into())))
}

/// Runs a reader that does not know the file's name, and gives its failure that name and the `format`.
pub(crate) fn read_as<T>(format: &str, path: &Path, read: impl FnOnce() -> Result<T, Cause>) -> Result<T> {
    without_panic(read, Cause::from)
        .map_err(|error| Error::input(path, format_args!("cannot be read as {format}: {error}")))
}
