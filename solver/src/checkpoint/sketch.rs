//! A few numbers that tell one scan from another.
//!
//! A hash would also tell apart the last bits of two machines' logarithms, so these are random projections.

use std::ops::Range;

use lamino_compute_worker::{Cause, Result, Views, Worker};
use lamino_fourier::Geometry;
use ndarray::ArrayViewMut3;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Rounding every pixel differently moves a projection by under 1e-7 of the norm.
const TOLERANCE: f64 = 2e-7;

/// The square of the scan's norm, then two projections.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Sketch([f64; 3]);

impl Sketch {
    pub(super) fn matches(&self, other: &Self) -> bool {
        (1..3).all(|at| (self.0[at] - other.0[at]).abs() <= TOLERANCE * self.0[0].sqrt())
    }
}

/// Sketches the views that pass through it.
pub(crate) struct Sketched<'a> {
    scan: &'a mut dyn Views,
    /// A pixel's weight is the product of those of its view, row and column.
    weights: [Vec<[f64; 2]>; 3],
    of_view: Vec<[f64; 3]>,
}

impl<'a> Sketched<'a> {
    pub(crate) fn new(scan: &'a mut dyn Views, geometry: &Geometry) -> Self {
        let dim = geometry.views_dim();
        // Either sign, and a size from ½ to 1½.
        let weight = |at: usize, seed: usize| {
            let bits = xxh3_64_with_seed(&(at as u64).to_le_bytes(), seed as u64);
            (0.5 + f64::from(bits as u16) / 65536.0) * if bits >> 63 == 0 { 1.0 } else { -1.0 }
        };
        let along = |axis: usize| (0..dim[axis]).map(|at| [weight(at, axis), weight(at, axis + 3)]).collect();
        Self { scan, weights: [0, 1, 2].map(along), of_view: vec![[0.0; 3]; dim[0]] }
    }

    /// Every rank must have read its share of the views.
    pub(crate) fn finish(self, worker: &Worker) -> Result<Sketch> {
        let mut sums = [0, 1, 2].map(|at| self.of_view.iter().map(|view| view[at]).sum());
        worker.communicator().sum(&mut sums)?;
        Ok(Sketch(sums))
    }
}

impl Views for Sketched<'_> {
    fn read(&mut self, views: Range<usize>, mut out: ArrayViewMut3<f32>) -> std::result::Result<(), Cause> {
        self.scan.read(views.clone(), out.view_mut())?;
        let [of_view, of_row, of_column] = &self.weights;
        let sketches = self.of_view[views.clone()].par_iter_mut().zip(&of_view[views]);
        sketches.zip(out.outer_iter()).for_each(|((sketch, of_view), view)| {
            *sketch = [0.0; 3];
            for (row, of_row) in view.outer_iter().zip(of_row) {
                let [energy, first, second] =
                    row.iter().zip(of_column).fold([0.0; 3], |sums, (&value, weights)| {
                        let value = f64::from(value);
                        [sums[0] + value * value, sums[1] + value * weights[0], sums[2] + value * weights[1]]
                    });
                let terms = [energy, first * of_view[0] * of_row[0], second * of_view[1] * of_row[1]];
                sketch.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            }
        });
        Ok(())
    }
}
