//! The level of the air around a plate, which no view measures.

use std::ops::Range;

use ndarray::{ArrayView3, Axis};

/// For each slice, the value that stands for no attenuation. Inside the sample it runs from the air below to that above.
pub(crate) fn air_levels(slices: usize, mean_of: impl Fn(usize) -> f64, sample: &Range<usize>) -> Vec<f64> {
    let below = mean_of(sample.start.saturating_sub(2));
    let above = mean_of((sample.end + 1).min(slices - 1));
    let share = |z: usize| ((z as f64 + 0.5 - sample.start as f64) / sample.len() as f64).clamp(0.0, 1.0);
    (0..slices).map(|z| below + share(z) * (above - below)).collect()
}

/// [`air_levels`] of a volume that is indexed (y, z, x).
pub(crate) fn air_levels_in(volume: ArrayView3<f32>, sample: &Range<usize>) -> Vec<f32> {
    let mean = |z: usize| {
        let slice = volume.index_axis(Axis(1), z);
        slice.fold(0.0, |sum, &value| sum + f64::from(value)) / slice.len() as f64
    };
    air_levels(volume.len_of(Axis(1)), mean, sample).into_iter().map(|level| level as f32).collect()
}
