//! A small FBP that is solved in one piece on the CPU.

use lamino_compute_worker::{CosineFilter, Cpu, Result, SlabAccess, Worker, sweep};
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

    pub fn solve(&self, cpu: &Cpu, regularisation: &Regularisation, scheme: &Scheme) -> Result<Array3<f32>> {
        let worker = &Worker::new(cpu.clone());
        let (y, z, x) = self.fbp.dim();
        let response = Response::new(self.geometry, self.noise, regularisation.sharpening, z);
        let fill = |lateral, values: &mut [f32]| response.fill(lateral, values);
        let filter =
            CosineFilter::from_eigenvalues(cpu.isa(), Shape::new(z, y, x), regularisation.z_weight, fill);
        let volume = worker.variable("u", [y, z, x])?;
        sweep("load", [volume.to(SlabAccess::Write)], |_, [mut slab]| {
            slab.view_mut().outer_iter_mut().into_par_iter().enumerate().for_each(|(row, lines)| {
                aperture::sharpen(self.fbp, row, regularisation.sharpening as f32, lines);
            });
            Ok(())
        })?;
        let watcher = Watcher { watch: &mut |_, _| false, should_cancel: &|| false };
        let (volume, _) = admm::solve_local(worker, volume, &filter, regularisation, scheme, None, watcher)?;
        Ok(volume.to_block()?.view().to_owned())
    }
}
