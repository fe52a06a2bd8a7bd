//! Working through a plate's tiles: sharing them among ranks, keeping them in checkpoints, and counting them.

use std::ops::Range;
use std::path::Path;
use std::time::Instant;

use lamino_compute_worker::{Block, Error, Result, Variable, Views, Worker};
use rayon::prelude::*;

use super::Plate;
use super::memory::TileSchedule;
use super::mosaic::Mosaic;
use super::recall::Projected;
use super::stream::{Target, ViewStream};
use super::tile::TileSolver;
use crate::admm::{History, Hooks, Progress};
use crate::checkpoint::{Checkpoints, Sketched, TileRecord};
use crate::unfinished::{Held, Unfinished};

/// The ranges of `count` tiles that the ranks take, in proportion to their shares.
pub(crate) fn deal(worker: &Worker, count: usize) -> Vec<Range<usize>> {
    const WHOLE: usize = 1 << 20;
    let rounded = |place: usize| (place * count + WHOLE / 2) / WHOLE;
    worker.shares(WHOLE).into_iter().map(|share| rounded(share.start)..rounded(share.end)).collect()
}

/// One rank's part of a run.
struct Run<'a, 'b> {
    plate: &'a Plate,
    worker: &'a Worker,
    schedule: TileSchedule,
    checkpoints: Option<&'a mut Checkpoints>,
    hooks: Hooks<'b>,
    mosaic: Mosaic,
    /// The finished tiles of all ranks.
    records: Vec<TileRecord>,
    /// The tiles of this rank whose solutions came from the archive.
    recalled_tiles: usize,
    history: History,
}

impl Plate {
    pub(crate) fn run(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        schedule: TileSchedule,
        scratch: &Path,
        checkpoints: Option<&mut Checkpoints>,
        hooks: Hooks,
    ) -> Result<(Mosaic, History)> {
        let records =
            checkpoints.as_ref().map_or(Vec::new(), |checkpoints| checkpoints.finished_tiles().to_vec());
        let (resumed, unsolved): (Vec<_>, Vec<_>) =
            (0..self.tiles()).partition(|&tile| records.iter().any(|record| record.tile == tile));
        let owners = owners(worker, &resumed, &unsolved);
        let own = |tiles: &[usize]| -> Vec<usize> {
            tiles.iter().copied().filter(|&tile| owners[tile] == worker.communicator().rank()).collect()
        };
        let own_resumed = own(&resumed);
        let own_unsolved = own(&unsolved);

        let scratch = schedule.scratch_bytes.map(|bytes| (scratch, bytes));
        let mosaic = self.mosaic(owners, scratch)?;
        let history = History { resumed_tiles: resumed.len(), ..History::default() };
        let mut run = Run {
            plate: self,
            worker,
            schedule,
            checkpoints,
            hooks,
            mosaic,
            records,
            recalled_tiles: 0,
            history,
        };
        run.load(&own_resumed)?;
        run.solve(scan, &own_unsolved)?;
        let solved_any = worker.most(own_unsolved.len() - run.recalled_tiles)? > 0;
        Ok(run.finish(solved_any))
    }

    fn mosaic(&self, owners: Vec<usize>, scratch: Option<(&Path, u64)>) -> Result<Mosaic> {
        let shape = self.geometry.shape();
        let corner = [((shape.y - 1) / 2) as f64, -((shape.x / 2) as f64)];
        Mosaic::new(&self.tiling, &self.slab, corner, owners, scratch)
    }

    /// The attenuation that the plate lacks, judged by so many finished tiles with this sum.
    fn missing_level(&self, tiles: usize, sum: f64) -> f32 {
        let shape = self.geometry.shape();
        let area = (shape.y * shape.x) as f64 * (tiles as f64 / self.tiles() as f64);
        ((self.column_sum - sum / area) / self.slab.thickness()) as f32
    }
}

/// The rank of each tile. The ranks share the work that is left, and then even out what they hold.
fn owners(worker: &Worker, resumed: &[usize], unsolved: &[usize]) -> Vec<usize> {
    let mut owners = vec![0; resumed.len() + unsolved.len()];
    let mut resumed = resumed.iter();
    let in_all = deal(worker, owners.len());
    let mut spare = Vec::new();
    for (rank, (share, in_all)) in deal(worker, unsolved.len()).into_iter().zip(in_all).enumerate() {
        spare.push(in_all.len().saturating_sub(share.len()));
        for &tile in &unsolved[share] {
            owners[tile] = rank;
        }
    }
    for (rank, spare) in spare.into_iter().enumerate() {
        for &tile in resumed.by_ref().take(spare) {
            owners[tile] = rank;
        }
    }
    owners
}

