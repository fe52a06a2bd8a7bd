//! How long a plate will take, from timing a little of each step on this machine.

use std::time::Instant;

use lamino_compute_worker::{CosineFilter, Result, Worker};
use lamino_fourier::direct::{BLOCK_ROWS, VIEWS_AT_ONCE};
use lamino_fourier::{Geometry, Shape};
use ndarray::Array3;

use super::pieces::Plate;
use crate::admm::{self, Watcher};
use crate::back_projection::{BackProjector, DirectBackProjector, Route, detector_of};
use crate::recipe::{Regularisation, Scheme};

const MINIATURE: Shape = Shape { z: 96, y: 128, x: 160 };
const ITERATIONS: usize = 3;

/// For one tile.
pub(super) fn expected_seconds(plate: &Plate, worker: &Worker, iterations: usize) -> Result<f64> {
    let Shape { z, y, x } = plate.tile_shape();
    let directly = plate.geometry.angles().len() as f64 * seconds_per_view(plate, worker)?;
    let projecting = directly * plate.cost_of(plate.route) / plate.cost_of(Route::Direct);
    Ok((z * y * x) as f64 * (projecting + iterations as f64 * seconds_per_iteration(worker)?))
}

/// For one voxel.
fn seconds_per_view(plate: &Plate, worker: &Worker) -> Result<f64> {
    let rows = 2 * BLOCK_ROWS * rayon::current_num_threads();
    let angles: Vec<_> = (0..4 * VIEWS_AT_ONCE).map(|view| 5.0 * view as f64).collect();
    let side = MINIATURE.x;
    let geometry =
        Geometry::new(MINIATURE, side, side, &angles, plate.geometry.tilt().to_degrees(), (side / 2) as f64)?;
    let detector = detector_of(&geometry, true, 0.0, 1);
    let mut projector =
        DirectBackProjector::new(detector, geometry.angles(), (geometry.slices(), 0), [side as f64; 2]);
    let scan = Array3::ones(geometry.views_dim());
    let corner = [rows as isize / 2, -(side as isize) / 2];
    let mut targets = [projector.target(corner, rows, side)?, projector.target(corner, rows, side)?];
    let started = Instant::now();
    projector.run(worker, &mut scan.view(), &mut targets)?;
    Ok(started.elapsed().as_secs_f64() / (targets.len() * rows * side * MINIATURE.z * angles.len()) as f64)
}

/// For one voxel.
fn seconds_per_iteration(worker: &Worker) -> Result<f64> {
    let Shape { z, y, x } = MINIATURE;
    let filter =
        CosineFilter::from_eigenvalues(worker.cpu().isa(), MINIATURE, 1.0, |_, values| values.fill(1.0));
    let volume = worker.variable("u", [y, z, x])?;
    volume.assign(Array3::from_shape_fn((y, z, x), |(y, z, x)| ((y + z * x) % 7) as f32).view())?;
    let regularisation = Regularisation {
        alpha: 1.0,
        rho: 1.0,
        z_weight: 1.0,
        sparing: 0.0,
        sharpening: 0.0,
        sample_slices: None,
    };
    let watcher = Watcher { watch: &mut |_, _| false, should_cancel: &|| false };
    let scheme = Scheme::LOCAL.with_count(Some(ITERATIONS));
    let (_, history) = admm::solve_local(worker, volume, &filter, &regularisation, &scheme, None, watcher)?;
    Ok(history.iteration_time.as_secs_f64() / (ITERATIONS * z * y * x) as f64)
}
