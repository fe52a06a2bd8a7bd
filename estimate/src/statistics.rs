//! Figures that describe a list of numbers.

use lamino_scan::median;
use ndarray::{Array2, ArrayView2, Axis, NdFloat, Slice};

pub(crate) fn mean(values: &[f32]) -> f32 {
    values.iter().sum::<f32>() / values.len() as f32
}

/// The root mean square about the mean.
pub(crate) fn spread(values: &[f32]) -> f32 {
    let mean = mean(values);
    (values.iter().map(|value| (value - mean).powi(2)).sum::<f32>() / values.len() as f32).sqrt()
}

pub(crate) fn difference(a: &[f32], b: &[f32]) -> Vec<f32> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// Adds a multiple of `values`, as far as both lists go.
pub(crate) fn add<T: NdFloat>(sums: &mut [T], weight: T, values: &[T]) {
    for (sum, &value) in sums.iter_mut().zip(values) {
        *sum += weight * value;
    }
}

/// The value that this share of the others lies below, or 0 if there are none.
pub(crate) fn quantile(values: impl IntoIterator<Item = f32>, share: f32) -> f32 {
    let mut values: Vec<_> = values.into_iter().collect();
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((share * last as f32) as usize, f32::total_cmp).1
}

/// The last, if several are equal.
pub(crate) fn place_of_largest(values: &[f64]) -> usize {
    (0..values.len()).max_by(|&a, &b| values[a].total_cmp(&values[b])).expect("there are values")
}

/// The standard deviation of white noise, from second differences, which edges and smooth shading barely move.
pub(crate) fn noise_of(view: ArrayView2<f32>) -> f64 {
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
    f64::from(median(detail.iter().map(|value| value.abs()))) / MEDIAN
}

/// Two decimals are what is printed, so the printed values repeat a run.
pub(crate) fn rounded(value: f64) -> f64 {
    (100.0 * value).round() / 100.0 + 0.0
}
