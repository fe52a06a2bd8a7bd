//! Undoes the detector's blur, as far as the noise allows.

use std::f64::consts::PI;

use lamino_findings::{Blur, Noise};
use lamino_fourier::{Isa, dispatch};
use ndarray::{Array2, ArrayView2};

use super::stage::{CorrectionStep, Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};

/// The filter's response has fallen to a thousandth at so many widths of the blur.
const REACH_IN_WIDTHS: f64 = 5.0;

/// The frequencies along each side from which that response is summed.
const FREQUENCIES: usize = 64;

/// The pixels that are summed in registers at once.
const RUN: usize = 32;

/// A convolution in real space, which is several times quicker than two Fourier transforms of the view.
pub struct Sharpening {
    blur: Blur,
    /// One quarter of the response, indexed by the distance along each side. Its middle row and column are halved,
    /// since each is used from both sides.
    taps: Array2<f32>,
}

impl ViewStage for Sharpening {
    fn new(corrections: &Corrections, _: &mut PixelMap) -> Made<Self> {
        Ok(corrections.sharpening.map(Self::against))
    }

    fn apply(&self, view: &mut View, _: &References) {
        view.pixels = self.of(view.pixels.view());
    }

    fn for_device(&self, _: &[usize]) -> Option<CorrectionStep> {
        Some(CorrectionStep::Convolve(self.taps.clone()))
    }

    fn carry(&self, noise: Noise) -> Noise {
        noise.filtered(|frequency| self.blur.sharpening(frequency))
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.list(&[self.blur.width, self.blur.white_noise]);
    }
}

impl Sharpening {
    pub fn against(blur: Blur) -> Self {
        let reach = (REACH_IN_WIDTHS * blur.width).ceil() as usize + 1;
        let frequency = |at: usize| (at as f64 + 0.5) / (2 * FREQUENCIES) as f64;
        let gains = Array2::from_shape_fn((FREQUENCIES, FREQUENCIES), |(down, across)| {
            blur.sharpening(frequency(down).hypot(frequency(across)))
        });
        let waves = Array2::from_shape_fn((reach + 1, FREQUENCIES), |(distance, at)| {
            // The far taps alternate in sign, so half of the last stands for all that are cut off.
            let share = if distance == 0 || distance == reach { 0.5 } else { 1.0 };
            share * (2.0 * PI * frequency(at) * distance as f64).cos() / FREQUENCIES as f64
        });
        let along_rows = |values: &Array2<f64>| {
            Array2::from_shape_fn((reach + 1, values.nrows()), |(distance, row)| {
                (&waves.row(distance) * &values.row(row)).sum()
            })
        };
        let mut taps = along_rows(&along_rows(&gains));
        // What is cut off must not change the level of the view.
        taps[[0, 0]] += 0.25 - taps.sum();
        Self { blur, taps: taps.mapv(|tap| tap as f32) }
    }

    /// The view is mirrored at its edges. Every instruction set gives the same bits.
    pub fn of(&self, view: ArrayView2<f32>) -> Array2<f32> {
        let (rows, columns) = view.dim();
        let reach = self.taps.nrows() - 1;
        let view = view.as_standard_layout();
        let line = |row: isize| view.row(mirrored(row, rows)).to_slice().expect("rows are contiguous");
        let len = (columns + 2 * reach).next_multiple_of(RUN);
        let mut pairs = vec![vec![0.0; len]; reach + 1];
        let mut mixed = vec![0.0; len];
        let mut sharp = Array2::zeros((rows, columns));
        dispatch!(Isa::best(), _simd => {
            for (row, mut sharp) in (0_isize..).zip(sharp.outer_iter_mut()) {
                for (distance, pair) in (0..).zip(&mut pairs) {
                    add_pair([line(row - distance), line(row + distance)], reach, pair);
                }
                let sums = sharp.as_slice_mut().expect("rows are contiguous");
                for (distance, taps) in self.taps.outer_iter().enumerate() {
                    mix(&pairs, taps.to_slice().expect("rows are contiguous"), &mut mixed);
                    let sides = mixed[reach - distance..].iter().zip(&mixed[reach + distance..]);
                    for (sum, (left, right)) in sums.iter_mut().zip(sides) {
                        *sum += left + right;
                    }
                }
            }
        });
        sharp
    }
}

fn mirrored(place: isize, len: usize) -> usize {
    let place = place.rem_euclid(2 * len as isize) as usize;
    place.min(2 * len - 1 - place)
}

/// The sum of two rows, with a mirrored margin on each side.
#[inline(always)]
fn add_pair([above, below]: [&[f32]; 2], margin: usize, pair: &mut [f32]) {
    let columns = above.len();
    for (sum, (above, below)) in pair[margin..].iter_mut().zip(above.iter().zip(below)) {
        *sum = above + below;
    }
    for place in (0..margin).chain(margin + columns..2 * margin + columns) {
        pair[place] = pair[margin + mirrored(place as isize - margin as isize, columns)];
    }
}

#[inline(always)]
fn mix(lines: &[Vec<f32>], weights: &[f32], mixed: &mut [f32]) {
    for (start, mixed) in (0..).step_by(RUN).zip(mixed.as_chunks_mut::<RUN>().0) {
        let mut sums = [0.0; RUN];
        for (line, weight) in lines.iter().zip(weights) {
            for (sum, value) in sums.iter_mut().zip(&line[start..start + RUN]) {
                *sum += weight * value;
            }
        }
        *mixed = sums;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_wave_gets_the_gain_of_its_frequency() {
        for (width, white_noise) in [(0.45, 0.04), (1.0, 0.04), (1.2, 0.7), (2.5, 0.1)] {
            let blur = Blur { width, white_noise, noise: 0.0 };
            let sharpening = Sharpening::against(blur);
            for [down, across] in [[0.0, 0.0], [3.0, 0.0], [7.0, 11.0], [20.0, 5.0], [2.0, 33.0]] {
                // Such a wave is its own mirror image at every edge.
                let wave = Array2::from_shape_fn((37, 45), |(row, column)| {
                    ((PI * down * (row as f64 + 0.5) / 37.0).cos()
                        * (PI * across * (column as f64 + 0.5) / 45.0).cos()) as f32
                });
                let gain = blur.sharpening((down / 74.0).hypot(across / 90.0)) as f32;
                let error = (sharpening.of(wave.view()) - gain * &wave)
                    .abs()
                    .fold(0.0_f32, |most, &error| most.max(error));
                // Cutting the response off costs this much.
                assert!(error < 0.04 * gain, "{blur:?} at {down}, {across}: {error} of {gain}");
            }
        }
    }
}
