//! Solving one tile.

use std::sync::Mutex;

use lamino_compute_worker::{Block, CosineFilter, Result, SlabAccess, Variable, Worker, sweep};
use ndarray::{ArrayView1, ArrayView3, Zip, s};
use rayon::prelude::*;

use super::aperture;
use super::piece::VOLUMES_ON_DEVICE;
use super::pieces::Plate;
use super::recall::Projected;
use super::response::Response;
use crate::admm::{self, Watcher};
use crate::checkpoint::TileRecord;
use crate::coarse::Coarse;
use crate::progress::{History, Progress};
use crate::reuse::{Problem, Reuse};

/// A round ends when its slowest tile does, so each place on a device gets several.
const TILES_PER_PLACE: usize = 4;

/// What all tiles of a plate share.
pub(super) struct TileSolver<'a> {
    plate: &'a Plate,
    /// The rank's.
    worker: &'a Worker,
    /// A worker for each tile that is solved at once on the CPU.
    on_cpu: Vec<Worker>,
    filter: CosineFilter,
    /// What the guide adds to the back-projection.
    unmeasured: Option<&'a Coarse>,
    should_cancel: &'a (dyn Fn() -> bool + Sync),
}

impl<'a> TileSolver<'a> {
    pub(super) fn new(
        plate: &'a Plate,
        worker: &'a Worker,
        unmeasured: Option<&'a Coarse>,
        at_once: usize,
        should_cancel: &'a (dyn Fn() -> bool + Sync),
    ) -> Self {
        let cpu = worker.cpu();
        let shape = plate.tile_shape();
        let response = Response::new(&plate.geometry, &plate.noise, plate.regularisation.sharpening, shape.z);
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
        let on_cpu = (0..at_once).map(|_| Worker::recycling(cpu.clone())).collect();
        Self { plate, worker, on_cpu, filter, unmeasured, should_cancel }
    }

    /// Frees the memory that it keeps from one tile to the next.
    pub(super) fn release(&mut self) {
        self.on_cpu.fill_with(|| Worker::recycling(self.worker.cpu().clone()));
    }

    fn reuse<'w>(&'w self, worker: &'w Worker, tile: usize) -> Option<Reuse<'w>> {
        let plate = self.plate;
        let problem = Problem {
            inputs: &(plate, tile),
            place: &(plate.tiling.corner(tile), plate.regularisation.z_weight),
            shape: plate.tile_shape(),
            first_slice: plate.first_slice(tile),
            alpha: plate.regularisation.alpha,
        };
        plate.scheme.uses_archive().then(|| Reuse::new(self.worker.archive(), worker, problem))?
    }

    /// What [`Self::solve`] gave in another run.
    pub(super) fn recall(&self, tile: usize) -> Result<Option<(Block, TileRecord)>> {
        let worker = Worker::new(self.worker.cpu().clone());
        let Some(reuse) = self.reuse(&worker, tile) else { return Ok(None) };
        reuse
            .solution()?
            .map(|(volume, history)| self.finish(tile, &volume, history, self.blank_share(tile)?))
            .transpose()
    }

    /// A worker for each tile that the rank's device can hold at once.
    fn places(&self) -> Result<Vec<Worker>> {
        self.worker.for_tiles(self.plate.tile_shape(), VOLUMES_ON_DEVICE, self.plate.tiles())
    }

    /// Once there are any, the device keeps them until it back-projects again.
    pub(super) fn has_places(&self) -> Result<bool> {
        // A lone worker's notes are dropped: there may be places once the planes have gone.
        let worker = self.worker.alone();
        Ok(!worker.for_tiles(self.plate.tile_shape(), VOLUMES_ON_DEVICE, self.plate.tiles())?.is_empty())
    }

    /// The tiles that [`Self::solve`] is best given at once.
    pub(super) fn round_len(&self) -> Result<usize> {
        Ok(match self.places()?.len() {
            0 => self.on_cpu.len(),
            places => TILES_PER_PLACE * places,
        })
    }

    /// Each tile's share of the voxels that it adds to, indexed (z, y, x). A tile goes to whichever place is free.
    pub(super) fn solve(&self, tiles: Vec<(usize, Projected)>) -> Result<Vec<(Block, TileRecord)>> {
        let on_device = self.places()?;
        let places = if on_device.is_empty() { &self.on_cpu } else { &on_device };
        let count = places.len();
        // They are taken in order too, so that few threads still serve different cards.
        let places = Mutex::new(places.iter());
        let waiting = Mutex::new(tiles.into_iter());
        let work_through = |_| {
            let place = take(&places).expect("there is a place for each task");
            let solve = |(tile, projected)| self.solve_on(place, count, tile, projected, &mut |_, _| false);
            std::iter::from_fn(|| take(&waiting)).map(solve).collect::<Result<Vec<_>>>()
        };
        let solved = (0..count).into_par_iter().with_max_len(1).map(work_through);
        let mut solved: Vec<_> = solved.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        solved.sort_by_key(|(_, record)| record.tile);
        Ok(solved)
    }

