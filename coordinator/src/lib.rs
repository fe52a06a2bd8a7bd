//! Assigns shares and tiles to ranks, watches them, and keeps the list of memory nodes.
//!
//! Rank 0 hosts a [`Coordinator`]. Every rank, that one too, holds a [`Link`] to it, and operators
//! use a [`Client`]. No volume or scan passes through here: that is MPI's job.

mod client;
mod host;
mod roster;
mod settings;
mod tile_service;
mod tiles;

use std::time::Duration;

pub use client::{Client, Link};
pub use host::Coordinator;
pub use settings::Settings;

/// Why the coordinator cannot be hosted or asked.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// The time between heartbeats. Silence is counted in these and not by the clock, so that a job which
/// is suspended as a whole does not take itself for dead when it wakes.
const TICK: Duration = Duration::from_millis(250);

/// A poisoned lock means that another thread has already panicked, and the run is ending.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
