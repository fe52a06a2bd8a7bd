//! The noise on the line integrals.

use ndarray::{Array2, ArrayView2, Axis, Slice};
use serde::{Deserialize, Serialize};

/// It is taken to be white.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Noise {
    /// The standard deviation in one pixel.
    pub deviation: f64,
}

impl Noise {
    /// From the median size of second differences, which edges and smooth shading barely move.
    pub fn of_view(view: ArrayView2<f32>) -> Self {
        /// The median of |x| for a standard normal x.
        const MEDIAN: f64 = 0.674_489_75;
        let mut detail: Array2<f32> = view.to_owned();
        for axis in [Axis(0), Axis(1)] {
            let len = detail.len_of(axis);
            if len >= 3 {
                let part = |from: usize| detail.slice_axis(axis, Slice::from(from..len - 2 + from));
                detail = (&part(0) + &part(2) - 2.0 * &part(1)) / 6_f32.sqrt();
            }
        }
        let mut sizes: Vec<_> = detail.iter().map(|value| value.abs()).collect();
        let middle = sizes.len() / 2;
        let median = *sizes.select_nth_unstable_by(middle, f32::total_cmp).1;
        Self { deviation: f64::from(median) / MEDIAN }
    }

    /// What is left of it once blocks of `bin` x `bin` pixels are averaged.
    pub fn binned(self, bin: usize) -> Self {
        Self { deviation: self.deviation / bin as f64 }
    }
}
