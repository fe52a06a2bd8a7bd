//! What has been met on the way from one HDF5 file through its links and sources.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// The files and datasets that are reached from one file all share it.
#[derive(Clone, Default)]
pub(super) struct Trail(Rc<RefCell<Met>>);

#[derive(Default)]
struct Met {
    files: BTreeSet<PathBuf>,
    missing_chunks: Option<String>,
}

impl Trail {
    pub(super) fn add_file(&self, path: &Path) {
        self.0.borrow_mut().files.insert(path.into());
    }

    pub(super) fn files(&self) -> BTreeSet<PathBuf> {
        self.0.borrow().files.clone()
    }

    /// Only the first warning is kept.
    pub(super) fn note_missing(&self, warning: String) {
        self.0.borrow_mut().missing_chunks.get_or_insert(warning);
    }

    pub(super) fn missing_chunks(&self) -> Option<String> {
        self.0.borrow().missing_chunks.clone()
    }
}