/// The sums are added in the order of the tiles, so that the order of their solving changes no bit.
fn level(plate: &Plate, records: &[TileRecord]) -> f32 {
    let mut sums: Vec<_> = records.iter().map(|record| (record.tile, record.sum)).collect();
    sums.sort_by_key(|&(tile, _)| tile);
    plate.missing_level(sums.len(), sums.iter().map(|(_, sum)| sum).sum())
}

type Solved = (Block, TileRecord);

/// The tiles that another run has solved, and the numbers of the others.
fn recall_tiles(solver: &TileSolver, tiles: &[usize]) -> Result<(Vec<Solved>, Vec<usize>)> {
    let mut recalled = Vec::new();
    let mut unsolved = Vec::new();
    for &tile in tiles {
        match solver.recall(tile)? {
            Some(solved) => recalled.push(solved),
            None => unsolved.push(tile),
        }
    }
    Ok((recalled, unsolved))
}

impl Run<'_, '_> {
    fn load(&mut self, tiles: &[usize]) -> Result<()> {
        let Some(checkpoints) = &self.checkpoints else { return Ok(()) };
        for &tile in tiles {
            let mut values = Block::zeros("a finished tile", self.plate.kept_dim(tile))?;
            checkpoints.load_tile(tile, values.values_mut())?;
            self.mosaic.insert(tile, values)?;
        }
        Ok(())
    }

    fn solve(&mut self, scan: &mut dyn Views, tiles: &[usize]) -> Result<()> {
        let TileSchedule { per_pass, at_once, .. } = self.schedule;
        let stream = self.plate.stream();
        // Only a lone rank can leave a tile halfway. Others must stay in step until the round ends.
        let should_cancel =
            if self.worker.communicator().ranks() == 1 { self.hooks.should_cancel } else { &|| false };
        let solver = TileSolver::new(self.plate, self.worker, at_once, should_cancel)?;
        // Even with nothing left to solve, the scan is read to see that it is the checkpoint's.
        let passes = self.worker.most(tiles.len().div_ceil(per_pass))?.max(1);
        let mut tiles = tiles.chunks(per_pass);
        for pass in 0..passes {
            let tiles = tiles.next().unwrap_or_default();
            let (recalled, tiles) = recall_tiles(&solver, tiles)?;
            let projected = self.project(&stream, scan, &tiles, pass == 0)?;
            if self.worker.most(recalled.len())? > 0 {
                self.recalled_tiles += recalled.len();
                self.end_round(recalled)?;
            }
            let mut waiting = tiles.iter().copied().zip(projected);
            let started = Instant::now();
            for _ in 0..self.worker.most(tiles.len().div_ceil(at_once))? {
                let round: Vec<_> = waiting.by_ref().take(at_once).collect();
                if self.plate.tiles() == 1 && self.hooks.inspect.is_some() {
                    self.solve_only_tile(&solver, round)?;
                    continue;
                }
                let solved = round.into_par_iter().map(|(tile, projected)| solver.solve(tile, projected));
                self.end_round(solved.collect::<Result<_>>()?)?;
                if self.inspect_tiles() {
                    break;
                }
            }
            self.history.iteration_time += started.elapsed();
            if self.history.stopped {
                break;
            }
        }
        Ok(())
    }

    /// One round would show the caller nothing until the end, so it is shown the tile's iterations.
    fn solve_only_tile(&mut self, solver: &TileSolver, mut round: Vec<(usize, Projected)>) -> Result<()> {
        let plate = self.plate;
        let (tile, projected) = round.pop().expect("a lone rank's rounds are not empty");
        let mut watch = |progress: &Progress, volume: &Variable| {
            let as_mosaic = || {
                let (values, sum) = solver.share(tile, volume)?;
                let mut mosaic = plate.mosaic(vec![0], None)?;
                mosaic.insert(tile, values)?;
                mosaic.level = plate.missing_level(1, sum);
                Ok(mosaic)
            };
            let volume = Unfinished(Held::OnlyTile(&as_mosaic));
            let stops = self.hooks.inspect.as_mut().is_some_and(|inspect| inspect(progress, &volume));
            self.history.stopped = stops && progress.iteration < progress.expected;
            stops
        };
        let solved = solver.solve_watched(tile, projected, &mut watch)?;
        if self.history.stopped {
            // A checkpoint holds only finished tiles.
            self.checkpoints = None;
        }
        self.end_round(vec![solved])
    }

