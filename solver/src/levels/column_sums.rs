//! The sum of each column of voxels, from the views alone.

use std::f64::consts::TAU;

use lamino_compute_worker::archive::Kind;
use lamino_compute_worker::{Alone, Error, Result, Views, Worker};
use lamino_findings::Slab;
use lamino_fourier::Geometry;
use lamino_fourier::angles::spread_views;
use lamino_fourier::images::blurred_mean;
use ndarray::{Array2, Array3, Axis, Zip, s};

use crate::cells::Cells;
use crate::ranks::agree;

const VIEWS: usize = 32;

/// A ray through a point of the middle surface crosses the plate around that point. So the mean of such rays, each
/// scaled from its path to the thickness, is a blurred map of the sums. It needs no filter, and so has none of a
/// filter's errors at the edges of the view.
pub(super) struct ColumnSums {
    /// For each cell, the sum of the rays and their count.
    totals: Array3<f32>,
}

impl ColumnSums {
    /// Every rank must ask.
    pub(super) fn new(
        worker: &Worker,
        measured: &Geometry,
        slab: &Slab,
        cells: Cells,
        scan: &mut dyn Views,
    ) -> Result<Self> {
        let inputs = (measured.views_dim(), measured.angles(), measured.tilt(), measured.axis(), slab, cells);
        let totals =
            worker.archive().array(Kind::Survey, &inputs, &Alone, || add_rays(measured, slab, cells, scan));
        Ok(Self { totals: agree(worker, totals)? })
    }

    /// One for each cell.
    pub(super) fn known(sums: Array2<f32>) -> Self {
        Self { totals: ndarray::stack![Axis(0), sums, Array2::ones(sums.dim())] }
    }

    pub(super) fn mean(&self) -> f32 {
        let [sum, count] = [0, 1].map(|part| self.totals.index_axis(Axis(0), part).sum());
        sum / count.max(1.0)
    }

    /// With a Gaussian of so many cells.
    pub(super) fn blurred(&self, deviation: f64) -> Array2<f32> {
        let [sums, counts] = [0, 1].map(|part| self.totals.index_axis(Axis(0), part).to_owned());
        blurred_mean(&sums, &counts, deviation)
    }
}

fn add_rays(measured: &Geometry, slab: &Slab, cells: Cells, scan: &mut dyn Views) -> Result<Array3<f32>> {
    let [_, rows, columns] = measured.views_dim();
    let points = Array2::from_shape_fn(cells.dim(), |cell| {
        let place @ [y, x] = cells.middle(cell.into());
        ([slab.middle(place), y, x], slab.slope(place))
    });
    let mut totals = Array3::zeros((2, points.nrows(), points.ncols()));
    let mut pixels = Array3::zeros((1, rows, columns));
    for view in spread_views(measured.angles(), TAU, VIEWS) {
        scan.read(view..view + 1, pixels.view_mut()).map_err(Error::Scan)?;
        let shadow = measured.shadow_in(view);
        let (sums, counts) = totals.multi_slice_mut((s![0, .., ..], s![1, .., ..]));
        Zip::from(sums).and(counts).and(&points).par_for_each(|sum, count, &(point, slope)| {
            let [row, column] = shadow(point).map(|place| place.round() as isize as usize);
            if let Some(integral) = pixels.get([0, row, column]) {
                *sum += integral * measured.steepness(view, slope) as f32;
                *count += 1.0;
            }
        });
    }
    Ok(totals)
}
