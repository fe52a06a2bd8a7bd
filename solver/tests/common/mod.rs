//! Small scans with known answers.

use std::f64::consts::TAU;

use lamino_compute_worker::{Cpu, Worker};
use lamino_fourier::{Geometry, Isa};
use lamino_solver::{Options, Outcome, Plan};
use ndarray::Array3;

/// Gaussian blobs: centre (Z, Y, X), width and peak.
pub(crate) type Blobs = [([f64; 3], f64, f64)];

/// The blobs' exact line integrals.
pub(crate) fn scan_of(blobs: &Blobs, geometry: &Geometry) -> Array3<f32> {
    Array3::from_shape_fn(geometry.views_dim(), |(view, row, column)| {
        let (sin, cos) = geometry.angles()[view].sin_cos();
        let tilt = geometry.tilt();
        let integral = |&([z, y, x], width, peak): &([f64; 3], f64, f64)| {
            let across = column as f64 - (geometry.axis() + x * cos + y * sin);
            let down = row as f64
                - ((geometry.rows() / 2) as f64 + z * tilt.cos() - tilt.sin() * (x * sin - y * cos));
            peak * TAU.sqrt() * width * (-(across * across + down * down) / (2.0 * width * width)).exp()
        };
        blobs.iter().map(integral).sum::<f64>() as f32
    })
}

pub(crate) fn turn(views: usize, degrees: f64) -> Vec<f64> {
    (0..views).map(|view| degrees * view as f64 / views as f64).collect()
}

pub(crate) fn worker() -> Worker {
    Worker::new(Cpu::new(Isa::best()))
}

/// The volume, indexed (z, y, x), and the objectives.
pub(crate) fn solve(
    worker: &Worker,
    geometry: &Geometry,
    options: &Options,
    scan: &Array3<f32>,
) -> (Array3<f32>, Vec<f64>) {
    let plan = plan(worker, geometry, options, scan);
    let Outcome { volume, history } = plan.run(worker, &mut scan.view(), &mut |_| {}).unwrap();
    let slices: Vec<_> = (0..geometry.shape().z).map(|z| volume.slice(z).unwrap()).collect();
    let slices: Vec<_> = slices.iter().map(|slice| slice.view()).collect();
    (ndarray::stack(ndarray::Axis(0), &slices).unwrap(), history.objective)
}

pub(crate) fn plan(worker: &Worker, geometry: &Geometry, options: &Options, scan: &Array3<f32>) -> Plan {
    let options = Options { memoized: worker.memo().is_some(), ..options.clone() };
    lamino_estimate::find_and_plan(worker, geometry, &options, &mut scan.view()).unwrap()
}

pub(crate) fn distance(found: &Array3<f32>, wanted: &Array3<f32>) -> f32 {
    ((found - wanted).pow2().sum() / wanted.pow2().sum()).sqrt()
}
