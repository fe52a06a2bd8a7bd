//! The few numbers by which an older checkpoint knows its views: random projections of them.

use lamino_compute_worker::{Error, Result, Views, Worker};
use lamino_fourier::Geometry;
use ndarray::{Array3, Axis};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The square of the views' norm, then two projections.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Sketch([f64; 3]);

/// A pixel's weight in a projection is the product of these for its view, row and column.
/// Each has either sign, and a size from ½ to 1½.
fn weights(place: usize, axis: u64) -> [f64; 2] {
    [axis, axis + 3].map(|seed| {
        let bits = xxh3_64_with_seed(&(place as u64).to_le_bytes(), seed);
        (0.5 + f64::from(bits as u16) / 65536.0) * if bits >> 63 == 0 { 1.0 } else { -1.0 }
    })
}

impl Sketch {
    /// Of this rank's share of the views.
    pub(super) fn of_share(worker: &Worker, geometry: &Geometry, scan: &mut dyn Views) -> Result<Self> {
        let [views, rows, columns] = geometry.views_dim();
        let of_columns: Vec<_> = (0..columns).map(|column| weights(column, 2)).collect();
        let mut pixels = Array3::zeros((1, rows, columns));
        let mut sums = [0.0; 3];
        for view in worker.share(views) {
            scan.read(view..view + 1, pixels.view_mut()).map_err(Error::Scan)?;
            for (row, line) in pixels.index_axis(Axis(0), 0).outer_iter().enumerate() {
                let of_line = [0, 1].map(|at| weights(view, 0)[at] * weights(row, 1)[at]);
                for (&value, of_column) in line.iter().zip(&of_columns) {
                    let value = f64::from(value);
                    sums[0] += value * value;
                    sums[1] += value * of_line[0] * of_column[0];
                    sums[2] += value * of_line[1] * of_column[1];
                }
            }
        }
        Ok(Self(sums))
    }

    /// The square of the views' norm.
    pub(super) fn energy(&self) -> f64 {
        self.0[0]
    }

    /// About how far the views of all `shares` are from its own, as a share of their norm.
    pub(super) fn distance(&self, shares: &[Self]) -> f64 {
        let other = [0, 1, 2].map(|at| shares.iter().map(|share| share.0[at]).sum::<f64>());
        let norm = self.0[0].sqrt();
        let gaps = [norm - other[0].sqrt(), self.0[1] - other[1], self.0[2] - other[2]];
        gaps.into_iter().map(f64::abs).fold(0.0, f64::max) / norm.max(f64::MIN_POSITIVE)
    }
}
