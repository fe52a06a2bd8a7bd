//! What a run has reused, and what that saved.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The results that are kept, in the order in which a run needs them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// The roll and each view's shift.
    Motion,
    /// The axis and the tilt.
    Alignment,
    /// What is taken out of each pixel.
    Stripes,
    /// The check of the geometry against the views.
    Check,
    /// The missing side of a half acquisition.
    Widening,
    /// The sample's shadow, and the sums of its columns.
    Survey,
    /// The binned volume in which the slab is found, and its detail.
    Overview,
    /// The scores of the weights that are tried on left-out views.
    Trial,
    /// A tile's FBP, or `L* d`.
    BackProjection,
    /// Those of the convolution. They alone do not depend on the views.
    Kernels,
    /// The converged state of another problem, from which the solver starts.
    Start,
    /// The converged state of this very problem.
    Solution,
    /// The count of the pixels and views that reading had to repair.
    Repairs,
}

#[derive(Clone, Debug, Default)]
pub struct Ledger {
    /// For each kind that was reused: the seconds that computing it had taken, less those of fetching it.
    pub seconds_saved: BTreeMap<Kind, f64>,
    /// The names of the scans whose states were starts for any part of the volume.
    pub started_from: BTreeSet<String>,
    pub storing: Duration,
    pub bytes_fetched: u64,
    pub bytes_stored: u64,
    /// What was not stored, because it would have pushed out this run's other results.
    pub too_large: BTreeSet<Kind>,
    /// Whether a transfer was given up for being slower than computing. No more arrays are stored then.
    pub is_too_slow: bool,
}

impl Ledger {
    pub(super) fn lock(shared: &Mutex<Self>) -> MutexGuard<'_, Self> {
        shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn credit(&mut self, kind: Kind, seconds: f64) {
        *self.seconds_saved.entry(kind).or_default() += seconds;
    }
}
