//! What can go wrong with a file.

use std::fmt::Display;
use std::path::{Path, PathBuf};

/// A problem with a file, in words for its owner.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A file or path that the user gave cannot be used. `problem` says what was found, and what would work.
    #[error("{}: {problem}", path.display())]
    Input { path: PathBuf, problem: String },
    /// Writing began and failed.
    #[error("cannot write {}: {problem}", path.display())]
    Write { path: PathBuf, problem: String },
    /// A result is complete, but could not be given its name.
    #[error("cannot write {}: {problem}; it is kept as {}", path.display(), kept.display())]
    KeptAside { path: PathBuf, problem: String, kept: PathBuf },
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure inside a reader or a writer, which does not know the name that the user gave.
pub type Cause = Box<dyn std::error::Error + Send + Sync>;

impl Error {
    pub fn input(path: &Path, problem: impl Display) -> Self {
        Self::Input { path: path.into(), problem: problem.to_string() }
    }

    pub(crate) fn write(path: &Path, problem: impl Display) -> Self {
        Self::Write { path: path.into(), problem: problem.to_string() }
    }
}
