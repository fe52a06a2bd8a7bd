//! Why work stops.

/// A failure of something that the worker was given: a scan, a device, a communicator.
pub type Cause = Box<dyn std::error::Error + Send + Sync>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot allocate {bytes} bytes for {name}: {source}")]
    Memory { name: &'static str, bytes: usize, source: std::io::Error },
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

pub type Result<T, E = Error> = std::result::Result<T, E>;
