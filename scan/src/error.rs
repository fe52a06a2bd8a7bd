//! What can go wrong with a file.

use std::panic::{AssertUnwindSafe, catch_unwind};

pub(crate) use lamino_files::Cause;
pub use lamino_files::{Error, Result};

/// A damaged file must not take the program down, even if it makes a format's library panic.
pub(crate) fn without_panic<T, E>(
    call: impl FnOnce() -> std::result::Result<T, E>,
    failure: impl FnOnce(String) -> E,
) -> std::result::Result<T, E> {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|_| Err(failure("the file is damaged".into())))
}
