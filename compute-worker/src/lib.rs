//! Runs a rank's chunks on its device and exchanges slabs with other ranks.
//!
//! A [`Worker`] holds the four seams of the architecture: a [`Communicator`], a [`Device`], a [`Memo`]
//! and a [`Store`]. A laptop is the one-rank case. [`Projector`] and [`Normal`] are built on it.

#[doc(hidden)]
pub mod archive;
mod block;
mod communicator;
#[doc(hidden)]
pub mod cosine_filter;
mod cpu;
mod cuda;
mod device;
mod kernels;
mod memo;
mod normal;
#[cfg(feature = "mpi")]
mod over_mpi;
mod pace;
#[doc(hidden)]
pub mod passes;
mod pipeline;
mod placement;
mod projector;
#[doc(hidden)]
pub mod resident;
mod shares;
mod store;
mod variable;
mod worker;

pub use block::Block;
#[doc(hidden)]
pub use block::{row_spacing, spaced_rows};
pub use communicator::{Alone, Communicator, Toward};
pub use cpu::Cpu;
pub use cuda::{Cuda, CudaError, Gpu};
pub use device::{Chunk, Device, Parts, Stage};
pub use memo::{ChunkOrigin, Compute, Counts, Grain, Memo, Review};
#[doc(hidden)]
pub use normal::Measured;
pub use normal::{Normal, Usage};
#[cfg(feature = "mpi")]
pub use over_mpi::MpiSession;
#[doc(hidden)]
pub use pace::with_headroom;
pub use pipeline::Pipeline;
pub use projector::{Projector, Views};
pub use store::{SlabAccess, Step, Store, Sweep, Use};
pub use variable::{Part, Slab, Variable, sweep, sweep_where};
pub use worker::{Flow, Worker};

/// The former name of [`ChunkOrigin`].
#[deprecated(note = "renamed to `ChunkOrigin`")]
pub type Site<'a> = ChunkOrigin<'a>;

// Variants cannot be imported through a type alias, so this one is a re-export.
/// The former name of [`SlabAccess`].
#[deprecated(note = "renamed to `SlabAccess`")]
pub use store::SlabAccess as Access;

/// A failure of something that the worker was given: a scan, a device, a communicator.
pub type Cause = Box<dyn std::error::Error + Send + Sync>;

/// Why work stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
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
