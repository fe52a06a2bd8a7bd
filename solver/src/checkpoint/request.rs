//! Asking a run for a checkpoint.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Lets any thread ask for a checkpoint at the end of the current iteration. One rank's request serves all.
#[derive(Clone, Debug, Default)]
pub struct Request(Arc<AtomicUsize>);

impl Request {
    pub(super) const SAVE: usize = 1;
    pub(super) const STOP: usize = 2;

    /// Asks to save and go on.
    pub fn save(&self) {
        self.0.fetch_max(Self::SAVE, Ordering::Relaxed);
    }

    /// Asks to save and then fail with `Error::Stopped`.
    pub fn stop(&self) {
        self.0.fetch_max(Self::STOP, Ordering::Relaxed);
    }

    pub(super) fn take(&self) -> usize {
        self.0.swap(0, Ordering::Relaxed)
    }
}
