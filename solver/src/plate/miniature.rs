//! How long a plate will take, from timing a little of each step on this machine.

use std::time::Instant;

use lamino_compute_worker::{Result, Worker};
use lamino_fourier::direct::{BLOCK_ROWS, VIEWS_AT_ONCE};
use lamino_fourier::{Geometry, Shape};
use ndarray::Array3;

use super::Plate;
use super::stream::ViewStream;
use crate::admm::{self, CosineFilter, Hooks, Regularisation, USUAL_LOCAL_ITERATIONS};

const MINIATURE: Shape = Shape { z: 96, y: 128, x: 160 };
const ITERATIONS: usize = 3;

impl Plate {
    pub(crate) fn expected_iterations(&self) -> usize {
        self.iterations.unwrap_or(USUAL_LOCAL_ITERATIONS)
    }

    /// The seconds that one rank would take for all tiles.
    pub(crate) fn expected_seconds(&self, worker: &Worker) -> Result<f64> {
        let shape = self.tile_shape();
        let voxels = (self.tiles() * shape.z * shape.y * shape.x) as f64;
        let views = self.geometry.angles().len() as f64;
        Ok(voxels
            * (views * self.seconds_per_view(worker)?
                + self.expected_iterations() as f64 * seconds_per_iteration(worker)?))
    }

    /// For one voxel.
    fn seconds_per_view(&self, worker: &Worker) -> Result<f64> {
        let rows = 2 * BLOCK_ROWS * rayon::current_num_threads();
        let angles: Vec<_> = (0..4 * VIEWS_AT_ONCE).map(|view| 5.0 * view as f64).collect();
        let side = MINIATURE.x;
        let geometry = Geometry::new(
            MINIATURE,
            side,
            side,
            &angles,
            self.geometry.tilt().to_degrees(),
            (side / 2) as f64,
        )?;
        let stream = ViewStream::new(&geometry, true, 0.0, 1, geometry.slices(), side as f64);
        let scan = Array3::ones(geometry.views_dim());
        let corner = [rows as isize / 2, -(side as isize) / 2];
        let mut targets = [stream.target(corner, rows, side)?, stream.target(corner, rows, side)?];
        let started = Instant::now();
        stream.run(worker, &mut scan.view(), &mut targets)?;
        Ok(started.elapsed().as_secs_f64()
            / (targets.len() * rows * side * MINIATURE.z * angles.len()) as f64)
    }
}

/// For one voxel.
fn seconds_per_iteration(worker: &Worker) -> Result<f64> {
    let Shape { z, y, x } = MINIATURE;
    let filter =
        CosineFilter::from_eigenvalues(worker.cpu().isa(), MINIATURE, 1.0, |_, values| values.fill(1.0));
    let volume = worker.variable("u", [y, z, x])?;
    volume.assign(Array3::from_shape_fn((y, z, x), |(y, z, x)| ((y + z * x) % 7) as f32).view())?;
    let regularisation = Regularisation { alpha: 1.0, rho: 1.0, z_weight: 1.0, sample_slices: None };
    let hooks = Hooks { observe: &mut |_| {}, should_cancel: &|| false, inspect: None };
    let (_, history) =
        admm::solve_local(worker, volume, &filter, &regularisation, Some(ITERATIONS), None, hooks)?;
    Ok(history.iteration_time.as_secs_f64() / (ITERATIONS * z * y * x) as f64)
}