    /// Returns whether the caller wants to stop with the tiles so far.
    fn inspect_tiles(&mut self) -> bool {
        let progress = self.progress();
        let Some(inspect) = &mut self.hooks.inspect else { return false };
        self.mosaic.level = level(self.plate, &self.records);
        let stops = inspect(&progress, &Unfinished(Held::Tiles(&self.mosaic)));
        self.history.stopped = stops && progress.iteration < progress.expected;
        self.history.stopped
    }

    /// Recalls the tiles' back-projections, and makes those that the archive lacks.
    fn project(
        &mut self,
        stream: &ViewStream,
        scan: &mut dyn Views,
        tiles: &[usize],
        is_first: bool,
    ) -> Result<Vec<Projected>> {
        let plate = self.plate;
        let archive = self.worker.archive();
        let recall = |&tile: &usize| plate.recall_projection(archive, stream, tile);
        let mut projected = tiles.iter().map(recall).collect::<Result<Vec<_>>>()?;
        let missing: Vec<_> = (0..tiles.len()).filter(|&at| projected[at].is_none()).collect();
        let blank = |&at: &usize| plate.blank_target(stream, tiles[at]);
        let mut targets = missing.iter().map(blank).collect::<Result<Vec<_>>>()?;

        let started = Instant::now();
        self.back_project(stream, scan, &mut targets, is_first)?;
        let cost = started.elapsed() / missing.len().max(1) as u32;
        for (at, target) in missing.into_iter().zip(targets) {
            plate.store_projection(archive, tiles[at], projected[at].insert(Projected { target, cost }))?;
        }
        Ok(projected.into_iter().flatten().collect())
    }

    fn back_project(
        &mut self,
        stream: &ViewStream,
        scan: &mut dyn Views,
        targets: &mut [Target],
        is_first: bool,
    ) -> Result<()> {
        match &mut self.checkpoints {
            Some(checkpoints) if is_first => {
                let mut scan = Sketched::new(scan, &self.plate.geometry);
                stream.run(self.worker, &mut scan, targets)?;
                checkpoints.recognise(scan.finish(self.worker)?)
            }
            _ if self.worker.most(targets.len())? == 0 => Ok(()),
            _ => stream.run(self.worker, scan, targets),
        }
    }

    fn end_round(&mut self, solved: Vec<Solved>) -> Result<()> {
        let own: Vec<_> = solved.iter().map(|(_, record)| record).collect();
        let garbled = |error: serde_json::Error| Error::Failed(error.into());
        for text in self.worker.communicator().gather(&serde_json::to_string(&own).map_err(garbled)?)? {
            self.records.extend(serde_json::from_str::<Vec<TileRecord>>(&text).map_err(garbled)?);
        }
        let is_last = self.records.len() == self.plate.tiles();
        if self.worker.most(usize::from((self.hooks.should_cancel)()))? > 0 {
            return Err(Error::Cancelled);
        }
        if let Some(checkpoints) = &mut self.checkpoints {
            let fresh: Vec<_> =
                solved.iter().map(|(values, record)| (record.tile, values.values())).collect();
            match checkpoints.save_tiles(self.worker, &fresh, &self.records)? {
                // The volume is finished, and worth more than its checkpoint.
                Some(failure) if is_last => self.history.checkpoint_failure = Some(failure),
                Some(failure) => return Err(Error::Failed(failure.into())),
                None => {}
            }
        }
        for (values, record) in solved {
            self.mosaic.insert(record.tile, values)?;
        }
        let progress = self.progress();
        (self.hooks.observe)(&progress);
        Ok(())
    }

    fn progress(&self) -> Progress {
        Progress {
            iteration: self.records.len(),
            expected: self.plate.tiles(),
            objective: self.records.iter().filter_map(|record| record.objective.last()).sum(),
            counts_tiles: true,
        }
    }

    fn finish(mut self, solved_any: bool) -> (Mosaic, History) {
        self.records.sort_by_key(|record| record.tile);
        let records = &self.records;
        let iterations = records.iter().map(|record| record.objective.len()).max().unwrap_or(0);
        // A tile that has converged keeps its last objective.
        let objective_after = |iteration: usize| {
            records
                .iter()
                .filter_map(|record| record.objective.get(iteration).or(record.objective.last()))
                .sum()
        };
        self.history.objective = (0..iterations).map(objective_after).collect();
        self.history.converged = !self.history.stopped && records.iter().all(|record| record.converged);
        if !solved_any {
            self.history.resumed = iterations;
        }

        self.mosaic.level = level(self.plate, records);
        (self.mosaic, self.history)
    }
}
