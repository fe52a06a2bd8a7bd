//! The rings that faulty pixels and noisy flats leave around the axis, in the air as in the sample.

use lamino_solver::Coarse;
use ndarray::{Array2, Axis};
use rayon::prelude::*;

use crate::filters::running_median;

/// Rings are listed for each half of a voxel.
const STEPS_PER_VOXEL: f64 = 2.0;

/// What is round and broader than half as many steps is the sample's.
const BROADEST: usize = 17;

pub(super) struct Rings {
    /// The ring of each row and column.
    numbers: Array2<usize>,
    /// Indexed (slice, ring).
    values: Array2<f32>,
}

impl Rings {
    pub(super) fn of(overview: &Coarse) -> Self {
        let (rows, slices, columns) = overview.values.dim();
        let numbers = Array2::from_shape_fn((rows, columns), |(row, column)| {
            let [y, x] = overview.position([row as f64, column as f64]);
            (STEPS_PER_VOXEL * y.hypot(x) / overview.bin as f64).round() as usize
        });
        let mut counts = vec![0.0; numbers.fold(0, |most, &ring| ring.max(most)) + 1];
        numbers.for_each(|&ring| counts[ring] += 1.0);
        let mut means = Array2::zeros((slices, counts.len()));
        means.outer_iter_mut().into_par_iter().zip(overview.values.axis_iter(Axis(1))).for_each(
            |(mut means, slice)| {
                ndarray::azip!((&ring in &numbers, value in &slice) means[ring] += value / counts[ring]);
                // Near the axis, some radii fall between the voxels.
                for ring in (1..counts.len()).filter(|&ring| counts[ring] == 0.0) {
                    means[ring] = means[ring - 1];
                }
            },
        );
        // Mirrored at the axis, so that the innermost rings are not taken for the usual level there.
        let margin = BROADEST.min(counts.len()) - 1;
        let mirrored = Array2::from_shape_fn((slices, margin + counts.len()), |(slice, at)| {
            means[[slice, at.abs_diff(margin)]]
        });
        let broad = running_median(&mirrored, Axis(1), BROADEST);
        Self { numbers, values: means - broad.slice(ndarray::s![.., margin..]) }
    }

    pub(super) fn at(&self, [row, slice, column]: [usize; 3]) -> f32 {
        self.values[[slice, self.numbers[[row, column]]]]
    }
}
