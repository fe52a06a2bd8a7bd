//! How a job fails.

use lamino_fourier::GeometryError;
use serde::{Deserialize, Serialize};

/// One message that names the cause.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Error {
    /// A setting or a file is at fault.
    Input(String),
    /// Something failed while running.
    Running(String),
    /// The observer asked for the job to end.
    Cancelled(String),
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub fn message(&self) -> &str {
        let (Self::Input(message) | Self::Running(message) | Self::Cancelled(message)) = self;
        message
    }

    pub(crate) fn with_message(&self, message: String) -> Self {
        match self {
            Self::Input(_) => Self::Input(message),
            Self::Running(_) => Self::Running(message),
            Self::Cancelled(_) => Self::Cancelled(message),
        }
    }

    pub(crate) fn running(cause: impl ToString) -> Self {
        Self::Running(cause.to_string())
    }

    pub(crate) fn cancelled() -> Self {
        Self::Cancelled("the job was cancelled".into())
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(self.message())
    }
}

impl std::error::Error for Error {}

impl From<lamino_scan::Error> for Error {
    fn from(error: lamino_scan::Error) -> Self {
        match error {
            lamino_scan::Error::Input { .. } => Self::Input(error.to_string()),
            _ => Self::running(error),
        }
    }
}

impl From<lamino_estimate::Error> for Error {
    fn from(error: lamino_estimate::Error) -> Self {
        match error {
            lamino_estimate::Error::Scan(error) => error.into(),
            lamino_estimate::Error::Undecided(problem) => Self::Input(problem),
        }
    }
}

impl From<GeometryError> for Error {
    fn from(error: GeometryError) -> Self {
        Self::Input(match error {
            GeometryError::Tilt(_) => format!("--lamino-angle: {error}"),
            GeometryError::Volume(_) => {
                format!("{error}, and fit in memory; check --shape and --lamino-angle")
            }
            _ => error.to_string(),
        })
    }
}

impl From<lamino_compute_worker::Error> for Error {
    fn from(error: lamino_compute_worker::Error) -> Self {
        use lamino_compute_worker::Error as Cause;
        match error {
            Cause::Geometry(error) => error.into(),
            // The job's own reader of the scan may have been cancelled.
            Cause::Scan(cause) => match cause.downcast::<Self>() {
                Ok(error) => *error,
                Err(cause) => Self::Input(cause.to_string()),
            },
            Cause::Unusable(_) => Self::Input(error.to_string()),
            Cause::Stopped(_) | Cause::StoppedAtTile(_) => {
                Self::Cancelled(format!("{error}; the same command with --resume goes on"))
            }
            Cause::Cancelled => Self::cancelled(),
            _ => Self::running(error),
        }
    }
}
