//! The resolution, from how well two halves of the views agree on a block of the sample.
//!
//! Each half is only back-projected. Two smoothed volumes would also agree on what the smoothing has made.

mod shells;

use std::f64::consts::TAU;
use std::ops::Range;

use lamino_compute_worker::{Cause, Error, Result, Views, Worker};
use lamino_findings::{Sample, Slab};
use lamino_fourier::angles::spread_views;
use lamino_fourier::{Geometry, Shape, bytes};
use lamino_solver::{Overview, agree};
use ndarray::{Array2, Array3, ArrayViewMut3, Axis};
use serde::Serialize;

use crate::subset::Subset;
pub use shells::Correlation;

/// The block has at most these sides, and this share of the view's width, which keeps it where all views see it.
const LARGEST: Shape = Shape { z: 128, y: 192, x: 192 };
const SHARE_OF_VIEW: f64 = 0.7;

/// The air on each side of the sample, as a share of its slices. The block fades out there.
const AIR: f64 = 0.25;

#[derive(Clone, Debug, Serialize)]
pub struct Resolution {
    pub in_plane: Correlation,
    pub in_depth: Correlation,
}

/// The voxels on which the halves are compared.
pub struct ResolutionBlock {
    geometry: Geometry,
    overhangs: bool,
}

impl ResolutionBlock {
    /// Around this Y and X.
    pub fn new(measured: &Geometry, sample: &Sample, centre: [isize; 2]) -> Result<Self> {
        let side = ((SHARE_OF_VIEW * measured.columns() as f64) as usize).clamp(1, LARGEST.x);
        let slab = sample.slab.clone().unwrap_or_else(|| Slab::filling(measured.slices()));
        let filled =
            slab.slices_over(centre.map(|middle| [-0.5, 0.5].map(|end| middle as f64 + end * side as f64)));
        let air = if sample.slab.is_some() { (AIR * filled.len() as f64) as isize + 2 } else { 0 };
        let depth = (filled.len() + 2 * air as usize).min(LARGEST.z) as isize;
        let first = (slab.richest - depth / 2).clamp(filled.start - air, filled.end + air - depth);
        let block = measured.padded(Shape::new(1, side, side), 0, 0)?.with_slices(first..first + depth)?;
        Ok(Self { geometry: block.with_centre(centre), overhangs: sample.shadow.overhangs(measured) })
    }

    /// The peak memory of [`Self::measure`] on one of so many ranks.
    pub fn bytes(&self, ranks: usize) -> f64 {
        let block = bytes(self.geometry.volume_dim());
        let views = bytes([2, self.geometry.rows(), self.geometry.columns()]);
        (block + views + Overview::unbinned(&self.geometry, self.overhangs).bytes(ranks)).max(4.0 * block)
    }

    /// Reads the scan twice. All ranks take part.
    pub fn measure(&self, worker: &Worker, scan: &mut dyn Views) -> Result<Resolution> {
        let count = self.geometry.angles().len();
        if count < 2 {
            return Err(Error::Unusable("--resolution needs two views or more".into()));
        }
        let by_angle = spread_views(self.geometry.angles(), TAU, count);
        let mut back_project = |half: usize| {
            let mut views: Vec<_> = by_angle.iter().copied().skip(half).step_by(2).collect();
            views.sort_unstable();
            let geometry = self.geometry.with_views(&views);
            let mut moving = agree(worker, MovingPart::new(Subset { scan, views: &views }, &geometry))?;
            Overview::unbinned(&geometry, self.overhangs).make(worker, &mut moving).map(|fbp| fbp.values)
        };
        let halves = [back_project(0)?, back_project(1)?];
        let [in_plane, in_depth] = shells::correlate(halves, self.geometry.tilt());
        Ok(Resolution { in_plane, in_depth })
    }
}

/// Views less their mean. Both halves share the noise of the flats, which would pass for detail.
struct MovingPart<'a> {
    scan: Subset<'a>,
    mean: Array2<f32>,
}

impl<'a> MovingPart<'a> {
    fn new(mut scan: Subset<'a>, geometry: &Geometry) -> Result<Self> {
        let [count, rows, columns] = geometry.views_dim();
        let mut mean = Array2::zeros((rows, columns));
        let mut pixels = Array3::zeros((1, rows, columns));
        for view in 0..count {
            scan.read(view..view + 1, pixels.view_mut()).map_err(Error::Scan)?;
            mean.scaled_add(1.0 / count as f32, &pixels.index_axis(Axis(0), 0));
        }
        Ok(Self { scan, mean })
    }
}

impl Views for MovingPart<'_> {
    fn read(&mut self, views: Range<usize>, mut out: ArrayViewMut3<f32>) -> std::result::Result<(), Cause> {
        self.scan.read(views, out.view_mut())?;
        out -= &self.mean;
        Ok(())
    }
}
