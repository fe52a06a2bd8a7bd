//! A small copy of some slices and values, taken while the volume is written.

use ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut1, Axis};

/// The most slices in each direction, and the most pixels along a side of one.
const SLICES: usize = 24;
const SIDE: usize = 384;

/// About as many voxels go into the histogram.
const SAMPLES: usize = 100_000;

pub(crate) struct Glimpse {
    pub(super) sides: [usize; 3],
    /// Voxels to a pixel.
    step: usize,
    /// For z, y and x: the chosen slices' numbers and pictures.
    pub(super) slices: [Vec<(usize, Array2<f32>)>; 3],
    pub(super) samples: Vec<f32>,
}

impl Glimpse {
    pub(crate) fn new(sides: [usize; 3]) -> Self {
        let step = sides.iter().max().map_or(1, |longest| longest.div_ceil(SIDE));
        let [z, y, x] = sides.map(|side| side.div_ceil(step));
        let chosen = |side: usize, dim: (usize, usize), power: i32| {
            let count = SLICES.min(side);
            let place = |at: usize| {
                let off = at as isize - (count / 2) as isize;
                let spread =
                    (side - count) as f64 / 2.0 * (off.abs() as f64 / (count / 2).max(1) as f64).powi(power);
                (side / 2).saturating_add_signed(off + off.signum() * spread as isize).min(side - 1)
            };
            (0..count).map(|at| (place(at), Array2::zeros(dim))).collect()
        };
        // Samples are flat, so along z the slices are closer together near the middle.
        let slices = [chosen(sides[0], (y, x), 2), chosen(sides[1], (z, x), 1), chosen(sides[2], (z, y), 1)];
        Self { sides, step, slices, samples: Vec::new() }
    }

    /// Takes what it needs from slice `z`.
    pub(crate) fn add(&mut self, z: usize, slice: ArrayView2<f32>) {
        let step = self.step;
        let shrink = |from: ArrayView1<f32>, mut to: ArrayViewMut1<f32>| {
            let mut from = from.iter();
            for pixel in &mut to {
                let (sum, count) = from
                    .by_ref()
                    .take(step)
                    .fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
                *pixel = sum / count;
            }
        };
        for (_, picture) in self.slices[0].iter_mut().filter(|(at, _)| *at == z) {
            for (rows, to) in slice.axis_chunks_iter(Axis(0), step).zip(picture.rows_mut()) {
                shrink(rows.mean_axis(Axis(0)).expect("a chunk has rows").view(), to);
            }
        }
        for axis in (0..2).filter(|_| z.is_multiple_of(step)) {
            for (at, picture) in &mut self.slices[axis + 1] {
                shrink(slice.index_axis(Axis(axis), *at), picture.row_mut(z / step));
            }
        }
        // Steps of the golden ratio fall in line with no pattern of the sample.
        let (len, count) = (slice.len(), SAMPLES.div_ceil(self.sides[0]).min(slice.len()));
        let place =
            |at: usize| (((z * count + at) as f64 * 0.618_033_988_749_895).fract() * len as f64) as usize;
        self.samples.extend((0..count).map(place).map(|at| slice[[at / self.sides[2], at % self.sides[2]]]));
    }
}
