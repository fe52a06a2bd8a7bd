//! Filters for the small images of a fit. A line is a row of the array, and a column of the detector.

use lamino_findings::{Blur, Noise};
use lamino_fourier::images::{blurred, blurred_mean, mix_lines, transposed};
use ndarray::Array2;

use crate::statistics::add;

/// The detail between two blurs, given as standard deviations in pixels.
#[derive(Clone, Copy)]
pub(crate) struct Band([f64; 2]);

impl Band {
    /// Broad enough to overlap itself after a shift of a few pixels.
    pub(crate) const BROAD: Self = Self([1.5, 4.0]);
    /// The finest detail that bilinear weights project well.
    pub(crate) const FINE: Self = Self([0.9, 2.2]);

    pub(crate) fn of(self, image: &Array2<f32>) -> Array2<f32> {
        let [fine, broad] = self.0.map(|deviation| blurred(image, deviation));
        fine - broad
    }

    /// The same from the pixels of a mask alone, so that what lies beyond them does not leak in.
    pub(crate) fn within(self, image: &Array2<f32>, mask: &Array2<f32>) -> Array2<f32> {
        let [fine, broad] = self.0.map(|deviation| blurred_mean(&(image * mask), mask, deviation));
        fine - broad
    }

    /// The share of the power of white noise that it lets through.
    pub(crate) fn share_of_white(self) -> f32 {
        self.of(&impulse()).pow2().sum()
    }

    /// The energy that this noise has in the band, for each pixel and with the weight of [`energy`].
    pub(crate) fn energy_of(self, noise: &Noise) -> f64 {
        let of_white = energy(&self.of(&impulse()), &Array2::ones((SIDE, SIDE)));
        // A ring of frequencies counts by its length, and again by the ramp.
        let weight = |frequency: f64| {
            let [fine, broad] = self.0.map(|deviation| Blur::power_left(deviation, frequency).sqrt());
            (frequency * (fine - broad)).powi(2)
        };
        let frequencies = || (1..=SIDE).map(|at| at as f64 / (2 * SIDE) as f64);
        let coloured: f64 =
            frequencies().map(|frequency| weight(frequency) * noise.share_at(frequency).powi(2)).sum();
        noise.deviation.powi(2) * of_white * coloured / frequencies().map(weight).sum::<f64>()
    }
}

/// That of an image which holds a band's whole response.
const SIDE: usize = 33;

fn impulse() -> Array2<f32> {
    Array2::from_shape_fn((SIDE, SIDE), |place| f32::from(place == (SIDE / 2, SIDE / 2)))
}

pub(crate) fn values(image: &Array2<f32>) -> &[f32] {
    image.as_slice().expect("images are contiguous")
}

pub(crate) fn values_mut(image: &mut Array2<f32>) -> &mut [f32] {
    image.as_slice_mut().expect("images are contiguous")
}

/// Shepp and Logan's ramp, cut short, between two masks. With it, back-projection nearly inverts projection.
pub(crate) fn weighted(image: &Array2<f32>, mask: &Array2<f32>) -> Array2<f32> {
    const REACH: usize = 4;
    let masked = image * mask;
    let mut out = masked.clone();
    for distance in 1..=REACH {
        let weight = 1.0 / (1.0 - 4.0 * (distance * distance) as f32);
        let offset = (distance * image.ncols()).min(image.len());
        add(values_mut(&mut out), weight, &values(&masked)[offset..]);
        add(&mut values_mut(&mut out)[offset..], weight, values(&masked));
    }
    out * mask
}

pub(crate) fn energy(image: &Array2<f32>, mask: &Array2<f32>) -> f64 {
    dot(values(image), values(&weighted(image, mask)))
}

pub(crate) fn dot(a: &[f32], b: &[f32]) -> f64 {
    let (a_runs, a_rest) = a.as_chunks::<8>();
    let (b_runs, b_rest) = b.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for (a, b) in a_runs.iter().zip(b_runs) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| a * b);
    sums.into_iter().chain(rest).map(f64::from).sum()
}

/// The derivatives down the detector's rows and across its columns.
pub(crate) fn slopes(image: &Array2<f32>) -> [Array2<f32>; 2] {
    const TAPS: [f32; 5] = [0.125, -0.75, 0.0, 0.75, -0.125];
    [transposed(&mix_lines(&transposed(image), &TAPS)), mix_lines(image, &TAPS)]
}
