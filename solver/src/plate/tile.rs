//! Solving one tile.

use lamino_compute_worker::archive::Archive;
use lamino_compute_worker::{Block, Cpu, Result, SlabAccess, Variable, Worker, sweep};
use ndarray::{ArrayView1, ArrayView3, Axis, Zip, s};
use rayon::prelude::*;

use super::coarse::Coarse;
use super::recall::Projected;
use super::response::Response;
use super::stream::Target;
use super::{Plate, air_levels};
use crate::admm::{self, CosineFilter, History, Hooks, Progress};
use crate::checkpoint::TileRecord;
use crate::reuse::{Problem, Reuse};
use crate::unfinished::{Held, Unfinished};

/// What all tiles of a plate share.
pub(super) struct TileSolver<'a> {
    plate: &'a Plate,
    cpu: Cpu,
    archive: &'a Archive,
    /// The tiles that are solved at once.
    at_once: usize,
    filter: CosineFilter,
    /// What the guide adds to the back-projection.
    unmeasured: Option<Coarse>,
    should_cancel: &'a (dyn Fn() -> bool + Sync),
}

impl<'a> TileSolver<'a> {
    /// Solves the guide, if the plate has one.
    pub(super) fn new(
        plate: &'a Plate,
        worker: &'a Worker,
        at_once: usize,
        should_cancel: &'a (dyn Fn() -> bool + Sync),
    ) -> Result<Self> {
        let cpu = worker.cpu();
        let solve = |guide: &super::Guide| {
            guide.solve(&Worker::new(cpu.clone()), &plate.geometry, &plate.regularisation)
        };
        let unmeasured = plate.guide.as_ref().map(solve).transpose()?;
        let shape = plate.tile_shape();
        let response = Response::new(&plate.geometry, shape.z);
        let filter = CosineFilter::from_eigenvalues(
            cpu.isa(),
            shape,
            plate.regularisation.z_weight,
            |lateral, values| {
                response.fill(lateral, values);
                if let Some(guide) = &plate.guide {
                    let weight = response.highest() * guide.weight(lateral, shape.y.min(shape.x));
                    for value in values.iter_mut().take((guide.band() * shape.z as f32).ceil() as usize) {
                        *value = value.max(weight);
                    }
                }
            },
        );
        Ok(Self {
            plate,
            cpu: cpu.clone(),
            archive: worker.archive(),
            at_once,
            filter,
            unmeasured,
            should_cancel,
        })
    }

    fn reuse<'w>(&'w self, worker: &'w Worker, tile: usize) -> Option<Reuse<'w>> {
        let plate = self.plate;
        let problem = Problem {
            inputs: &(plate, tile),
            place: &(plate.tiling.corner(tile), plate.regularisation.z_weight),
            shape: plate.tile_shape(),
            first_slice: plate.geometry.slices().start,
            alpha: plate.regularisation.alpha,
        };
        plate.iterations.is_none().then(|| Reuse::new(self.archive, worker, problem))?
    }

    /// What [`Self::solve`] gave in another run.
    pub(super) fn recall(&self, tile: usize) -> Result<Option<(Block, TileRecord)>> {
        let worker = Worker::new(self.cpu.clone());
        let Some(reuse) = self.reuse(&worker, tile) else { return Ok(None) };
        reuse.solution()?.map(|(volume, history)| self.finish(tile, &volume, history)).transpose()
    }

    /// The tile's share of the voxels that it adds to, indexed (z, y, x).
    pub(super) fn solve(&self, tile: usize, projected: Projected) -> Result<(Block, TileRecord)> {
        self.solve_watched(tile, projected, &mut |_, _| false)
    }

