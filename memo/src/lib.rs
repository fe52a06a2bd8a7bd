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

pub use client::{Drained, NodeCredentials, Nodes, drain, status};
pub use cnn::{CnnWeights, Recorder, Training};
pub use folder::Folder;
pub use memoizer::{Memoizer, Report};
pub use settings::{Encoder, Reuse, Settings};
