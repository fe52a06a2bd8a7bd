//! A small copy of some slices and values, taken while the volume is written.

use ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut1, Axis};

/// The most slices in each direction, and the most pixels along a side of one.
const SLICES: usize = 24;
const SIDE: usize = 384;

/// About as many voxels go into the histogram.
const SAMPLES: usize = 100_000;

/// Steps of the golden ratio fall in line with no pattern of the sample.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;

pub(crate) struct ReportSlices {
    pub(super) sides: [usize; 3],
    /// The z, y and x that are shown first.
    pub(super) cuts: [usize; 3],
    voxels_per_pixel: usize,
    /// For z, y and x: the chosen slices' numbers and pictures.
    pub(super) slices: [Vec<(usize, Array2<f32>)>; 3],
    pub(super) samples: Vec<f32>,
}

/// Places along a side that include `centre`. A `power` above 1 crowds them around it.
fn places(side: usize, centre: usize, power: i32) -> Vec<usize> {
    let count = SLICES.min(side);
    let before = (count / 2).min(centre).max((count + centre).saturating_sub(side));
    let after = count - 1 - before;
    let distances = |count: usize, room: usize| {
        let spread =
            move |step: usize| (room - count) as f64 * (step as f64 / (count + 1) as f64).powi(power);
        (1..=count).map(move |step| step + spread(step) as usize)
    };
    let lower = distances(before, centre).rev().map(|distance| centre - distance);
    let upper = distances(after, side - 1 - centre).map(|distance| centre + distance);
    lower.chain([centre]).chain(upper).collect()
}

impl ReportSlices {
    pub(crate) fn new(sides: [usize; 3], cuts: [usize; 3]) -> Self {
        let voxels_per_pixel = sides.iter().max().map_or(1, |longest| longest.div_ceil(SIDE));
        let [z, y, x] = sides.map(|side| side.div_ceil(voxels_per_pixel));
        let blank = |axis: usize, dim: (usize, usize), power: i32| {
            places(sides[axis], cuts[axis], power).into_iter().map(|at| (at, Array2::zeros(dim))).collect()
        };
        // Samples are flat, so along z the slices are closer together near the cut.
        let slices = [blank(0, (y, x), 2), blank(1, (z, x), 1), blank(2, (z, y), 1)];
        Self { sides, cuts, voxels_per_pixel, slices, samples: Vec::new() }
    }

    /// Takes what it needs from slice `z`.
    pub(crate) fn add(&mut self, z: usize, slice: ArrayView2<f32>) {
        let step = self.voxels_per_pixel;
        for (_, picture) in self.slices[0].iter_mut().filter(|(at, _)| *at == z) {
            for (rows, pixels) in slice.axis_chunks_iter(Axis(0), step).zip(picture.rows_mut()) {
                shrink(rows.mean_axis(Axis(0)).expect("a chunk has rows").view(), step, pixels);
            }
        }
        if z.is_multiple_of(step) {
            for axis in 0..2 {
                for (at, picture) in &mut self.slices[axis + 1] {
                    shrink(slice.index_axis(Axis(axis), *at), step, picture.row_mut(z / step));
                }
            }
        }
        let count = SAMPLES.div_ceil(self.sides[0]).min(slice.len());
        for number in z * count..(z + 1) * count {
            let at = ((number as f64 * GOLDEN_RATIO).fract() * slice.len() as f64) as usize;
            self.samples.push(slice[[at / self.sides[2], at % self.sides[2]]]);
        }
    }
}

/// Gives each pixel the mean of `step` voxels.
fn shrink(voxels: ArrayView1<f32>, step: usize, mut pixels: ArrayViewMut1<f32>) {
    if step == 1 {
        return pixels.assign(&voxels);
    }
    for (pixel, run) in pixels.iter_mut().zip(voxels.axis_chunks_iter(Axis(0), step)) {
        *pixel = run.sum() / run.len() as f32;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_rise_stay_inside_and_hold_the_cut() {
        for side in [1, 2, 23, 24, 25, 100, 1000] {
            for centre in [0, side / 7, side / 2, side - 1] {
                let places = places(side, centre, 2);
                assert!(places.is_sorted_by(|a, b| a < b) && places.contains(&centre));
                assert!(places.len() == SLICES.min(side) && places[places.len() - 1] < side);
            }
        }
    }
}
