//! The first and the last transform: between planes, and either a view's rows or slices.
//!
//! Both are real, so each complex FFT takes two neighbouring vectors of columns.

use fearless_simd::prelude::*;

use super::packed::{pack, unpack};
use crate::detector::Mixture;
use crate::fft::Fft;
use crate::lanes::{Lanes, width};
use crate::scratch::Vectors;
use crate::vector::{load, store};

pub(super) struct AlongRows {
    fft: Fft,
    /// For each plane, where its frequency lies in the spectrum, and where the opposite one does.
    positions: Vec<[usize; 2]>,
}

impl AlongRows {
    pub(super) fn new(fft: Fft, planes: usize) -> Self {
        let positions =
            (0..planes as isize).map(|plane| [fft.position(plane), fft.position(-plane)]).collect();
        Self { fft, positions }
    }

    /// With a plane for each frequency that the rows can show.
    pub(super) fn for_tilt(period: usize, tilt: f64) -> Self {
        let fft = Fft::fastest(period);
        let highest = ((fft.len() as f64 * tilt.cos() / 2.0) as usize).min(fft.len() / 2 - 1);
        Self::new(fft, highest + 1)
    }

    pub(super) fn place_of(&self, step: isize) -> usize {
        self.fft.wrap(step)
    }

    /// The samples of a view lie on a line that passes the origin of the plane's spectrum at this distance.
    pub(super) fn offset_of(&self, plane: usize, tilt: f64) -> f64 {
        plane as f64 / self.period() as f64 * tilt.tan()
    }

    pub(super) fn period(&self) -> usize {
        self.fft.len()
    }

    pub(super) fn planes(&self) -> usize {
        self.positions.len()
    }

    /// Each of the `mixtures` of the `rows` is added to its place in the period.
    #[inline(always)]
    pub(super) fn analyse<S: Simd>(
        &self,
        simd: S,
        mixtures: &[(usize, Mixture)],
        rows: &[&[f32]],
        planes: &mut [&mut [f32]],
        vectors: &mut Vectors,
    ) {
        let [line, pixels] = vectors.take(simd, [self.period(), rows.len()]);
        for at in (0..rows[0].len()).step_by(2 * width::<S>()) {
            for (pixel, row) in pixels.iter_mut().zip(rows) {
                *pixel = Lanes::load_pair(simd, row, at);
            }
            line.fill(Lanes::zero(simd));
            for (place, mixture) in mixtures {
                line[*place] = mix(simd, mixture, pixels).scale_add(0.5, line[*place]);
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

    /// `value` makes each of the `rows` from a whole period. It leaves out the division by the period.
    #[inline(always)]
    pub(super) fn synthesise<S: Simd>(
        &self,
        simd: S,
        planes: &[&[f32]],
        rows: &mut [&mut [f32]],
        vectors: &mut Vectors,
        value: impl Fn(usize, &[Lanes<S>]) -> Lanes<S>,
    ) {
        let [line, _] = vectors.take(simd, [self.period(), 0]);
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
            for (index, row) in rows.iter_mut().enumerate() {
                value(index, line).store_pair(row, at);
            }
        }
    }
}

#[inline(always)]
pub(super) fn mix<S: Simd>(simd: S, mixture: &Mixture, values: &[Lanes<S>]) -> Lanes<S> {
    let mut sum = Lanes::zero(simd);
    for &(place, weight) in mixture {
        sum = values[place].scale_add(weight, sum);
    }
    sum
}
