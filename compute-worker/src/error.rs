//! Why work stops.

/// A failure of something that the worker was given: a scan, a device, a communicator.
pub type Cause = Box<dyn std::error::Error + Send + Sync>;

/// Why work stopped.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The system refused an allocation.
    #[error("cannot allocate {bytes} bytes for {name}: {source}")]
    Memory {
        /// What the memory was for.
        name: &'static str,
        /// How much was asked for.
        bytes: usize,
        /// The system's answer.
        source: std::io::Error,
    },
    /// The geometry cannot be used.
    #[error(transparent)]
    Geometry(#[from] lamino_fourier::GeometryError),
    /// The scan could not be read, or holds nothing usable.
    #[error(transparent)]
    Scan(Cause),
    /// A checkpoint or a scratch folder that was given cannot be used.
    #[error(transparent)]
    Unusable(Cause),
    /// The run was asked to stop, and did so once it had saved this many iterations.
    #[error("stopped with a checkpoint of iteration {0}")]
    Stopped(usize),
    /// The run was asked to stop, and did so once it had saved this many tiles.
    #[error("stopped with a checkpoint of {0} tile(s)")]
    StoppedAtTile(usize),
    /// The run was asked to end, and kept nothing.
    #[error("cancelled")]
    Cancelled,
    /// A device, a disk, another rank or the arithmetic failed.
    #[error(transparent)]
    Failed(Cause),
}

/// A result with this crate's error.
pub type Result<T> = std::result::Result<T, Error>;