    /// [`Self::solve`] for one tile, which shows `watch` each iteration and stops when it returns true.
    pub(super) fn solve_watched(
        &self,
        tile: usize,
        projected: Projected,
        watch: &mut dyn FnMut(&Progress, &Variable) -> bool,
    ) -> Result<(Block, TileRecord)> {
        let place = self.places()?.pop().unwrap_or_else(|| Worker::new(self.worker.cpu().clone()));
        self.solve_on(&place, 1, tile, projected, watch)
    }

    fn solve_on(
        &self,
        worker: &Worker,
        at_once: usize,
        tile: usize,
        projected: Projected,
        watch: &mut dyn FnMut(&Progress, &Variable) -> bool,
    ) -> Result<(Block, TileRecord)> {
        let plate = self.plate;
        let reuse = self.reuse(worker, tile).map(|reuse| reuse.of_tile(projected.cost, at_once));
        let fbp = self.load(worker, &projected)?;
        let watcher = Watcher { watch, should_cancel: self.should_cancel };
        let (volume, history) = admm::solve_local(
            worker,
            fbp,
            &self.filter,
            &plate.regularisation,
            &plate.scheme,
            reuse,
            watcher,
        )?;
        worker.release();
        // The finished tile takes the place of its back-projection.
        self.finish(tile, &volume, history, projected.target.sums.reshaped(plate.kept_dim(tile)))
    }

    fn finish(
        &self,
        tile: usize,
        volume: &Variable,
        history: History,
        kept: Block,
    ) -> Result<(Block, TileRecord)> {
        let record = TileRecord { tile, objective: history.objective, converged: history.converged };
        Ok((self.share_into(tile, volume, kept)?, record))
    }

    /// What a tile adds to the voxels. Only that need leave a device.
    pub(super) fn share(&self, tile: usize, volume: &Variable) -> Result<Block> {
        self.share_into(tile, volume, self.blank_share(tile)?)
    }

    fn blank_share(&self, tile: usize) -> Result<Block> {
        Block::zeros("a finished tile", self.plate.kept_dim(tile))
    }

    fn share_into(&self, tile: usize, volume: &Variable, mut kept: Block) -> Result<Block> {
        let [y, _] = self.plate.tiling.place(tile);
        let [rows, _] = self.plate.tiling.kept(tile);
        let first_row = (rows.start as isize - self.plate.tiling.y.start(y)) as usize;
        let part = [first_row..first_row + rows.len(), self.plate.kept_slices.clone()];
        volume.with_part(part, |solved| self.keep(tile, solved, &mut kept))?;
        Ok(kept)
    }

    fn load<'w>(&self, worker: &'w Worker, projected: &Projected) -> Result<Variable<'w>> {
        let Projected { target, planes, .. } = projected;
        let shape = self.plate.tile_shape();
        let [first_y, first_x] = target.patch.corner;
        let first_z = self.plate.geometry.slices().start + target.patch.rise as isize;
        let sharpening = self.plate.regularisation.sharpening as f32;
        if let Some(planes) = planes {
            let added = self.unmeasured.map(|coarse| coarse.around([first_y, first_z, first_x], shape));
            return worker.tile_on_device(planes.send(worker, target)?, sharpening, added.as_ref());
        }
        let fbp = worker.variable("u", [shape.y, shape.z, shape.x])?;
        sweep("load", [fbp.to(SlabAccess::Write)], |rows, [mut slab]| {
            let mut voxels = slab.view_mut();
            voxels.outer_iter_mut().into_par_iter().zip(rows).for_each(|(mut voxels, y)| {
                aperture::sharpen(target.sums.view(), y, sharpening, voxels.view_mut());
                if let Some(unmeasured) = self.unmeasured {
                    unmeasured.add_to(first_y - y as isize, [first_z, first_x], voxels);
                }
            });
            Ok(())
        })?;
        Ok(fbp)
    }

    /// Fills `kept` from the rows and slices that are kept of a solved tile.
    fn keep(&self, tile: usize, solved: ArrayView3<f32>, kept: &mut Block) {
        let tiling = &self.plate.tiling;
        let [y, x] = tiling.place(tile);
        let [_, columns] = tiling.kept(tile);
        let first_column = (columns.start as isize - tiling.x.start(x)) as usize;
        let row_shares = tiling.y.shares(y);
        let column_shares = tiling.x.shares(x);

        kept.view_mut().outer_iter_mut().into_par_iter().enumerate().for_each(|(z, mut slice)| {
            for ((mut line, row), row_share) in slice.outer_iter_mut().zip(0_usize..).zip(&row_shares) {
                let values = solved.slice(s![row, z, first_column..first_column + columns.len()]);
                Zip::from(&mut line)
                    .and(values)
                    .and(ArrayView1::from(&column_shares))
                    .for_each(|kept, value, column_share| *kept = value * (row_share * column_share));
            }
        });
    }
}

fn take<T>(shared: &Mutex<impl Iterator<Item = T>>) -> Option<T> {
    shared.lock().expect("nothing panics under this lock").next()
}
