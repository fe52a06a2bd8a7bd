//! Figures that describe a list of numbers.

use ndarray::NdFloat;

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

/// Two decimals are what is printed, so the printed values repeat a run.
pub(crate) fn rounded(value: f64) -> f64 {
    (100.0 * value).round() / 100.0 + 0.0
}

/// The standard error of a sum of products, each of two measurements of one thing. Noise makes a product negative as
/// often as positive, and what is measured never does. So a few large values do not count as their own error.
pub(crate) fn error_of_products(products: &[f64]) -> f64 {
    (2.0 * products.iter().map(|product| product.min(0.0).powi(2)).sum::<f64>()).sqrt()
}
