//! What has been met on the way from one HDF5 file through its links and sources.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeSet;
use std::path::PathBuf;

/// The files and datasets that are reached from one file all share it.
#[derive(Default)]
pub(super) struct Trail {
    pub(super) files: RefCell<BTreeSet<PathBuf>>,
    /// Only the first warning is kept.
    pub(super) missing_chunks: OnceCell<String>,
}
