//! What can go wrong with a file.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

/// A problem with a file, in words for its owner.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file or path that the user gave cannot be used.
    #[error("{}: {problem}", path.display())]
    Input {
        /// The file.
        path: PathBuf,
        /// What was found, and what would work.
        problem: String,
    },
    /// Writing began and failed.
    #[error("cannot write {}: {problem}", path.display())]
    Write {
        /// The output.
        path: PathBuf,
        /// The cause.
        problem: String,
    },
}

/// A result with this crate's error.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn input(path: &Path, problem: impl Display) -> Self {
        Self::Input { path: path.into(), problem: problem.to_string() }
    }

    pub(crate) fn write(path: &Path, problem: impl Display) -> Self {
        Self::Write { path: path.into(), problem: problem.to_string() }
    }
}

/// A failure inside a writer, which does not know the output's final name.
pub(crate) type Cause = Box<dyn std::error::Error + Send + Sync>;

/// A damaged file must not take the program down, even if it makes a format's library panic.
pub(crate) fn without_panic<T, E>(
    call: impl FnOnce() -> std::result::Result<T, E>,
    failure: impl FnOnce(String) -> E,
) -> std::result::Result<T, E> {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|_| Err(failure("the file is damaged".into())))
}
