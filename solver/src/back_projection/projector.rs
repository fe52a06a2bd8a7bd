//! The seam behind which a scan is filtered and back-projected.

use std::sync::Arc;
use std::time::Duration;

use lamino_compute_worker::{Block, Result, Views, Worker};
use lamino_findings::binned_place;
use lamino_fourier::direct::Patch;
use lamino_fourier::{Detector, Geometry, bytes};

use super::resident::ResidentPlanes;
use super::target::Target;

/// The rows over which a view fades out for a tile. They are few, since the plate's rim may be seen only by the last.
pub(crate) const TILE_FADING_ROWS: f64 = 2.0;

/// The detector of a geometry, in pixels that are `bin` wide.
pub(crate) fn detector_of(geometry: &Geometry, overhangs: bool, fading_rows: f64, bin: usize) -> Detector {
    Detector {
        rows: geometry.rows() / bin,
        columns: geometry.columns() / bin,
        origin: [(geometry.rows() / 2) as f64, geometry.axis()].map(|place| binned_place(place, bin)),
        tilt: geometry.tilt(),
        overhangs,
        fading_rows,
    }
}

/// A route from the views to some slices of their FBP.
pub(crate) trait BackProjector {
    /// The slices that a target holds. There may be some more than were asked for.
    fn depth(&self) -> usize;

    /// The peak memory of [`Self::run`] on one of so many ranks, with targets of so many bytes.
    fn peak_bytes(&self, ranks: usize, targets: f64, is_on_disk: bool) -> f64;

    /// The bytes of planes that one of so many ranks keeps.
    fn plane_bytes(&self, _ranks: usize) -> f64 {
        0.0
    }

    /// Fills this rank's blank targets. All ranks take part, and neither ranks nor threads change a bit.
    /// Returns the time that this rank would spend on the views by itself, if it could make a patch alone.
    fn run(
        &mut self,
        worker: &Worker,
        scan: &mut dyn Views,
        targets: &mut [Target],
    ) -> Result<Option<Duration>>;

    /// Goes only as far as planes that stay on the worker's device, if it can. [`Self::run`] may go on from those.
    fn resident_planes(&mut self, _: &Worker, _: &mut dyn Views) -> Result<Option<Arc<ResidentPlanes>>> {
        Ok(None)
    }

    /// A patch of zeros whose first row has this Y, and whose first column has this X.
    fn target(&self, corner: [isize; 2], rows: usize, columns: usize) -> Result<Target> {
        let sums = Block::zeros("the back-projection", [rows, self.depth(), columns])?;
        Ok(Target { patch: Patch { corner, columns, rise: 0 }, sums })
    }

    fn target_bytes(&self, rows: usize, columns: usize) -> f64 {
        bytes([rows, columns, self.depth()])
    }
}
