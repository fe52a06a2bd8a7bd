//! Why nothing could be found.

/// Its text is for the user.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The scan cannot be read, or is not of the kind that was asked for.
    #[error(transparent)]
    Scan(#[from] lamino_scan::Error),
    /// The views do not show what was asked for.
    #[error("{0}")]
    Undecided(String),
}

pub type Result<T> = std::result::Result<T, Error>;
