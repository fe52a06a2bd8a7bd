//! Which tiles are finished, on any rank, and whether the run is to go on. Checkpoints follow it.

use std::collections::{BTreeMap, BTreeSet};

use lamino_compute_worker::{Error, Result, Worker};
use serde::{Deserialize, Serialize};

use super::pieces::Plate;
use crate::checkpoint::{Checkpoints, TileRecord};
use crate::progress::{History, Progress};

/// What ranks tell each other of a tile.
#[derive(Clone, Serialize, Deserialize)]
struct FinishedTile {
    record: TileRecord,
    /// Whether writing it failed, so that it must not get into the manifest.
    is_unsaved: bool,
}

pub(super) struct Tally<'a> {
    plate: &'a Plate,
    worker: &'a Worker,
    pub(super) checkpoints: Option<&'a mut Checkpoints>,
    /// Names the tiles' files in the checkpoint.
    stamp: u32,
    /// In the order of the tiles, so that the order of their solving changes no bit of a sum.
    records: BTreeMap<usize, TileRecord>,
    unsaved: BTreeSet<usize>,
    /// This rank's tiles since the ranks last met.
    fresh: Vec<FinishedTile>,
    /// Those of them that the dealer has not heard of.
    unreported: Vec<(usize, String)>,
    is_cancelled: bool,
    is_asked_to_stop: bool,
    /// Why a checkpoint could not be written.
    failure: Option<String>,
}

fn garbled(error: serde_json::Error) -> Error {
    Error::Failed(error.into())
}

impl<'a> Tally<'a> {
    /// Starts with the tiles of the checkpoint to go on from. Every rank must call it.
    pub(super) fn new(
        plate: &'a Plate,
        worker: &'a Worker,
        mut checkpoints: Option<&'a mut Checkpoints>,
    ) -> Result<Self> {
        let stamp = checkpoints.as_mut().map_or(Ok(0), |checkpoints| checkpoints.tile_stamp(worker))?;
        let resumed = checkpoints.as_ref().map_or(&[][..], |checkpoints| checkpoints.finished_tiles());
        Ok(Self {
            plate,
            worker,
            records: resumed.iter().map(|record| (record.tile, record.clone())).collect(),
            unsaved: BTreeSet::new(),
            stamp,
            checkpoints,
            fresh: Vec::new(),
            unreported: Vec::new(),
            is_cancelled: false,
            is_asked_to_stop: false,
            failure: None,
        })
    }

    pub(super) fn has(&self, tile: usize) -> bool {
        self.records.contains_key(&tile)
    }

    /// Takes a tile that this rank has finished. Other ranks hear of it only once it is safe.
    pub(super) fn add(&mut self, record: TileRecord, values: &[f32]) -> Result<()> {
        let write = |checkpoints: &Checkpoints| checkpoints.write_tile(self.stamp, record.tile, values);
        let written = self.checkpoints.as_deref().map_or(Ok(()), write);
        let tile = FinishedTile { record, is_unsaved: written.is_err() };
        self.unreported.push((tile.record.tile, serde_json::to_string(&tile).map_err(garbled)?));
        self.fresh.push(tile);
        self.go_on_after(written)
    }

    fn go_on_after(&mut self, writing: Result<()>) -> Result<()> {
        let (Err(failure), Some(checkpoints)) = (writing, &mut self.checkpoints) else { return Ok(()) };
        checkpoints.go_on_despite(self.failure.get_or_insert(failure.to_string()))
    }

    pub(super) fn take_unreported(&mut self) -> Vec<(usize, String)> {
        std::mem::take(&mut self.unreported)
    }

    /// Takes the records that the dealer passes on. Returns whether there were any.
    pub(super) fn learn(&mut self, records: &[String]) -> Result<bool> {
        let records = records.iter().map(|text| serde_json::from_str(text).map_err(garbled));
        self.enter(records.collect::<Result<_>>()?)
    }

    /// Returns whether any record was new.
    fn enter(&mut self, tiles: Vec<FinishedTile>) -> Result<bool> {
        let known = self.records.len();
        let mut has_saved_any = false;
        for FinishedTile { record, is_unsaved } in tiles {
            if is_unsaved {
                self.unsaved.insert(record.tile);
            }
            has_saved_any |= self.records.insert(record.tile, record).is_none() && !is_unsaved;
        }
        if let Some(checkpoints) = self.checkpoints.as_mut().filter(|_| has_saved_any) {
            let saved = self.records.values().filter(|record| !self.unsaved.contains(&record.tile));
            let committed = checkpoints.commit_tiles(self.stamp, saved.cloned().collect());
            self.go_on_after(committed)?;
        }
        Ok(self.records.len() > known)
    }

    pub(super) fn notice_requests(&mut self, should_cancel: &dyn Fn() -> bool) {
        self.is_cancelled |= should_cancel();
        self.is_asked_to_stop |= self.checkpoints.as_deref().is_some_and(Checkpoints::is_asked_to_stop);
    }

    pub(super) fn must_stop(&self) -> bool {
        self.is_cancelled || self.is_asked_to_stop
    }

    /// Brings all ranks to the same records, and ends the run on all if one must stop.
    /// Returns whether this rank has learnt of more tiles.
    pub(super) fn settle(&mut self) -> Result<bool> {
        let worker = self.worker;
        if worker.most(usize::from(self.is_cancelled))? > 0 {
            return Err(Error::Cancelled);
        }
        let own = serde_json::to_string(&std::mem::take(&mut self.fresh)).map_err(garbled)?;
        let mut records = Vec::new();
        for text in worker.communicator().gather(&own)? {
            records.extend(serde_json::from_str::<Vec<FinishedTile>>(&text).map_err(garbled)?);
        }
        let has_news = self.enter(records)?;
        self.share_failure()?;
        let is_asked_to_stop = worker.most(usize::from(self.is_asked_to_stop))? > 0;
        match &self.failure {
            _ if !is_asked_to_stop => Ok(has_news),
            // The volume is finished, and worth more than its checkpoint.
            Some(_) if self.records.len() == self.plate.tiles() => Ok(has_news),
            Some(failure) => Err(Error::Failed(failure.as_str().into())),
            None => Err(Error::StoppedAtTile(self.records.len())),
        }
    }

    fn share_failure(&mut self) -> Result<()> {
        let of_ranks = self.worker.communicator().gather(self.failure.as_deref().unwrap_or_default())?;
        self.failure = of_ranks.into_iter().find(|failure| !failure.is_empty());
        Ok(())
    }

    pub(super) fn progress(&self) -> Progress {
        Progress {
            iteration: self.records.len(),
            expected: self.plate.tiles(),
            objective: self.records.values().filter_map(|record| record.objective.last()).sum(),
            counts_tiles: true,
        }
    }

    pub(super) fn complete(self, history: &mut History) {
        let records = || self.records.values();
        let iterations = records().map(|record| record.objective.len()).max().unwrap_or(0);
        // A tile that has converged keeps its last objective.
        let objective_after = |iteration: usize| {
            records().filter_map(|record| record.objective.get(iteration).or(record.objective.last())).sum()
        };
        history.objective = (0..iterations).map(objective_after).collect();
        history.converged = !history.stopped && records().all(|record| record.converged);
        history.checkpoint_failure = self.failure;
    }
}
