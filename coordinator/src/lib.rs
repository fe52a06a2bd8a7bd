//! Assigns shares and tiles to ranks, watches them, and keeps the list of memory nodes.
//!
//! Rank 0 hosts a [`Coordinator`]. Every rank, that one too, holds a [`Link`] to it, and operators
//! use a [`Client`]. No volume or scan passes through here: that is MPI's job.

mod client;
mod host;
mod roster;
mod tile_service;
mod tiles;

pub use client::{Client, Link};
pub use host::Coordinator;
pub use roster::Settings;
