//! The seam behind which a scan is filtered and back-projected.

use std::time::Duration;

use lamino_compute_worker::{Block, Result, Views, Worker};
use lamino_fourier::bytes;
use lamino_fourier::direct::Patch;

/// A patch with its sums, indexed (y, x, z).
pub(crate) struct Target {
    pub(crate) patch: Patch,
    pub(crate) sums: Block,
}

/// A route from the views to some slices of their FBP.
pub(crate) trait BackProjector {
    /// The slices that a target holds. There may be some more than were asked for.
    fn depth(&self) -> usize;

    /// The memory of [`Self::run`] on one of so many ranks, beside the targets.
    fn bytes(&self, ranks: usize) -> f64;

    /// Adds every view to this rank's targets. All ranks take part, and neither ranks nor threads change a bit.
    /// Returns the time that reading and filtering all views would take this rank.
    fn run(&self, worker: &Worker, scan: &mut dyn Views, targets: &mut [Target]) -> Result<Duration>;

    /// A patch of zeros whose first row has this Y, and whose first column has this X.
    fn target(&self, corner: [isize; 2], rows: usize, columns: usize) -> Result<Target> {
        let sums = Block::zeros("the back-projection", [rows, columns, self.depth()])?;
        Ok(Target { patch: Patch { corner, columns, rise: 0 }, sums })
    }

    fn target_bytes(&self, rows: usize, columns: usize) -> f64 {
        bytes([rows, columns, self.depth()])
    }
}
