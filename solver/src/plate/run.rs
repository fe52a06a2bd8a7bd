//! Working through a plate's tiles.
//!
//! In a pass, the ranks read the scan together, and each back-projects a range of tiles that suits its pace. Then
//! each solves whichever tiles the dealer hands it, without waiting for the others.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lamino_compute_worker::{Block, Result, Variable, Views, Worker};
use lamino_fourier::{Geometry, Shape};

use super::demand::deal;
use super::mosaic::Mosaic;
use super::pieces::Plate;
use super::recall::Projected;
use super::tally::Tally;
use super::tile::TileSolver;
use crate::back_projection::{BackProjector, ResidentPlanes, Route};
use crate::checkpoint::{Checkpoints, TileRecord};
use crate::coarse::Coarse;
use crate::dealer::{TileDealer, TileRequest};
use crate::levels::Levels;
use crate::memory::TileSchedule;
use crate::progress::{History, Hooks, Progress};

/// How a rank gets its tiles, and where it keeps them.
pub(super) struct TileSupply<'a> {
    pub(super) schedule: TileSchedule,
    pub(super) scratch: &'a Path,
    pub(super) dealer: &'a dyn TileDealer,
}

/// One rank's part of a run.
struct Run<'a, 'b> {
    plate: &'a Plate,
    worker: &'a Worker,
    result: &'a Geometry,
    levels: &'a Levels,
    projector: Box<dyn BackProjector>,
    supply: TileSupply<'a>,
    hooks: Hooks<'b>,
    mosaic: Mosaic,
    tally: Tally<'a>,
    /// The back-projections that wait for their turn.
    projected: HashMap<usize, Projected>,
    /// The time that reading the scan would take this rank by itself, if it can take over the tiles of others.
    lone_reading: Option<Duration>,
    has_planes_on_disk: bool,
    has_solved_any: bool,
    history: History,
}

pub(super) fn solve_tiles(
    plate: &Plate,
    worker: &Worker,
    scan: &mut dyn Views,
    (result, levels, unmeasured): (&Geometry, &Levels, Option<&Coarse>),
    supply: TileSupply,
    checkpoints: Option<&mut Checkpoints>,
    hooks: Hooks,
) -> Result<(Mosaic, History)> {
    let tally = Tally::new(plate, worker, checkpoints)?;
    let (resumed, unsolved): (Vec<_>, Vec<_>) = (0..plate.tiles()).partition(|&tile| tally.has(tile));
    let projector = plate.back_projector(None);
    let planes = projector.plane_bytes(worker.communicator().ranks()) as u64;
    let tiles_on_disk =
        supply.schedule.scratch_bytes.map(|bytes| (supply.scratch, bytes.saturating_sub(planes).max(1)));
    let mut run = Run {
        plate,
        worker,
        result,
        levels,
        projector,
        mosaic: Mosaic::new(plate, tiles_on_disk)?,
        supply,
        hooks,
        tally,
        projected: HashMap::new(),
        lone_reading: Some(Duration::ZERO).filter(|_| planes == 0),
        has_planes_on_disk: false,
        has_solved_any: false,
        history: History { resumed_tiles: resumed.len(), ..History::default() },
    };
    run.load(&resumed)?;
    run.solve(scan, unmeasured, &unsolved)?;
    run.finish()
}

impl Run<'_, '_> {
    /// Takes this rank's part of the checkpoint's tiles.
    fn load(&mut self, tiles: &[usize]) -> Result<()> {
        let Some(checkpoints) = &self.tally.checkpoints else { return Ok(()) };
        let most: Vec<_> = deal(self.worker, self.plate.tiles()).iter().map(Range::len).collect();
        let mut shares = self.worker.paced_shares_within(tiles.len(), &most);
        for &tile in &tiles[shares.swap_remove(self.worker.communicator().rank())] {
            let mut values = Block::zeros("a finished tile", self.plate.kept_dim(tile))?;
            checkpoints.load_tile(tile, values.values_mut())?;
            self.mosaic.insert(tile, values)?;
        }
        Ok(())
    }

    fn solve(
        &mut self,
        scan: &mut dyn Views,
        unmeasured: Option<&Coarse>,
        mut unsolved: &[usize],
    ) -> Result<()> {
        // Only a lone rank can leave a tile halfway. Others must meet again first.
        let should_cancel =
            if self.worker.communicator().ranks() == 1 { self.hooks.should_cancel } else { &|| false };
        let mut solver =
            TileSolver::new(self.plate, self.worker, unmeasured, self.supply.schedule.at_once, should_cancel);
        for pass in 1.. {
            let own = self.share_pass(&mut unsolved)?;
            let own = self.start_pass(&solver, scan, own)?;
            let started = Instant::now();
            self.solve_as_dealt(&solver, scan, pass, own)?;
            self.projected.clear();
            solver.release();
            if self.tally.settle()? {
                (self.hooks.observe)(&self.tally.progress());
            }
            self.history.iteration_time += started.elapsed();
            if unsolved.is_empty() || self.history.stopped {
                break;
            }
        }
        Ok(())
    }

