//! What both routes of back-projection do to a view before they filter it.

use std::f64::consts::PI;

use fearless_simd::prelude::*;
use rustfft::num_complex::Complex64;

use crate::fft::Fft;
use crate::lanes::Lanes;

/// The rows on each side that a resampled row is mixed from.
pub(crate) const REACH: usize = 3;

/// The rows that one resampled row is mixed from, with their weights.
pub(crate) type Mixture = Vec<(usize, f32)>;

/// Where a detector lies, in its own pixels.
#[derive(Clone, Copy, Debug)]
pub struct Detector {
    pub rows: usize,
    pub columns: usize,
    /// The row and the column on which the origin falls.
    pub origin: [f64; 2],
    /// In radians.
    pub tilt: f64,
    /// Whether the sample goes on beyond its edges.
    pub overhangs: bool,
    /// The rows at the top and at the bottom over which a view fades out. A sudden end leaves streaks.
    pub fading_rows: f64,
}

impl Detector {
    /// The factor on a view that stands for `arc` radians of the turn. A full turn measures each frequency twice.
    pub fn gain(&self, arc: f64) -> f32 {
        (arc / 2.0 * self.tilt.cos()) as f32
    }

    /// Lanczos's weights for the row on which the axis has this Z. There are none off the detector.
    pub(crate) fn mixture(&self, height: f64) -> Mixture {
        let rows = self.rows;
        let place = self.origin[0] + height * self.tilt.cos();
        if !(-0.5..rows as f64 - 0.5).contains(&place) {
            return Vec::new();
        }
        let sinc = |t: f64| if t == 0.0 { 1.0 } else { (PI * t).sin() / (PI * t) };
        let weight = |row: isize| sinc(row as f64 - place) * sinc((row as f64 - place) / REACH as f64);
        let near = (place.floor() as isize + 1 - REACH as isize..).take(2 * REACH);
        let from_edge = (place + 0.5).min(rows as f64 - 0.5 - place);
        let kept = if from_edge < self.fading_rows {
            0.5 - 0.5 * (PI * from_edge / self.fading_rows).cos()
        } else {
            1.0
        };
        let scale = kept / near.clone().map(weight).sum::<f64>();
        near.map(|row| (row.clamp(0, rows as isize - 1) as usize, (scale * weight(row)) as f32)).collect()
    }

    /// The pixels beyond each side over which a view fades.
    pub(crate) fn fading_columns(&self) -> usize {
        if self.overhangs { self.columns / 10 } else { 0 }
    }

    /// How much of an edge's value is left at each of them.
    pub(crate) fn fade(&self) -> Vec<f32> {
        let len = self.fading_columns();
        (0..len).map(|at| (0.5 + 0.5 * (PI * (at as f64 + 0.5) / len as f64).cos()) as f32).collect()
    }

    /// Fills a periodic line that starts with a row. Beyond the view, a plate most likely looks as it does on average.
    #[inline(always)]
    pub(crate) fn continue_edges<S: Simd>(
        &self,
        simd: S,
        fade: &[f32],
        line: &mut [Lanes<S>],
        gain: S::f32s,
    ) {
        let (measured, beyond) = line.split_at_mut(self.columns);
        let mut sum = Lanes::zero(simd);
        for value in measured.iter() {
            sum = sum + *value;
        }
        let mean = sum.scale(if self.overhangs { 1.0 / measured.len() as f32 } else { 0.0 });
        for value in measured.iter_mut() {
            *value = (*value - mean).scale(gain);
        }
        beyond.fill(Lanes::zero(simd));
        for (distance, &share) in fade.iter().enumerate() {
            beyond[distance] = measured[measured.len() - 1].scale(share);
            beyond[beyond.len() - 1 - distance] = measured[0].scale(share);
        }
    }
}

/// In the FFT's order. It comes from the impulse response, since plain |ku| would lose the lowest frequencies.
pub(crate) fn ramp_spectrum(fft: &Fft) -> Vec<f64> {
    let mut response = vec![Complex64::ZERO; fft.len()];
    response[0].re = 0.25;
    for lag in (1..fft.len() as isize / 2).step_by(2) {
        let tap = -(PI * lag as f64).powi(-2);
        response[fft.wrap(lag)].re = tap;
        response[fft.wrap(-lag)].re = tap;
    }
    fft.spectrum(response).into_iter().map(|value| value.re).collect()
}
