//! The lengths of the transforms, which are known before anything is allocated.

use std::ops::Range;

use crate::detector::Detector;
use crate::geometry::{Geometry, bytes};

/// The steps that are kept around those that a voxel falls on, for the tails of the interpolation.
const GUARD: isize = 4;

/// The voxels that are made.
#[derive(Clone, Debug)]
pub struct Region {
    /// The Y of its first row, which is the highest, and the X of its first column.
    pub corner: [isize; 2],
    /// Its rows and columns.
    pub sides: [usize; 2],
    /// Their Z.
    pub slices: Range<isize>,
}

impl Region {
    /// Around the axis.
    pub fn centred(sides: [usize; 2], slices: Range<isize>) -> Self {
        Self { corner: [((sides[0] - 1) / 2) as isize, -((sides[1] / 2) as isize)], sides, slices }
    }

    /// The whole volume.
    pub fn of(geometry: &Geometry) -> Self {
        let sides = [geometry.shape().y, geometry.shape().x];
        Self { corner: geometry.corner(), sides, slices: geometry.slices() }
    }

    /// The farthest Y and X from the axis.
    fn reach(&self) -> [usize; 2] {
        let [top, left] = self.corner;
        let [bottom, right] = [top + 1 - self.sides[0] as isize, left + self.sides[1] as isize - 1];
        [top.unsigned_abs().max(bottom.unsigned_abs()), left.unsigned_abs().max(right.unsigned_abs())]
    }

    /// The distance of its farthest column from the axis.
    pub fn radius(&self) -> f64 {
        let [y, x] = self.reach();
        (y as f64).hypot(x as f64)
    }
}

/// The least lengths. Each FFT may be a little longer.
#[derive(Clone, Debug)]
pub struct Sizes {
    /// The resampled rows that reach the region, each given by the Z at which the axis falls on it.
    pub(super) steps: Range<isize>,
    /// The periods along the rows and along the columns, with which nothing wraps around onto the region.
    pub(super) period: usize,
    pub(super) width: usize,
    /// Along Y and X.
    pub(super) grid: [usize; 2],
}

impl Sizes {
    pub fn new(detector: &Detector, region: &Region) -> Self {
        let radius = region.radius();
        let sway = ((radius * detector.tilt.tan().abs()).ceil() as isize).saturating_add(GUARD);
        let reached = region.slices.start.saturating_sub(sway)..region.slices.end.saturating_add(sway);
        let step_of = |row: f64| ((row - detector.origin[0]) / detector.tilt.cos()).ceil() as isize;
        let first = step_of(-0.5).clamp(reached.start, reached.end);
        let end = step_of(detector.rows as f64 - 0.5).clamp(first, reached.end);

        let fading = detector.fading_columns();
        let farther_edge = detector.origin[1].max(detector.columns as f64 - detector.origin[1]);
        // The ramp's tails need room too. They are weak where the mean has been taken out.
        let with_tails = detector.columns + detector.columns / if detector.overhangs { 4 } else { 2 };
        Self {
            steps: first..end,
            period: reached.end.abs_diff(first).max(end.abs_diff(reached.start)),
            width: ((radius + farther_edge) as usize + fading).max(with_tails) + 2,
            grid: region.reach().map(|reach| 5 * reach / 2 + 4),
        }
    }

    /// With a finer grid, since a projection is compared with measured views.
    pub fn of_projection(detector: &Detector, region: &Region) -> Self {
        Self { grid: region.reach().map(|reach| 4 * reach + 4), ..Self::new(detector, region) }
    }

    /// About so many planes hold a frequency that the rows can show.
    pub fn planes(&self, detector: &Detector) -> f64 {
        self.period as f64 * detector.tilt.cos() / 2.0
    }

    /// The samples and the grid cells of one plane.
    pub fn points_in_plane(&self, views: usize) -> [f64; 2] {
        [views as f64 * self.width as f64, self.grid[0] as f64 * self.grid[1] as f64]
    }

    /// The most [`Scratch`](crate::Scratch) that a thread needs. An FFT is at most a sixth longer than it must be.
    pub fn scratch_bytes(&self) -> f64 {
        let [y, x] = self.grid.map(|side| side + side / 6 + 32);
        bytes([2, y, x]) + bytes([128, 1, self.period.max(self.width).max(x)])
    }
}
