//! The operator against direct sums, its own adjoint and the other pipelines. A user can run these on a card.

use std::f64::consts::TAU;

use lamino_fourier::{Dim, Geometry, Shape};
use ndarray::{Array3, ArrayView3};
use num_complex::Complex64;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{Error, Normal, Pipeline, Projector, Result, Variable, Worker};

/// It gives the largest relative error that it has seen, if all are small enough.
pub type Check = fn(&Worker) -> Result<f64>;

pub const CHECKS: [(&str, Check); 3] = [
    ("direct sums, on odd and unequal sides", odd_prime_and_unequal_sizes),
    ("the convolution, against two steps", convolution),
    ("the line integrals of a Gaussian", gaussian),
];

/// The gridding window gives about 1e-5, and a tenth of the promised 1e-3 leaves room for tiny sizes.
const GRIDDING: f64 = 1e-4;
/// An adjoint uses the same weights, so only single-precision rounding remains.
const ROUNDING: f64 = 1e-5;

/// From -1 to 1.
fn random(dim: Dim, seed: u64) -> Array3<f32> {
    let hash = |place: (usize, usize, usize)| xxh3_64_with_seed(bytemuck::bytes_of(&Dim::from(place)), seed);
    Array3::from_shape_fn(dim, |place| hash(place) as i64 as f32 / i64::MAX as f32)
}

fn dot(a: ArrayView3<f32>, b: ArrayView3<f32>) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
}

fn distance(found: ArrayView3<f32>, wanted: ArrayView3<f32>) -> f64 {
    let difference = &found - &wanted;
    (dot(difference.view(), difference.view()) / dot(wanted, wanted)).sqrt()
}

fn within(tolerance: f64, error: f64, what: &str, geometry: &Geometry) -> Result<f64> {
    if error < tolerance {
        return Ok(error);
    }
    let [views, rows, columns] = geometry.views_dim();
    let sizes = format!("{} voxels in {views} views of {rows} x {columns}", geometry.shape());
    Err(Error::Failed(format!("{what} errs by {error:.1e} on {sizes}").into()))
}

fn holding<'a>(worker: &'a Worker, values: &Array3<f32>) -> Result<Variable<'a>> {
    let variable = worker.variable("test", values.dim().into())?;
    variable.assign(values.view())?;
    Ok(variable)
}

/// `L` as docs/maths.md defines it: one sum over the voxels for every detector frequency.
fn direct(geometry: &Geometry, volume: &Array3<f32>) -> Array3<f32> {
    let centred = |n: usize| (0..n).map(move |i| i as f64 - (n / 2) as f64);
    let shape = geometry.shape();
    let rows = geometry.rows();
    let columns = geometry.columns();
    let tilt = geometry.tilt();
    let wave = |frequency: f64, n: usize| {
        centred(n).map(|at| Complex64::cis(-TAU * frequency * at)).collect::<Vec<_>>()
    };
    let mut views = Array3::<f64>::zeros(geometry.views_dim());
    for (mut view, theta) in views.outer_iter_mut().zip(geometry.angles()) {
        for kv in centred(rows).map(|k| k / rows as f64) {
            for ku in centred(columns).map(|k| k / columns as f64) {
                let fx = ku * theta.cos() - kv * tilt.sin() * theta.sin();
                let fy = ku * theta.sin() + kv * tilt.sin() * theta.cos();
                if fx.abs().max(fy.abs()) > 0.5 + 1e-9 {
                    continue;
                }
                let wz = wave(kv * tilt.cos(), shape.z);
                let wy = wave(fy, shape.y);
                let wx = wave(fx, shape.x);
                let terms = volume
                    .indexed_iter()
                    .map(|((y, z, x), &u)| wz[z] * wy[shape.y - 1 - y] * wx[x] * f64::from(u));
                let sample = terms.sum::<Complex64>() / (rows * columns) as f64;
                for ((row, column), pixel) in view.indexed_iter_mut() {
                    let turns =
                        ku * (column as f64 - geometry.axis()) + kv * (row as f64 - (rows / 2) as f64);
                    *pixel += (sample * Complex64::cis(TAU * turns)).re;
                }
            }
        }
    }
    views.mapv(|value| value as f32)
}

