//! The inverse of `W + ρ ∇*∇`, for a `W` that is diagonal in the cosine basis.

use std::sync::atomic::{AtomicU64, Ordering};

use lamino_fourier::{Cosine, Dim, Isa, Shape, Spectrum, dispatch};
use ndarray::{Array3, ArrayView3, ArrayViewMut3, Axis, s};
use rayon::prelude::*;

use crate::passes::stencil;
use crate::resident::Sum;
use crate::{Flow, Result, SlabAccess, Variable, Worker, sweep};

/// The y rows, and the x frequencies, that one task transforms.
const CHUNK: usize = 4;

const FLAT: &str = "a row is contiguous";

/// ρ, and what is added to every eigenvalue.
type Weights = [f64; 2];

pub struct CosineFilter {
    /// By this a device knows whether it has the spectra already.
    id: u64,
    cosine: Cosine,
    /// One for each chunk of this rank's x frequencies.
    spectra: Vec<Spectrum>,
}

impl CosineFilter {
    fn new(cosine: Cosine, spectra: Vec<Spectrum>) -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        Self { id: MADE.fetch_add(1, Ordering::Relaxed), cosine, spectra }
    }

    pub(crate) fn id(&self) -> u64 {
        self.id
    }

    pub(crate) fn spectra(&self) -> &[Spectrum] {
        &self.spectra
    }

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
        let spectra = worker.with_intermediate(transform.dim(), |mut coefficients| {
            forward(worker, &transform, response, SlabAccess::Read, coefficients.view_mut())?;
            worker.across(coefficients, shape.y, Flow::Read, |first, range| {
                let chunks = (first..).step_by(CHUNK).zip(range.axis_chunks_iter(Axis(1), CHUNK)).collect();
                Ok(worker
                    .cpu()
                    .map(chunks, |(first, chunk), scratch| transform.spectrum(first, chunk, floor, scratch)))
            })
        })?;
        Ok(Self::new(in_basis(Cosine::new(shape)), spectra))
    }

    /// For a lone worker, and sides that the transform need not extend. `fill` gets the square of a frequency
    /// along the slices, and gives the eigenvalue at each frequency along z.
    pub fn from_eigenvalues(
        isa: Isa,
        shape: Shape,
        z_weight: f64,
        fill: impl Fn(f32, &mut [f32]) + Sync,
    ) -> Self {
        let cosine = Cosine::new(shape).with_z_weight(z_weight as f32);
        assert_eq!(
            [cosine.dim(), [Cosine::extended(shape.y), shape.x, shape.z]],
            [[shape.y, shape.x, shape.z]; 2]
        );
        let squared = |index: usize, len: usize| (index as f32 / (2 * len) as f32).powi(2);
        let spectrum = |first: usize| {
            cosine.spectrum_of(first..shape.x.min(first + CHUNK), isa, |y, values| {
                for (x, line) in (first..).zip(values.chunks_mut(shape.z)) {
                    fill(squared(y, shape.y) + squared(x, shape.x), line);
                }
            })
        };
        let spectra = (0..shape.x).into_par_iter().step_by(CHUNK).map(spectrum).collect();
        Self::new(cosine, spectra)
    }

    /// `direction = M⁻¹ gradient + keep · direction`. Returns `⟨gradient, M⁻¹ gradient⟩`, and `keep` is its
    /// ratio to the `previous` one.
    pub fn update_direction(
        &self,
        worker: &Worker,
        gradient: &Variable,
        weights: Weights,
        previous: Option<Sum>,
        direction: &Variable,
    ) -> Result<Sum> {
        if let Some(resident) = worker.resident() {
            let descent = resident.divide(worker, self, weights, gradient)?;
            resident.mix_quotient(direction, resident.kept_share(descent, previous)?, 1.0)?;
            return Ok(descent);
        }
        let descent = self.divide(worker, gradient, SlabAccess::Read, weights, |coefficients, descent| {
            let Some(previous) = previous else { return self.assign(worker, coefficients, direction) };
            let keep = (descent / worker.value(previous)?) as f32;
            self.combine(worker, coefficients, direction, |direction, fresh| {
                dispatch!(worker.cpu().isa(), simd => stencil::update_direction(simd, direction, keep, fresh));
            })
        })?;
        Ok(Sum::Known(descent))
    }

    /// `u -= M⁻¹ gradient`, and `gradient = 0`. Returns `⟨gradient, M⁻¹ gradient⟩`.
    pub fn minimise(&self, worker: &Worker, gradient: &Variable, rho: f64, u: &Variable) -> Result<f64> {
        if let Some(resident) = worker.resident() {
            let descent = self.descend(worker, gradient, [rho, 0.0], 1.0, u)?;
            return resident.clear(gradient).map(|()| descent);
        }
        self.divide(worker, gradient, SlabAccess::Update, [rho, 0.0], |coefficients, _| {
            self.subtract(worker, coefficients, 1.0, u)
        })
    }

    /// `u -= share · M⁻¹ gradient`. Returns `⟨gradient, M⁻¹ gradient⟩`.
    pub fn descend(
        &self,
        worker: &Worker,
        gradient: &Variable,
        weights: Weights,
        share: f64,
        u: &Variable,
    ) -> Result<f64> {
        if let Some(resident) = worker.resident() {
            let descent = resident.divide(worker, self, weights, gradient)?;
            resident.mix_quotient(u, Sum::Known(1.0), -share)?;
            return resident.value(descent);
        }
        self.divide(worker, gradient, SlabAccess::Read, weights, |coefficients, _| {
            self.subtract(worker, coefficients, share, u)
        })
    }

    pub fn cosine(&self) -> &Cosine {
        &self.cosine
    }

    /// Extents of the coefficients of all ranks.
    pub fn dim(&self) -> Dim {
        self.cosine.dim()
    }

    /// Transforms a volume along z and x.
    pub fn transform(
        &self,
        worker: &Worker,
        volume: &Variable,
        coefficients: ArrayViewMut3<f32>,
    ) -> Result<()> {
        forward(worker, &self.cosine, volume, SlabAccess::Read, coefficients)
    }

    /// Divides coefficients that are transformed along z and x. Returns the product of dividend and quotient.
    pub fn divide_in_place(
        &self,
        worker: &Worker,
        coefficients: ArrayViewMut3<f32>,
        weights: Weights,
    ) -> Result<f64> {
        let Self { cosine, spectra, .. } = self;
        let parts = worker.across(coefficients, cosine.dim()[0], Flow::Update, |_, mut range| {
            let chunks = spectra.iter().zip(range.axis_chunks_iter_mut(Axis(1), CHUNK)).collect();
            Ok(worker.cpu().map(chunks, |(spectrum, chunk), scratch| {
                cosine.divide(spectrum, weights.map(|weight| weight as f32), chunk, scratch)
            }))
        })?;
        let mut product = [parts.iter().sum()];
        worker.communicator().sum(&mut product)?;
        Ok(product[0])
    }

    /// Takes `share` times the volume that has these coefficients from `u`.
    pub fn subtract(
        &self,
        worker: &Worker,
        coefficients: ArrayView3<f32>,
        share: f64,
        u: &Variable,
    ) -> Result<()> {
        self.combine(worker, coefficients, u, |u, step| {
            for (value, step) in u.iter_mut().zip(step) {
                *value -= share as f32 * step;
            }
        })
    }

    /// `volume = W⁻¹ volume`.
    pub fn apply(&self, worker: &Worker, volume: &Variable) -> Result<()> {
        let assign = |coefficients: ArrayView3<f32>, _| self.assign(worker, coefficients, volume);
        self.divide(worker, volume, SlabAccess::Read, [0.0; 2], assign).map(drop)
    }

    /// Hands `finish` the quotient, transformed back only along y, and its product with the dividend.
    fn divide(
        &self,
        worker: &Worker,
        dividend: &Variable,
        access: SlabAccess,
        weights: Weights,
        finish: impl FnOnce(ArrayView3<f32>, f64) -> Result<()>,
    ) -> Result<f64> {
        worker.with_intermediate(self.dim(), |mut coefficients| {
            forward(worker, &self.cosine, dividend, access, coefficients.view_mut())?;
            let product = self.divide_in_place(worker, coefficients.view_mut(), weights)?;
            finish(coefficients.view(), product)?;
            Ok(product)
        })
    }

    fn assign(&self, worker: &Worker, coefficients: ArrayView3<f32>, volume: &Variable) -> Result<()> {
        sweep("turn", [volume.to(SlabAccess::Write)], |rows, [mut slab]| {
            let from = coefficients.slice(s![rows, .., ..]);
            let mut to = slab.view_mut();
            let chunks = from.axis_chunks_iter(Axis(0), CHUNK).zip(to.axis_chunks_iter_mut(Axis(0), CHUNK));
            worker.cpu().map(chunks.collect(), |(from, to), scratch| self.cosine.inverse(from, to, scratch));
            Ok(())
        })
    }

    /// Calls `mix` with each row of the volume and of the coefficients' inverse, while that is in cache.
    fn combine(
        &self,
        worker: &Worker,
        coefficients: ArrayView3<f32>,
        volume: &Variable,
        mix: impl Fn(&mut [f32], &[f32]) + Sync,
    ) -> Result<()> {
        sweep("turn", [volume.to(SlabAccess::Update)], |rows, [mut slab]| {
            let from = coefficients.slice(s![rows, .., ..]);
            let mut to = slab.view_mut();
            let chunks = from.axis_chunks_iter(Axis(0), CHUNK).zip(to.axis_chunks_iter_mut(Axis(0), CHUNK));
            worker.cpu().map(chunks.collect(), |(from, mut to), scratch| {
                let mut fresh = Array3::zeros((1, to.dim().1, to.dim().2));
                for (from, to) in from.axis_chunks_iter(Axis(0), 1).zip(to.outer_iter_mut()) {
                    self.cosine.inverse(from, fresh.view_mut(), scratch);
                    mix(to.into_slice().expect(FLAT), fresh.as_slice().expect(FLAT));
                }
            });
            Ok(())
        })
    }
}

/// Transforms along z and x. With [`SlabAccess::Update`] it leaves zeros in the volume.
fn forward(
    worker: &Worker,
    cosine: &Cosine,
    volume: &Variable,
    access: SlabAccess,
    mut coefficients: ArrayViewMut3<f32>,
) -> Result<()> {
    sweep("precondition", [volume.to(access)], |rows, [mut slab]| {
        let mut from = slab.view_mut();
        let mut to = coefficients.slice_mut(s![rows, .., ..]);
        let chunks = from.axis_chunks_iter_mut(Axis(0), CHUNK).zip(to.axis_chunks_iter_mut(Axis(0), CHUNK));
        worker.cpu().map(chunks.collect(), |(mut from, mut to), scratch| {
            for (mut from, to) in
                from.axis_chunks_iter_mut(Axis(0), 1).zip(to.axis_chunks_iter_mut(Axis(0), 1))
            {
                cosine.forward(from.view(), to, scratch);
                if access == SlabAccess::Update {
                    from.as_slice_mut().expect(FLAT).fill(0.0);
                }
            }
        });
        Ok(())
    })
}
