//! A small FBP that is solved in one piece.

use lamino_compute_worker::{CosineFilter, Result, SlabAccess, Variable, Worker, sweep};
use lamino_findings::Noise;
use lamino_fourier::{Geometry, Shape, bytes};
use ndarray::{Array3, ArrayView3};
use rayon::prelude::*;

use super::aperture;
use super::response::Response;
use crate::admm::{self, Watcher};
use crate::recipe::{Regularisation, Scheme};

/// What ADMM holds: `u`, the gradient, the field and half a volume of eigenvalues.
pub(super) const SOLVER_VOLUMES: f64 = 5.5;

/// The state's five, and the volume of a start.
pub(super) const VOLUMES_ON_DEVICE: usize = 6;

/// Fewer voxels take the CPU less time than a device needs for its plans.
const FEWEST_FOR_DEVICE: usize = 1 << 20;

pub struct Piece<'a> {
    /// Indexed (y, z, x), with sides that the cosine transform need not extend.
    pub fbp: ArrayView3<'a, f32>,
    /// Of the views that made it.
    pub geometry: &'a Geometry,
    /// In pixels as large as its voxels.
    pub noise: &'a Noise,
}

impl Piece<'_> {
    /// The memory of solving one with these sides, beside its FBP.
    pub fn bytes(dim: [usize; 3]) -> f64 {
        (SOLVER_VOLUMES + 1.0) * bytes(dim)
    }

    /// It needs no other rank. A lone rank's device solves a large one.
    pub fn solve(
        &self,
        worker: &Worker,
        regularisation: &Regularisation,
        scheme: &Scheme,
    ) -> Result<Array3<f32>> {
        let cpu = worker.cpu();
        let (y, z, x) = self.fbp.dim();
        let shape = Shape::new(z, y, x);
        let response = Response::new(self.geometry, self.noise, regularisation.sharpening, z);
        let fill = |lateral, values: &mut [f32]| response.fill(lateral, values);
        let filter = CosineFilter::from_eigenvalues(cpu.isa(), shape, regularisation.z_weight, fill);
        let wants_device = self.fbp.len() >= FEWEST_FOR_DEVICE && !worker.device_rooms().is_empty();
        let on_device =
            if wants_device { worker.alone().for_tiles(shape, VOLUMES_ON_DEVICE, 1)?.pop() } else { None };
        let on_cpu = Worker::new(cpu.clone());
        let sharpening = regularisation.sharpening as f32;
        let data = match &on_device {
            Some(worker) => self.load_on_device(worker, sharpening)?,
            None => self.load(&on_cpu, sharpening)?,
        };
        let worker = on_device.as_ref().unwrap_or(&on_cpu);
        let watcher = Watcher { watch: &mut |_, _| false, should_cancel: &|| false };
        let (volume, _) = admm::solve_local(worker, data, &filter, regularisation, scheme, None, watcher)?;
        Ok(volume.to_block()?.view().to_owned())
    }

    fn load<'w>(&self, worker: &'w Worker, sharpening: f32) -> Result<Variable<'w>> {
        let data = worker.variable("u", self.fbp.dim().into())?;
        sweep("load", [data.to(SlabAccess::Write)], |_, [mut slab]| {
            slab.view_mut().outer_iter_mut().into_par_iter().enumerate().for_each(|(row, lines)| {
                aperture::sharpen(self.fbp, row, sharpening, lines);
            });
            Ok(())
        })?;
        Ok(data)
    }

    fn load_on_device<'w>(&self, worker: &'w Worker, sharpening: f32) -> Result<Variable<'w>> {
        let fbp = worker.variable("the back-projection", self.fbp.dim().into())?;
        fbp.assign(self.fbp)?;
        worker.tile_on_device(fbp, sharpening, None)
    }
}