    /// The back-projections that this rank has memory for, beside what it holds.
    fn room(&self) -> usize {
        self.supply.schedule.per_pass.saturating_sub(self.projected.len() + self.mosaic.tiles_in_memory())
    }

    /// Takes the next pass's tiles from the `unsolved` ones, and returns this rank's range of them.
    fn share_pass<'t>(&self, unsolved: &mut &'t [usize]) -> Result<&'t [usize]> {
        let communicator = self.worker.communicator();
        let mut rooms = vec![0.0; communicator.ranks()];
        rooms[communicator.rank()] = self.room() as f64;
        communicator.sum(&mut rooms)?;
        let rooms: Vec<_> = rooms.into_iter().map(|room| room as usize).collect();
        let passes = unsolved.len().div_ceil(rooms.iter().sum::<usize>().max(1));
        let (tiles, later) = unsolved.split_at(unsolved.len().div_ceil(passes.max(1)));
        *unsolved = later;
        Ok(&tiles[self.worker.paced_shares_within(tiles.len(), &rooms).swap_remove(communicator.rank())])
    }

    /// Takes the tiles that another run has solved, and back-projects and returns the others.
    fn start_pass(
        &mut self,
        solver: &TileSolver,
        scan: &mut dyn Views,
        tiles: &[usize],
    ) -> Result<Vec<usize>> {
        let mut unsolved = Vec::new();
        for &tile in tiles {
            match solver.recall(tile)? {
                Some(solved) => self.keep(vec![solved])?,
                None => unsolved.push(tile),
            }
        }
        self.project(self.worker, solver, scan, &unsolved)?;
        Ok(unsolved)
    }

    fn solve_as_dealt(
        &mut self,
        solver: &TileSolver,
        scan: &mut dyn Views,
        pass: usize,
        mut unnamed: Vec<usize>,
    ) -> Result<()> {
        let projecting = self.projected.values().map(|projected| projected.cost).max();
        loop {
            let answer = self.supply.dealer.ask(TileRequest {
                pass,
                projected: std::mem::take(&mut unnamed),
                finished: self.tally.take_unreported(),
                at_once: solver.round_len()?,
                room: if projecting.and(self.lone_reading).is_some() { self.room() } else { 0 },
                reading: self.lone_reading.unwrap_or_default(),
                projecting: projecting.unwrap_or_default(),
                stops: self.must_stop(),
            })?;
            if self.tally.learn(&answer.records)? {
                self.show_progress();
            }
            if !self.must_stop() {
                self.solve_dealt(solver, scan, &answer.tiles)?;
            }
            self.tally.notice_requests(self.hooks.should_cancel);
            if answer.is_over {
                return Ok(());
            }
        }
    }

    fn must_stop(&self) -> bool {
        self.history.stopped || self.tally.must_stop()
    }

    fn solve_dealt(&mut self, solver: &TileSolver, scan: &mut dyn Views, tiles: &[usize]) -> Result<()> {
        let taken_over: Vec<_> =
            tiles.iter().copied().filter(|tile| !self.projected.contains_key(tile)).collect();
        if !taken_over.is_empty() {
            self.project(&self.worker.alone(), solver, scan, &taken_over)?;
        }
        for tiles in tiles.chunks(solver.round_len()?) {
            self.has_solved_any = true;
            let mut round: Vec<_> =
                tiles.iter().filter_map(|tile| self.projected.remove_entry(tile)).collect();
            let solved = if self.plate.tiles() == 1 && self.hooks.inspect.is_some() {
                let (tile, projected) = round.remove(0);
                vec![self.solve_only_tile(solver, tile, projected)?]
            } else {
                solver.solve(round)?
            };
            self.keep(solved)?;
        }
        Ok(())
    }

    /// One round would show the caller nothing until the end, so it is shown the tile's iterations.
    fn solve_only_tile(
        &mut self,
        solver: &TileSolver,
        tile: usize,
        projected: Projected,
    ) -> Result<(Block, TileRecord)> {
        let plate = self.plate;
        let mut watch = |progress: &Progress, volume: &Variable| {
            let slice = |z| {
                let mut mosaic = Mosaic::new(plate, None)?;
                mosaic.insert(tile, solver.share(tile, volume)?)?;
                self.levels.slice_so_far(&mosaic, self.result, z)
            };
            let stops = self.hooks.inspect.as_mut().is_some_and(|inspect| inspect(progress, &slice));
            self.history.stopped = stops && progress.iteration < progress.expected;
            stops
        };
        let solved = solver.solve_watched(tile, projected, &mut watch)?;
        if self.history.stopped {
            // A checkpoint holds only finished tiles.
            self.tally.checkpoints = None;
        }
        Ok(solved)
    }

    fn keep(&mut self, solved: Vec<(Block, TileRecord)>) -> Result<()> {
        for (values, record) in solved {
            let tile = record.tile;
            self.tally.add(record, values.values())?;
            self.mosaic.insert(tile, values)?;
        }
        Ok(())
    }

    /// The caller may ask to stop with the tiles so far.
    fn show_progress(&mut self) {
        let progress = self.tally.progress();
        (self.hooks.observe)(&progress);
        let is_due = self.has_solved_any && self.plate.tiles() > 1;
        if let Some(inspect) = self.hooks.inspect.as_mut().filter(|_| is_due) {
            let stops = inspect(&progress, &|z| self.levels.slice_so_far(&self.mosaic, self.result, z));
            self.history.stopped = stops && progress.iteration < progress.expected;
        }
    }

    /// Recalls the tiles' back-projections, and makes those that the archive lacks with the ranks of `readers`.
    fn project(
        &mut self,
        readers: &Worker,
        solver: &TileSolver,
        scan: &mut dyn Views,
        tiles: &[usize],
    ) -> Result<()> {
        let plate = self.plate;
        let archive = self.worker.archive();
        let mut missing = Vec::new();
        for &tile in tiles {
            match plate.recall_projection(archive, &*self.projector, tile)? {
                Some(projected) => drop(self.projected.insert(tile, projected)),
                None => missing.push(tile),
            }
        }
        let blank = |&tile: &usize| plate.blank_target(&*self.projector, tile);
        let mut targets = missing.iter().map(blank).collect::<Result<Vec<_>>>()?;

        let started = Instant::now();
        let mut planes = None;
        if readers.most(targets.len())? > 0 {
            self.find_room_for_planes(readers)?;
            planes = self.planes_beside_tiles(readers, solver, scan)?;
            if planes.is_none() {
                self.lone_reading = self.projector.run(readers, scan, &mut targets)?;
            }
        }
        let cost = started.elapsed() / missing.len().max(1) as u32;
        for (tile, target) in missing.into_iter().zip(targets) {
            let projected = Projected { target, planes: planes.clone(), cost };
            plate.store_projection(archive, tile, &projected)?;
            self.projected.insert(tile, projected);
        }
        Ok(())
    }

    /// Planes on a device that has room for a tile too. Then no sums reach the host, which an archive would need.
    fn planes_beside_tiles(
        &mut self,
        readers: &Worker,
        solver: &TileSolver,
        scan: &mut dyn Views,
    ) -> Result<Option<Arc<ResidentPlanes>>> {
        if self.worker.archive().is_on() {
            return Ok(None);
        }
        let Some(planes) = self.projector.resident_planes(readers, scan)? else { return Ok(None) };
        Ok(solver.has_places()?.then_some(planes))
    }

    /// Planes go to the disk on all ranks if the plan of any says so, or if tiles from an earlier run fill its memory.
    fn find_room_for_planes(&mut self, readers: &Worker) -> Result<()> {
        if self.plate.route == Route::Direct || self.has_planes_on_disk {
            return Ok(());
        }
        let TileSchedule { has_no_room_for_planes, spare_bytes, .. } = self.supply.schedule;
        let Shape { y, x, .. } = self.plate.tile_shape();
        let held = self.projected.len() + self.mosaic.tiles_in_memory();
        let is_full = held as f64 * self.projector.target_bytes(y, x) > spare_bytes.max(0.0);
        self.has_planes_on_disk = readers.most(usize::from(has_no_room_for_planes || is_full))? > 0;
        if self.has_planes_on_disk {
            self.projector = self.plate.back_projector(Some(self.supply.scratch));
        }
        Ok(())
    }

    fn finish(mut self) -> Result<(Mosaic, History)> {
        self.mosaic.learn_owners(self.worker)?;
        self.tally.complete(&mut self.history);
        if self.worker.most(usize::from(self.has_solved_any))? == 0 {
            self.history.resumed = self.history.objective.len();
        }
        Ok((self.mosaic, self.history))
    }
}
