//! Blurs and binning of images. A blur continues the edges outward.

use ndarray::{Array2, ArrayView2, aview_mut1, s};

/// With a Gaussian of this standard deviation in pixels.
pub fn blurred(image: &Array2<f32>, deviation: f64) -> Array2<f32> {
    let taps = gaussian(deviation);
    transposed(&mix_lines(&transposed(&mix_lines(image, &taps)), &taps))
}

/// The blurred mean of values that are given as their `sums` with these `weights`. It is 0 far from any weight.
pub fn blurred_mean(sums: &Array2<f32>, weights: &Array2<f32>, deviation: f64) -> Array2<f32> {
    blurred(sums, deviation) / blurred(weights, deviation).mapv_into(|weight| weight.max(1e-12))
}

pub fn gaussian(deviation: f64) -> Vec<f32> {
    let reach = (2.8 * deviation).ceil() as i32;
    let height = |at: i32| (-0.5 * (f64::from(at) / deviation).powi(2)).exp();
    let total: f64 = (-reach..=reach).map(height).sum();
    (-reach..=reach).map(|at| (height(at) / total) as f32).collect()
}

pub fn transposed(image: &Array2<f32>) -> Array2<f32> {
    let mut out = Array2::zeros((image.ncols(), image.nrows()));
    out.assign(&image.t());
    out
}

/// Convolves across the rows of the array.
pub fn mix_lines(image: &Array2<f32>, taps: &[f32]) -> Array2<f32> {
    let (lines, len) = image.dim();
    let image = image.as_standard_layout();
    let values = image.as_slice().expect("the layout is standard");
    let mut out = Array2::zeros((lines, len));
    for (line, out) in out.as_slice_mut().expect("it is new").chunks_mut(len).enumerate() {
        for (tap, &weight) in taps.iter().enumerate() {
            let source = (line + tap).saturating_sub(taps.len() / 2).min(lines - 1);
            for (sum, value) in out.iter_mut().zip(&values[source * len..]) {
                *sum += weight * value;
            }
        }
    }
    out
}

/// The means of blocks. What is left over is dropped.
pub fn binned(image: ArrayView2<f32>, bin: usize) -> Array2<f32> {
    let mut out = Array2::zeros((image.nrows() / bin, image.ncols() / bin));
    let mut sums = vec![0.0; image.ncols()];
    for (line, mut out) in out.outer_iter_mut().enumerate() {
        sums.fill(0.0);
        for source in line * bin..(line + 1) * bin {
            aview_mut1(&mut sums).scaled_add(1.0 / (bin * bin) as f32, &image.row(source));
        }
        for (out, sums) in out.iter_mut().zip(sums.chunks(bin)) {
            *out = sums.iter().sum();
        }
    }
    out
}

/// A region with the pixels that share a side with it.
pub fn with_neighbours(region: &Array2<bool>) -> Array2<bool> {
    let mut grown = region.clone();
    for (own, neighbour) in [
        (s![1.., ..], s![..-1, ..]),
        (s![..-1, ..], s![1.., ..]),
        (s![.., 1..], s![.., ..-1]),
        (s![.., ..-1], s![.., 1..]),
    ] {
        grown
            .slice_mut(own)
            .zip_mut_with(&region.slice(neighbour), |is_in, &has_neighbour| *is_in |= has_neighbour);
    }
    grown
}
