//! The cosine filter's transforms on the host.

use lamino_fourier::{Cosine, Shape, dispatch};
use ndarray::{Array3, ArrayView3, ArrayViewMut3, Axis, s};

use super::rows::FLAT;
use super::stencil;
use crate::cosine_filter::{CHUNK, CosineFilter, Weights};
use crate::{Result, SlabAccess, Variable, Worker, sweep};

impl CosineFilter {
    /// From the response of `W` to a point. No eigenvalue is taken to be below `floor`.
    /// From the z frequency `first_sine` on, the basis has sines along y and x.
    pub fn from_response(
        worker: &Worker,
        shape: Shape,
        z_weight: f64,
        first_sine: Option<usize>,
        response: &Variable,
        floor: f32,
    ) -> Result<Self> {
        let in_basis = |cosine: Cosine| match first_sine {
            Some(first) => cosine.with_sines_from(first),
            None => cosine,
        };
        let transform = in_basis(Cosine::of_lags(shape)).with_z_weight(z_weight as f32);
        let spectra = worker.rank.with_intermediate(transform.dim(), |mut coefficients| {
            forward(worker, &transform, response, coefficients.view_mut())?;
            worker.rank.across(coefficients, shape.y, SlabAccess::Read, |first, range| {
                let chunks = (first..).step_by(CHUNK).zip(range.axis_chunks_iter(Axis(1), CHUNK)).collect();
                Ok(worker
                    .cpu()
                    .map(chunks, |(first, chunk), scratch| transform.spectrum(first, chunk, floor, scratch)))
            })
        })?;
        Ok(Self::new(in_basis(Cosine::new(shape)), worker.cpu().isa(), spectra))
    }

    /// `volume = W⁻¹ volume`.
    pub fn apply(&self, worker: &Worker, volume: &Variable) -> Result<()> {
        Division { worker, filter: self, weights: [0.0; 2] }.update_direction(volume, None, volume).map(drop)
    }
}

/// The division by a filter with some weights.
pub(super) struct Division<'a> {
    pub(super) worker: &'a Worker,
    pub(super) filter: &'a CosineFilter,
    pub(super) weights: Weights,
}

impl Division<'_> {
    /// See [`Passes::update_direction`](crate::passes::Passes::update_direction).
    pub(super) fn update_direction(
        &self,
        gradient: &Variable,
        previous: Option<f64>,
        direction: &Variable,
    ) -> Result<f64> {
        self.worker.rank.with_intermediate(self.filter.cosine.dim(), |mut coefficients| {
            forward(self.worker, &self.filter.cosine, gradient, coefficients.view_mut())?;
            let descent = self.divide_in_place(coefficients.view_mut())?;
            let isa = self.worker.cpu().isa();
            match previous.map(|previous| (descent / previous) as f32) {
                None => self.assign(coefficients.view(), direction)?,
                Some(keep) => self.combine(coefficients.view(), direction, |direction, fresh| {
                    dispatch!(isa, simd => stencil::update_direction(simd, direction, keep, fresh));
                })?,
            }
            Ok(descent)
        })
    }

    /// Divides coefficients that are transformed along z and x. Returns the product of dividend and quotient.
    pub(super) fn divide_in_place(&self, coefficients: ArrayViewMut3<f32>) -> Result<f64> {
        let CosineFilter { cosine, spectra, .. } = self.filter;
        let parts =
            self.worker.rank.across(coefficients, cosine.dim()[0], SlabAccess::Update, |_, mut range| {
                let chunks = spectra.iter().zip(range.axis_chunks_iter_mut(Axis(1), CHUNK)).collect();
                Ok(self.worker.cpu().map(chunks, |(spectrum, chunk), scratch| {
                    cosine.divide(spectrum, self.weights.map(|weight| weight as f32), chunk, scratch)
                }))
            })?;
        Ok(self.worker.rank.total([parts.iter().sum()])?[0])
    }

    /// Takes `share` times the volume that has these coefficients from `u`.
    pub(super) fn subtract(&self, coefficients: ArrayView3<f32>, share: f64, u: &Variable) -> Result<()> {
        self.combine(coefficients, u, |u, step| {
            for (value, step) in u.iter_mut().zip(step) {
                *value -= share as f32 * step;
            }
        })
    }

    fn assign(&self, coefficients: ArrayView3<f32>, volume: &Variable) -> Result<()> {
        let cpu = self.worker.cpu();
        sweep("turn", [volume.to(SlabAccess::Write)], |rows, [mut slab]| {
            let from = coefficients.slice(s![rows, .., ..]);
            let mut to = slab.view_mut();
            let chunks = from.axis_chunks_iter(Axis(0), CHUNK).zip(to.axis_chunks_iter_mut(Axis(0), CHUNK));
            cpu.map(chunks.collect(), |(from, to), scratch| self.filter.cosine.inverse(from, to, scratch));
            Ok(())
        })
    }

    /// Calls `mix` with each row of the volume and of the coefficients' inverse, while that is in cache.
    fn combine(
        &self,
        coefficients: ArrayView3<f32>,
        volume: &Variable,
        mix: impl Fn(&mut [f32], &[f32]) + Sync,
    ) -> Result<()> {
        sweep("turn", [volume.to(SlabAccess::Update)], |rows, [mut slab]| {
            let from = coefficients.slice(s![rows, .., ..]);
            let mut to = slab.view_mut();
            let chunks = from.axis_chunks_iter(Axis(0), CHUNK).zip(to.axis_chunks_iter_mut(Axis(0), CHUNK));
            self.worker.cpu().map(chunks.collect(), |(from, mut to), scratch| {
                let mut fresh = Array3::zeros((1, to.dim().1, to.dim().2));
                for (from, to) in from.axis_chunks_iter(Axis(0), 1).zip(to.outer_iter_mut()) {
                    self.filter.cosine.inverse(from, fresh.view_mut(), scratch);
                    mix(to.into_slice().expect(FLAT), fresh.as_slice().expect(FLAT));
                }
            });
            Ok(())
        })
    }
}

/// Transforms along z and x.
pub(super) fn forward(
    worker: &Worker,
    cosine: &Cosine,
    volume: &Variable,
    mut coefficients: ArrayViewMut3<f32>,
) -> Result<()> {
    sweep("precondition", [volume.to(SlabAccess::Read)], |rows, [slab]| {
        let from = slab.view();
        let mut to = coefficients.slice_mut(s![rows, .., ..]);
        let chunks = from.axis_chunks_iter(Axis(0), CHUNK).zip(to.axis_chunks_iter_mut(Axis(0), CHUNK));
        worker.cpu().map(chunks.collect(), |(from, to), scratch| cosine.forward(from, to, scratch));
        Ok(())
    })
}
