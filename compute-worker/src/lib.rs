//! Runs a rank's chunks on its device and exchanges slabs with other ranks.
//!
//! A [`Worker`] holds the four seams of the architecture: a [`Communicator`], a [`Device`], a [`Memo`]
//! and a [`Store`]. A laptop is the one-rank case. [`Projector`], [`Normal`] and the [`passes`] are built on it.

pub mod archive;
mod block;
mod communicator;
pub mod conformance;
mod cosine_filter;
mod cpu;
mod cuda;
mod device;
mod error;
mod host;
mod kept_views;
mod kernels;
mod memo;
mod normal;
#[cfg(feature = "mpi")]
mod over_mpi;
mod pace;
pub mod passes;
mod pipeline;
mod placement;
mod projector;
mod rank;
mod stage;
mod store;
mod variable;
mod worker;

pub use block::Block;
pub use communicator::{Alone, Communicator, Toward};
pub use cosine_filter::CosineFilter;
pub use cpu::Cpu;
pub use cuda::{Cuda, CudaError, Gpu, KernelTime, search_also, timing_kernels};
pub use device::{Device, DeviceBackProjection, DevicePlanes, Interpolated, PatchProjection};
pub use error::{Cause, Error, Result};
pub use host::{replace, rows_at_once};
pub use kept_views::{DeviceViews, KeptViews, ViewBatch};
pub use memo::{ChunkOrigin, Compute, Counts, Grain, Memo, Review};
pub use normal::{Measured, Normal};
#[cfg(feature = "mpi")]
pub use over_mpi::MpiSession;
pub use pace::with_headroom;
pub use passes::Usage;
pub use pipeline::Pipeline;
pub use projector::{Projector, Views};
pub use stage::{Chunk, Parts};
pub use store::{SlabAccess, Step, Store, Sweep, Use};
pub use variable::{Part, Slab, Variable, sweep};
pub use worker::Worker;
