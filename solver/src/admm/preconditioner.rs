//! An approximate inverse of `L*L + ρ ∇*∇` that is diagonal in the cosine basis.

use lamino_compute_worker::{Normal, Result, SlabAccess, Variable, Worker, sweep, sweep_where};
use lamino_fourier::{Geometry, Shape};
use ndarray::Axis;
use rayon::prelude::*;

use super::cosine_filter::CosineFilter;

pub(super) fn preconditioner(
    worker: &Worker,
    geometry: &Geometry,
    z_weight: f64,
    normal: &mut Normal,
) -> Result<CosineFilter> {
    let response = point_response(worker, geometry.shape(), normal)?;
    // Unmeasured frequencies have eigenvalue zero, less rounding; the Laplacian does not lift the mean.
    let floor = 1e-6 * geometry.angles().len() as f32;
    CosineFilter::from_response(worker, geometry.shape(), z_weight, &response, floor)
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
