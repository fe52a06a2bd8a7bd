//! Memoization: the client of memory nodes, the node in a folder, and the reuse of FFT stages inside the loop.
//!
//! A [`Memoizer`] plugs into a worker's memo seam, and [`Nodes`] also serve its archive. docs/memoization.md gives the rules.

mod archive;
mod backoff;
mod cache;
mod chunks;
mod client;
mod cnn;
mod encoder;
mod fit;
mod folder;
mod guard;
mod memoizer;
mod scope;
mod settings;
mod sketch;
mod vectors;

pub use client::{NodeCredentials, Nodes, status};
pub use cnn::{CnnWeights, Recorder, Training};
#[doc(hidden)]
pub use folder::Folder;
pub use memoizer::{Memoizer, Report};
pub use settings::{Encoder, Reuse, Settings};

/// The former name of [`NodeCredentials`].
#[deprecated(note = "renamed to `NodeCredentials`")]
pub type Access = NodeCredentials;

/// The former name of [`CnnWeights`].
#[deprecated(note = "renamed to `CnnWeights`")]
pub type Weights = CnnWeights;

/// Why memoization cannot be set up, or a memory node cannot be asked.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// A poisoned lock means that another thread has already panicked, and the run is ending.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