    /// [`Self::solve`], which shows `watch` each iteration and stops when it returns true.
    pub(super) fn solve_watched(
        &self,
        tile: usize,
        projected: Projected,
        watch: &mut dyn FnMut(&Progress, &Variable) -> bool,
    ) -> Result<(Block, TileRecord)> {
        let inspect = &mut |progress: &Progress, volume: &Unfinished| match volume.0 {
            Held::Variable(volume) => watch(progress, volume),
            _ => false,
        };
        let plate = self.plate;
        let worker = Worker::new(self.cpu.clone());
        let reuse = self.reuse(&worker, tile).map(|reuse| reuse.of_tile(projected.cost, self.at_once));
        let fbp = self.load(&worker, projected.target)?;
        let hooks = Hooks { observe: &mut |_| {}, should_cancel: self.should_cancel, inspect: Some(inspect) };
        let (volume, history) = admm::solve_local(
            &worker,
            fbp,
            &self.filter,
            &plate.regularisation,
            plate.iterations,
            reuse,
            hooks,
        )?;
        worker.release();
        self.finish(tile, &volume, history)
    }

    fn finish(&self, tile: usize, volume: &Variable, history: History) -> Result<(Block, TileRecord)> {
        let (kept, sum) = self.share(tile, volume)?;
        Ok((kept, TileRecord { tile, objective: history.objective, converged: history.converged, sum }))
    }

    /// What a tile adds to the voxels, and the sum of that.
    pub(super) fn share(&self, tile: usize, volume: &Variable) -> Result<(Block, f64)> {
        let mut kept = Block::zeros("a finished tile", self.plate.kept_dim(tile))?;
        let mut sum = 0.0;
        // A lone worker holds a variable as one slab.
        sweep("keep", [volume.to(SlabAccess::Read)], |_, [slab]| {
            sum = self.keep(tile, slab.view(), &mut kept);
            Ok(())
        })?;
        Ok((kept, sum))
    }

    fn load<'w>(&self, worker: &'w Worker, target: Target) -> Result<Variable<'w>> {
        let shape = self.plate.tile_shape();
        let [first_y, first_x] = target.patch.corner;
        let first_z = self.plate.geometry.slices().start;
        let fbp = worker.variable("u", [shape.y, shape.z, shape.x])?;
        sweep("load", [fbp.to(SlabAccess::Write)], |rows, [mut slab]| {
            let sums = target.sums.view().slice_move(s![rows.clone(), .., ..]);
            let mut voxels = slab.view_mut();
            voxels.outer_iter_mut().into_par_iter().zip(sums.outer_iter()).zip(rows).for_each(
                |((mut voxels, sums), y)| {
                    // In strips, so that the transposition stays in cache.
                    for (mut voxels, sums) in
                        voxels.axis_chunks_iter_mut(Axis(1), 32).zip(sums.axis_chunks_iter(Axis(0), 32))
                    {
                        voxels.assign(&sums.t());
                    }
                    if let Some(unmeasured) = &self.unmeasured {
                        unmeasured.add_to(first_y - y as isize, [first_z, first_x], voxels);
                    }
                },
            );
            Ok(())
        })?;
        Ok(fbp)
    }

    /// Fills `kept` from a solved tile, and returns its sum.
    fn keep(&self, tile: usize, solved: ArrayView3<f32>, kept: &mut Block) -> f64 {
        let tiling = &self.plate.tiling;
        let [y, x] = tiling.place(tile);
        let [rows, columns] = tiling.kept(tile);
        let first_row = (rows.start as isize - tiling.y.start(y)) as usize;
        let first_column = (columns.start as isize - tiling.x.start(x)) as usize;
        let row_shares = tiling.y.shares(y);
        let column_shares = tiling.x.shares(x);
        let sample = self.plate.sample_slices();
        let air = match self.plate.guide {
            Some(_) => vec![0.0; solved.len_of(Axis(1))],
            None => air_levels(solved, &sample),
        };

        let mut kept = kept.view_mut();
        let slices = kept.outer_iter_mut().into_par_iter().zip(sample);
        let sums: Vec<f64> = slices
            .map(|(mut slice, z)| {
                let mut sum = 0.0;
                for ((mut line, row), row_share) in slice.outer_iter_mut().zip(first_row..).zip(&row_shares) {
                    let values = solved.slice(s![row, z, first_column..first_column + columns.len()]);
                    Zip::from(&mut line).and(values).and(ArrayView1::from(&column_shares)).for_each(
                        |kept, value, column_share| *kept = (value - air[z]) * (row_share * column_share),
                    );
                    sum += f64::from(line.sum());
                }
                sum
            })
            .collect();
        sums.iter().sum()
    }
}
