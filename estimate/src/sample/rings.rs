//! The rings that faulty pixels and noisy flats leave around the axis, in the air as in the sample.

use lamino_scan::median;
use lamino_solver::Coarse;
use ndarray::{Array2, Axis};
use rayon::prelude::*;

use crate::filters::running_median;
use crate::images::values;

/// Rings are listed for each quarter of a voxel.
const STEPS_PER_VOXEL: f64 = 4.0;

/// What is round and broader than half as many steps is the sample's.
const BROADEST: usize = 33;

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
        let mut members = vec![Vec::new(); numbers.fold(0, |most, &ring| ring.max(most)) + 1];
        numbers.iter().enumerate().for_each(|(voxel, &ring)| members[ring].push(voxel));
        // The median, so that a speck on a ring is not spread around it.
        let mut levels = Array2::zeros((slices, members.len()));
        levels.outer_iter_mut().into_par_iter().zip(overview.values.axis_iter(Axis(1))).for_each(
            |(mut levels, slice)| {
                let slice = slice.as_standard_layout().into_owned();
                for (ring, members) in members.iter().enumerate() {
                    // Near the axis, some radii fall between the voxels.
                    levels[ring] = match members.is_empty() {
                        true => levels[ring.saturating_sub(1)],
                        false => median(members.iter().map(|&voxel| values(&slice)[voxel])),
                    };
                }
            },
        );
        // Mirrored at the axis, so that the innermost rings are not taken for the usual level there.
        let margin = BROADEST.min(members.len()) - 1;
        let mirrored = Array2::from_shape_fn((slices, margin + members.len()), |(slice, at)| {
            levels[[slice, at.abs_diff(margin)]]
        });
        let broad = running_median(&mirrored, Axis(1), BROADEST);
        Self { numbers, values: levels - broad.slice(ndarray::s![.., margin..]) }
    }

    pub(super) fn at(&self, [row, slice, column]: [usize; 3]) -> f32 {
        self.values[[slice, self.numbers[[row, column]]]]
    }
}
