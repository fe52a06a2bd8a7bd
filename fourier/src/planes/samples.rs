//! Where the views sample the spectrum of a plane.

use fearless_simd::prelude::*;
use rustfft::num_complex::Complex32;

use crate::fft::Fft;
use crate::lanes::{single, turn};
use crate::vector::load;

/// One frequency along the detector's columns.
pub(super) struct Frequency {
    pub(super) ku: f32,
    /// In the FFT's spectrum.
    pub(super) position: usize,
    /// A filter, and the phase that puts the axis at the origin.
    pub(super) weight: Complex32,
}

/// All that an FFT has. The two at ±½ share a position, and so have half the weight. The `filter` gets each one's ku and position.
pub(super) fn frequencies(fft: &Fft, axis: f64, filter: impl Fn(f64, usize) -> f64) -> Vec<Frequency> {
    let len = fft.len() as isize;
    let frequency = |index: isize| {
        let ku = index as f64 / len as f64;
        let position = fft.position(index);
        let share = if 2 * index.abs() == len { 0.5 } else { 1.0 };
        Frequency { ku: ku as f32, position, weight: single(share * filter(ku, position) * turn(ku * axis)) }
    };
    (-len / 2..=len / 2).map(frequency).collect()
}

/// Those of the views.
pub(super) struct Directions {
    sines: Vec<f32>,
    cosines: Vec<f32>,
}

/// The line on which a view's samples lie, with a view in each lane.
pub(super) struct Samples<S: Simd> {
    direction: [S::f32s; 2],
    nearest: [S::f32s; 2],
}

impl Directions {
    pub(super) fn new(angles: &[f64]) -> Self {
        Self {
            sines: angles.iter().map(|angle| angle.sin() as f32).collect(),
            cosines: angles.iter().map(|angle| angle.cos() as f32).collect(),
        }
    }

    pub(super) fn views(&self) -> usize {
        self.sines.len()
    }

    /// Of the views from `first` on, whose lines pass the origin at this `offset`.
    #[inline(always)]
    pub(super) fn samples<S: Simd>(&self, simd: S, first: usize, offset: f64) -> Samples<S> {
        let sin = load(simd, &self.sines, first);
        let cos = load(simd, &self.cosines, first);
        Samples { direction: [sin, cos], nearest: [cos * offset as f32, sin * -offset as f32] }
    }
}

impl<S: Simd> Samples<S> {
    /// ξY and ξX.
    #[inline(always)]
    pub(super) fn at(&self, ku: f32) -> [S::f32s; 2] {
        [self.direction[0].mul_add(ku, self.nearest[0]), self.direction[1].mul_add(ku, self.nearest[1])]
    }
}