/// For a small geometry.
pub fn against_direct_sums(worker: &Worker, geometry: &Geometry) -> Result<f64> {
    let volume = random(geometry.volume_dim(), 1);
    let scan = random(geometry.views_dim(), 2);
    let projector = Projector::new(worker, geometry);
    let views = projector.project(volume.view())?;
    let error = distance(views.view(), direct(geometry, &volume).view());
    within(GRIDDING, error, "the projection", geometry)?;

    let back = projector.back_project(&mut scan.view(), |_, _| {})?;
    let gap = dot(views.view(), scan.view()) - dot(volume.view(), back.view());
    let size = (dot(views.view(), views.view()) * dot(scan.view(), scan.view())).sqrt();
    within(ROUNDING, gap.abs() / size, "the adjoint", geometry)?;

    let apply = |pipeline| -> Result<Array3<f32>> {
        let mut normal = Normal::new(worker, geometry, pipeline, &mut scan.view())?;
        let junk = Array3::from_elem(volume.dim(), f32::NAN);
        let [held, product] = [holding(worker, &volume)?, holding(worker, &junk)?];
        let gradient = worker.variable("test", geometry.volume_dim())?;
        normal.apply(&held, &product)?;
        let misfit = normal.gradient(&held, &gradient)?;
        let product = product.to_block()?.view().to_owned();
        let energy = dot(volume.view(), product.view()) + dot(scan.view(), scan.view());
        let expanded = 0.5 * energy - dot(volume.view(), back.view());
        within(ROUNDING, (misfit - expanded).abs() / energy, "the misfit", geometry)?;
        let wanted = &product - &back.view();
        within(ROUNDING, distance(gradient.to_block()?.view(), wanted.view()), "the gradient", geometry)?;
        Ok(product)
    };
    let plain = apply(Pipeline::Plain)?;
    let cancelled = distance(apply(Pipeline::Cancelled)?.view(), plain.view());
    within(ROUNDING, cancelled, "the cancelled pipeline", geometry)?;
    let convolved = distance(apply(Pipeline::Convolution)?.view(), plain.view());
    Ok(error.max(within(GRIDDING, convolved, "the convolution", geometry)?))
}

fn odd_prime_and_unequal_sizes(worker: &Worker) -> Result<f64> {
    let mut worst = 0.0_f64;
    let angles = [0.0, 311.0, 45.0, 90.0, -17.5, 180.0, 45.0];
    for ([z, y, x], rows, columns, tilt, axis) in [
        ([10, 11, 12], 10, 12, 20.0, 6.0),
        ([13, 17, 19], 11, 17, -35.0, 7.3),
        ([16, 16, 16], 16, 16, 61.0, 8.5),
        ([9, 37, 35], 8, 34, -20.0, 19.25),
        ([3, 20, 67], 14, 23, 30.0, 11.0),
        ([2, 33, 33], 2, 32, 0.0, 14.5),
        ([2, 9, 9], 1, 9, 0.0, 4.0),
        ([2, 8, 8], 2, 8, 25.0, 4.0),
        ([1, 1, 1], 1, 1, 10.0, 0.0),
        ([40, 5, 3], 37, 4, 5.0, 1.5),
    ] {
        let geometry = Geometry::new(Shape::new(z, y, x), rows, columns, &angles, tilt, axis)?;
        worst = worst.max(against_direct_sums(worker, &geometry)?);
    }
    Ok(worst)
}

/// Without Nyquist frequencies `L u` is real, so `L*L` can be checked as two separate steps.
fn convolution(worker: &Worker) -> Result<f64> {
    let mut worst = 0.0_f64;
    let angles: Vec<_> = (0..40).map(|view| f64::from(view) * 9.0).collect();
    for shape in [Shape::new(70, 131, 150), Shape::new(12, 150, 131)] {
        let geometry = Geometry::new(shape, 67, 141, &angles, 20.0, 72.5)?;
        let volume = random(geometry.volume_dim(), 3);
        let projector = Projector::new(worker, &geometry);
        let views = projector.project(volume.view())?;
        let wanted = projector.back_project(&mut views.view(), |_, _| {})?;
        let found = worker.variable("test", geometry.volume_dim())?;
        let mut normal = Normal::new(worker, &geometry, Pipeline::Convolution, &mut views.view())?;
        normal.apply(&holding(worker, &volume)?, &found)?;
        let error = distance(found.to_block()?.view(), wanted.view());
        worst = worst.max(within(GRIDDING, error, "the convolution", &geometry)?);
    }
    Ok(worst)
}

/// A Gaussian's line integrals are a Gaussian about the projection of its centre: no Fourier sum involved.
fn gaussian(worker: &Worker) -> Result<f64> {
    let mut worst = 0.0_f64;
    let sigma = 2.0_f64;
    let cz = 3.0;
    let cy = -4.5;
    let cx = 6.25;
    for tilt in [-30.0, 0.0, 20.0] {
        let geometry = Geometry::new(Shape::new(32, 37, 40), 41, 46, &[0.0, 70.0, 215.0], tilt, 21.5)?;
        let bell = |squared: f64| (-squared / (2.0 * sigma * sigma)).exp();
        let volume = Array3::from_shape_fn(geometry.volume_dim(), |(y, z, x)| {
            bell(
                (z as f64 - 16.0 - cz).powi(2)
                    + (18.0 - y as f64 - cy).powi(2)
                    + (x as f64 - 20.0 - cx).powi(2),
            ) as f32
        });
        let wanted = Array3::from_shape_fn(geometry.views_dim(), |(view, row, column)| {
            let (sin, cos) = geometry.angles()[view].sin_cos();
            let tilt = geometry.tilt();
            let across = column as f64 - (21.5 + cx * cos + cy * sin);
            let down = row as f64 - (20.0 + cz * tilt.cos() - tilt.sin() * (cx * sin - cy * cos));
            (TAU.sqrt() * sigma * bell(across * across + down * down)) as f32
        });
        let found = Projector::new(worker, &geometry).project(volume.view())?;
        worst =
            worst.max(within(GRIDDING, distance(found.view(), wanted.view()), "the projection", &geometry)?);
    }
    Ok(worst)
}
