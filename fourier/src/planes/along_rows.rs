//! The first and the last transform: from a view's rows to planes, and from planes to slices.
//!
//! Both are real, so each complex FFT takes two neighbouring vectors of columns.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::packed::{pack, unpack};
use crate::detector::{Detector, Mixture};
use crate::fft::Fft;
use crate::lanes::{Lanes, width};
use crate::scratch::Vectors;
use crate::vector::{load, store};

pub(super) struct AlongRows {
    fft: Fft,
    /// For each resampled row, its place in the period.
    mixtures: Vec<(usize, Mixture)>,
    /// For each plane, where its frequency lies in the spectrum, and where the opposite one does.
    positions: Vec<[usize; 2]>,
}

impl AlongRows {
    pub(super) fn new(detector: &Detector, steps: Range<isize>, period: usize) -> Self {
        let fft = Fft::fastest(period);
        let highest =
            ((fft.len() as f64 * detector.tilt.cos() / 2.0) as isize).min(fft.len() as isize / 2 - 1);
        Self {
            mixtures: steps.map(|step| (fft.wrap(step), detector.mixture(step as f64))).collect(),
            positions: (0..=highest).map(|plane| [fft.position(plane), fft.position(-plane)]).collect(),
            fft,
        }
    }

    pub(super) fn period(&self) -> usize {
        self.fft.len()
    }

    pub(super) fn planes(&self) -> usize {
        self.positions.len()
    }

    #[inline(always)]
    pub(super) fn analyse<S: Simd>(
        &self,
        simd: S,
        view: &[&[f32]],
        planes: &mut [&mut [f32]],
        vectors: &mut Vectors,
    ) {
        let [line, pixels] = vectors.take(simd, [self.period(), view.len()]);
        for at in (0..view[0].len()).step_by(2 * width::<S>()) {
            for (pixel, row) in pixels.iter_mut().zip(view) {
                *pixel = Lanes::load_pair(simd, row, at);
            }
            line.fill(Lanes::zero(simd));
            for (place, mixture) in &self.mixtures {
                let mut sum = Lanes::zero(simd);
                for &(row, weight) in mixture {
                    sum = pixels[row].scale_add(0.5 * weight, sum);
                }
                line[*place] = sum;
            }
            self.fft.forward(simd, line, self.period());
            for (plane, &[up, down]) in planes.iter_mut().zip(&self.positions) {
                let own = line[up];
                let opposite = line[down].conj();
                store::<S>(pack(own + opposite), plane, at);
                store::<S>(pack(Lanes::zero(simd).minus_i(own - opposite)), plane, at + width::<S>());
            }
        }
    }

    /// The slices from this Z up. It leaves out the division by the period.
    #[inline(always)]
    pub(super) fn synthesise<S: Simd>(
        &self,
        simd: S,
        planes: &[&[f32]],
        first_slice: isize,
        slices: &mut [&mut [f32]],
        vectors: &mut Vectors,
    ) {
        let [line, _] = vectors.take(simd, [self.period(), 0]);
        let places: Vec<_> = (first_slice..).take(slices.len()).map(|z| self.fft.wrap(z)).collect();
        for at in (0..planes[0].len()).step_by(2 * width::<S>()) {
            line.fill(Lanes::zero(simd));
            for (plane, &[up, down]) in planes.iter().zip(&self.positions) {
                let left = unpack::<S>(load(simd, plane, at));
                let right = unpack::<S>(load(simd, plane, at + width::<S>()));
                line[up] = left.plus_i(right);
                line[down] = left.conj().plus_i(right.conj());
            }
            line[0] = Lanes {
                re: unpack::<S>(load(simd, planes[0], at)).re,
                im: unpack::<S>(load(simd, planes[0], at + width::<S>())).re,
            };
            self.fft.inverse(simd, line, self.period());
            for (slice, &place) in slices.iter_mut().zip(&places) {
                line[place].store_pair(slice, at);
            }
        }
    }
}
