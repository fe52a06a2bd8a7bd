//! An approximate inverse of `L*L + ρ ∇*∇` that is diagonal in the cosine basis.

use lamino_compute_worker::{Flow, Normal, Result, SlabAccess, Variable, Worker, sweep, sweep_where};
use lamino_fourier::{Cosine, Geometry, Shape, Spectrum, dispatch};
use ndarray::{ArrayViewMut3, Axis, s};
use rayon::prelude::*;

use super::stencil;

/// The y rows, and the x frequencies, that one task transforms.
const CHUNK: usize = 4;

pub(super) struct Preconditioner<'a> {
    worker: &'a Worker,
    cosine: Cosine,
    /// One for each chunk of this rank's x frequencies.
    spectra: Vec<Spectrum>,
}

impl<'a> Preconditioner<'a> {
    pub(super) fn new(worker: &'a Worker, geometry: &Geometry, normal: &mut Normal) -> Result<Self> {
        let response = point_response(worker, geometry.shape(), normal)?;
        let transform = Cosine::of_lags(geometry.shape());
        // Unmeasured frequencies have eigenvalue zero, less rounding; the Laplacian does not lift the mean.
        let floor = 1e-6 * geometry.angles().len() as f32;
        let spectra = worker.with_intermediate(transform.dim(), |mut coefficients| {
            forward(worker, &transform, &response, coefficients.view_mut())?;
            worker.across(coefficients, geometry.shape().y, Flow::Read, |first, range| {
                let chunks = (first..).step_by(CHUNK).zip(range.axis_chunks_iter(Axis(1), CHUNK)).collect();
                Ok(worker
                    .cpu()
                    .map(chunks, |(first, chunk), scratch| transform.spectrum(first, chunk, floor, scratch)))
            })
        })?;
        Ok(Self { worker, cosine: Cosine::new(geometry.shape()), spectra })
    }

    /// `direction = M⁻¹ gradient + keep · direction`. Returns `⟨gradient, M⁻¹ gradient⟩`, and `keep` is its
    /// ratio to the `previous` one.
    pub(super) fn update_direction(
        &self,
        gradient: &Variable,
        rho: f64,
        previous: Option<f64>,
        direction: &Variable,
    ) -> Result<f64> {
        let Self { worker, cosine, spectra } = self;
        worker.with_intermediate(cosine.dim(), |mut coefficients| {
            forward(worker, cosine, gradient, coefficients.view_mut())?;
            let parts =
                worker.across(coefficients.view_mut(), cosine.dim()[0], Flow::Update, |_, mut range| {
                    let chunks = spectra.iter().zip(range.axis_chunks_iter_mut(Axis(1), CHUNK)).collect();
                    Ok(worker.cpu().map(chunks, |(spectrum, chunk), scratch| {
                        cosine.divide(spectrum, rho as f32, chunk, scratch)
                    }))
                })?;
            let mut descent = [parts.iter().sum()];
            worker.communicator().sum(&mut descent)?;

            let keep = previous.map(|previous| (descent[0] / previous) as f32);
            let access = if keep.is_some() { SlabAccess::Update } else { SlabAccess::Write };
            sweep("turn", [direction.to(access)], |rows, [mut slab]| {
                let from = coefficients.slice(s![rows, .., ..]);
                let mut to = slab.view_mut();
                let chunks =
                    from.axis_chunks_iter(Axis(0), CHUNK).zip(to.axis_chunks_iter_mut(Axis(0), CHUNK));
                worker.cpu().map(chunks.collect(), |(from, mut to), scratch| {
                    let Some(keep) = keep else { return cosine.inverse(from, to, scratch) };
                    let mut fresh = ndarray::Array3::zeros((1, to.dim().1, to.dim().2));
                    for (from, to) in from.axis_chunks_iter(Axis(0), 1).zip(to.outer_iter_mut()) {
                        cosine.inverse(from, fresh.view_mut(), scratch);
                        let to = to.into_slice().expect(FLAT);
                        let fresh = fresh.as_slice().expect(FLAT);
                        dispatch!(worker.cpu().isa(), simd => stencil::update_direction(simd, to, keep, fresh));
                    }
                });
                Ok(())
            })?;
            Ok(descent[0])
        })
    }
}

const FLAT: &str = "a row is contiguous";

fn forward(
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

/// The operator's response to a point, summed over the signs of each lag, under a triangular window.
///
/// Points at four corners give half of the signs in full, and the operator's symmetry gives the rest.
fn point_response<'a>(worker: &'a Worker, shape: Shape, normal: &mut Normal) -> Result<Variable<'a>> {
    let volume = |name| worker.variable(name, [shape.y, shape.z, shape.x]);
    let point = volume("point")?;
    let response = volume("response")?;
    let sum = volume("point response")?;
    let first = worker.share(shape.y).start;
    // Lag zero is its own mirror image.
    let weight = |lag: usize, len: usize| {
        if lag == 0 { 0.5 } else { 1.0 - lag as f32 / len as f32 }
    };
    let along_x: Vec<_> = (0..shape.x).map(|lag| 2.0 * weight(lag, shape.x)).collect();
    for flipped in [&[][..], &[Axis(1)], &[Axis(2)], &[Axis(1), Axis(2)]] {
        let set_corner = |value| {
            sweep_where(
                "point",
                [point.to(SlabAccess::Update)],
                |rows| first + rows.start == 0,
                |_, [mut slab]| {
                    let mut point = slab.view_mut();
                    flipped.iter().for_each(|&axis| point.invert_axis(axis));
                    point[[0, 0, 0]] = value;
                    Ok(())
                },
            )
        };
        set_corner(1.0)?;
        normal.apply(&point, &response)?;
        set_corner(0.0)?;

        sweep(
            "window",
            [sum.to(SlabAccess::Update), response.to(SlabAccess::Consume)],
            |rows, [mut sum, response]| {
                let mut sum = sum.view_mut();
                let mut lags = response.view();
                flipped.iter().for_each(|&axis| lags.invert_axis(axis));
                sum.outer_iter_mut().into_par_iter().zip(lags.outer_iter()).zip(rows).for_each(|((mut sum, lags), y)| {
                for (z, (mut sum, lags)) in sum.outer_iter_mut().zip(lags.outer_iter()).enumerate() {
                    let outer = weight(first + y, shape.y) * weight(z, shape.z);
                    ndarray::azip!((sum in &mut sum, lag in &lags, inner in &along_x[..]) *sum += outer * inner * lag);
                }
            });
                Ok(())
            },
        )?;
    }
    Ok(sum)
}
