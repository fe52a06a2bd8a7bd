//! An approximate inverse of `L*L + ρ ∇*∇` that is diagonal in a basis of cosines and sines.

use std::f64::consts::{PI, TAU};

use lamino_compute_worker::{CosineFilter, Normal, Result, SlabAccess, Variable, Worker, sweep};
use lamino_fourier::angles::by_angle;
use lamino_fourier::{Geometry, Shape};
use ndarray::{Axis, azip};
use rayon::prelude::*;

/// Sines are used where the cone's radius spans this many frequencies along y and x.
const NARROWEST_CONE: f64 = 2.0;

/// How well a kernel is known, as a share of its largest value, which is about the views times the width.
const KERNEL_ERROR: f64 = 1e-5;

/// What is known of the point response, beyond that it is the same in opposite directions.
#[derive(Clone, Copy, PartialEq)]
enum Symmetry {
    None,
    /// It is even along every axis, as nearly as a preconditioner needs.
    Even,
}

impl Symmetry {
    /// A mirror along x or y must take each view to another.
    fn of(geometry: &Geometry) -> Self {
        let order = by_angle(geometry.angles(), TAU);
        // Within this angle, no voxel moves by more than a tenth of a pixel.
        let slack = 0.2 / geometry.columns() as f64;
        let has_view_at = |angle: f64| {
            let after = order.partition_point(|view| view.0 < angle.rem_euclid(TAU));
            let nearest = [after, after + order.len() - 1].map(|at| order[at % order.len()].0);
            nearest.iter().any(|view| ((view - angle + PI).rem_euclid(TAU) - PI).abs() < slack)
        };
        match order.iter().all(|&(angle, _)| has_view_at(-angle) && has_view_at(PI - angle)) {
            true => Self::Even,
            false => Self::None,
        }
    }
}

/// In the cosine basis alone.
pub(super) fn with_cosines(
    worker: &Worker,
    geometry: &Geometry,
    z_weight: f64,
    normal: &mut Normal,
) -> Result<CosineFilter> {
    let response = point_response(worker, geometry.shape(), Symmetry::None, normal)?;
    // Unmeasured frequencies have eigenvalue zero, less rounding; the Laplacian does not lift the mean.
    let floor = 1e-6 * geometry.angles().len() as f32;
    CosineFilter::from_response(worker, geometry.shape(), z_weight, None, &response, floor)
}

/// With sines along y and x wherever the unmeasured cone has some width.
///
/// A cosine in the cone ends in a step at the volume's sides, which the views see. So its eigenvalue is far larger than
/// that of a sample which ends inside the volume, and the cone fills slowly. A sine has no such step.
pub(super) fn with_sines(
    worker: &Worker,
    geometry: &Geometry,
    z_weight: f64,
    normal: &mut Normal,
) -> Result<CosineFilter> {
    let shape = geometry.shape();
    let response = point_response(worker, shape, Symmetry::of(geometry), normal)?;
    let width = shape.y.min(shape.x) as f64;
    let widening = geometry.tilt().tan().abs() * width / shape.z as f64;
    let first_sine = (NARROWEST_CONE / widening).ceil() as usize;
    let floor = KERNEL_ERROR * width * geometry.angles().len() as f64;
    CosineFilter::from_response(worker, shape, z_weight, Some(first_sine), &response, floor as f32)
}

/// The operator's response to a point, summed over the signs of each lag, under a triangular window.
///
/// Points at four corners give half of the signs in full, and the operator's symmetry gives the rest.
fn point_response<'a>(
    worker: &'a Worker,
    shape: Shape,
    symmetry: Symmetry,
    normal: &mut Normal,
) -> Result<Variable<'a>> {
    let volume = |name| worker.variable(name, [shape.y, shape.z, shape.x]);
    let point = volume("point")?;
    let response = volume("response")?;
    let sum = volume("point response")?;
    let first = worker.share(shape.y).start;
    let corner_row = if first == 0 { 0..1 } else { 0..0 };
    // Lag zero is its own mirror image.
    let weight = |lag: usize, len: usize| {
        if lag == 0 { 0.5 } else { 1.0 - lag as f32 / len as f32 }
    };
    let corners: &[&[Axis]] = match symmetry {
        Symmetry::None => &[&[], &[Axis(1)], &[Axis(2)], &[Axis(1), Axis(2)]],
        Symmetry::Even => &[&[]],
    };
    let signs = (8 / corners.len()) as f32;
    let along_x: Vec<_> = (0..shape.x).map(|lag| signs * weight(lag, shape.x)).collect();
    for flipped in corners {
        let set_corner = |value| {
            point.to(SlabAccess::Update).sweep_rows("point", corner_row.clone(), |_, mut row| {
                flipped.iter().for_each(|&axis| row.invert_axis(axis));
                row[[0, 0, 0]] = value;
            })
        };
        set_corner(1.0)?;
        normal.apply(&point, &response)?;
        set_corner(0.0)?;

        let parts = [sum.to(SlabAccess::Update), response.to(SlabAccess::Consume)];
        sweep("window", parts, |rows, [mut sum, response]| {
            let mut sum = sum.view_mut();
            let mut lags = response.view();
            flipped.iter().for_each(|&axis| lags.invert_axis(axis));
            let rows = sum.outer_iter_mut().into_par_iter().zip(lags.outer_iter()).zip(rows);
            rows.for_each(|((mut sum, lags), y)| {
                for (z, (mut sum, lags)) in sum.outer_iter_mut().zip(lags.outer_iter()).enumerate() {
                    let outer = weight(first + y, shape.y) * weight(z, shape.z);
                    azip!((sum in &mut sum, lag in &lags, inner in &along_x[..]) *sum += outer * inner * lag);
                }
            });
            Ok(())
        })?;
    }
    Ok(sum)
}
