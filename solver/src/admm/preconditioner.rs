//! An approximate inverse of `L*L + ρ ∇*∇` that is diagonal in the cosine basis.

use lamino_compute_worker::{Block, Flow, Normal, Result, Worker};
use lamino_fourier::{Cosine, Geometry, Shape, Spectrum};
use ndarray::{ArrayView3, ArrayViewMut3, Axis};
use rayon::prelude::*;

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
            forward(worker, &transform, response.view(), coefficients.view_mut());
            worker.across(coefficients, geometry.shape().y, Flow::Read, |first, range| {
                let chunks = (first..).step_by(CHUNK).zip(range.axis_chunks_iter(Axis(1), CHUNK)).collect();
                Ok(worker
                    .cpu()
                    .map(chunks, |(first, chunk), scratch| transform.spectrum(first, chunk, floor, scratch)))
            })
        })?;
        Ok(Self { worker, cosine: Cosine::new(geometry.shape()), spectra })
    }

    /// Preconditions `residual` in place, and returns the inner product of the old and the new.
    pub(super) fn apply(&self, residual: &mut Block, rho: f64) -> Result<f64> {
        let Self { worker, cosine, spectra } = self;
        let mut product = worker.with_intermediate(cosine.dim(), |mut coefficients| {
            forward(worker, cosine, residual.view(), coefficients.view_mut());
            let parts =
                worker.across(coefficients.view_mut(), cosine.dim()[0], Flow::Update, |_, mut range| {
                    let chunks = spectra.iter().zip(range.axis_chunks_iter_mut(Axis(1), CHUNK)).collect();
                    Ok(worker.cpu().map(chunks, |(spectrum, chunk), scratch| {
                        cosine.divide(spectrum, rho as f32, chunk, scratch)
                    }))
                })?;
            let mut volume = residual.view_mut();
            let chunks = coefficients
                .axis_chunks_iter(Axis(0), CHUNK)
                .zip(volume.axis_chunks_iter_mut(Axis(0), CHUNK));
            worker.cpu().map(chunks.collect(), |(from, to), scratch| cosine.inverse(from, to, scratch));
            Ok([parts.iter().sum()])
        })?;
        worker.communicator().sum(&mut product)?;
        Ok(product[0])
    }
}

fn forward(worker: &Worker, cosine: &Cosine, volume: ArrayView3<f32>, mut coefficients: ArrayViewMut3<f32>) {
    let chunks =
        volume.axis_chunks_iter(Axis(0), CHUNK).zip(coefficients.axis_chunks_iter_mut(Axis(0), CHUNK));
    worker.cpu().map(chunks.collect(), |(from, to), scratch| cosine.forward(from, to, scratch));
}

/// The operator's response to a point, summed over the signs of each lag, under a triangular window.
///
/// Points at four corners give half of the signs in full, and the operator's symmetry gives the rest.
fn point_response(worker: &Worker, shape: Shape, normal: &mut Normal) -> Result<Block> {
    let dim = [shape.y, shape.z, shape.x];
    let volume = |name| worker.allocate(name, dim, 0);
    let (mut point, mut response, mut sum) =
        (volume("point")?, volume("response")?, volume("point response")?);
    let slab = worker.share(shape.y);
    // Lag zero is its own mirror image.
    let weight = |lag: usize, len: usize| {
        if lag == 0 { 0.5 } else { 1.0 - lag as f32 / len as f32 }
    };
    let along_x: Vec<_> = (0..shape.x).map(|lag| 2.0 * weight(lag, shape.x)).collect();
    for flipped in [&[][..], &[Axis(1)], &[Axis(2)], &[Axis(1), Axis(2)]] {
        let set_corner = |point: &mut Block, value| {
            let mut point = point.view_mut();
            flipped.iter().for_each(|&axis| point.invert_axis(axis));
            if slab.contains(&0) {
                point[[0, 0, 0]] = value;
            }
        };
        set_corner(&mut point, 1.0);
        normal.apply(point.view(), response.view_mut())?;
        set_corner(&mut point, 0.0);

        let mut lags = response.view();
        flipped.iter().for_each(|&axis| lags.invert_axis(axis));
        sum.view_mut().outer_iter_mut().into_par_iter().zip(lags.outer_iter()).enumerate().for_each(|(y, (mut sum, lags))| {
            for (z, (mut sum, lags)) in sum.outer_iter_mut().zip(lags.outer_iter()).enumerate() {
                let outer = weight(slab.start + y, shape.y) * weight(z, shape.z);
                ndarray::azip!((sum in &mut sum, lag in &lags, inner in &along_x[..]) *sum += outer * inner * lag);
            }
        });
    }
    Ok(sum)
}
