//! Which tiles are finished, on any rank, and whether the run is to go on. Checkpoints follow it.

use std::collections::BTreeMap;

use lamino_compute_worker::{Error, Result, Worker};

use super::Plate;
use crate::admm::{History, Progress};
use crate::checkpoint::{Checkpoints, TileRecord};

pub(super) struct Tally<'a> {
    plate: &'a Plate,
    worker: &'a Worker,
    pub(super) checkpoints: Option<&'a mut Checkpoints>,
    /// Names the tiles' files in the checkpoint.
    stamp: u32,
    /// In the order of the tiles, so that the order of their solving changes no bit of a sum.
    records: BTreeMap<usize, TileRecord>,
    /// This rank's tiles since the ranks last met.
    fresh: Vec<TileRecord>,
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
        checkpoints: Option<&'a mut Checkpoints>,
    ) -> Result<Self> {
        let resumed = checkpoints.as_ref().map_or(&[][..], |checkpoints| checkpoints.finished_tiles());
        Ok(Self {
            plate,
            worker,
            records: resumed.iter().map(|record| (record.tile, record.clone())).collect(),
            stamp: checkpoints.as_ref().map_or(Ok(0), |checkpoints| checkpoints.tile_stamp(worker))?,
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
        match self.checkpoints.as_deref().map_or(Ok(()), write) {
            Ok(()) => self.unreported.push((record.tile, serde_json::to_string(&record).map_err(garbled)?)),
            Err(failure) => self.failure = Some(failure.to_string()),
        }
        self.fresh.push(record);
        Ok(())
    }

    pub(super) fn take_unreported(&mut self) -> Vec<(usize, String)> {
        std::mem::take(&mut self.unreported)
    }

    /// Takes the records that the dealer passes on. Returns whether there were any.
    pub(super) fn learn(&mut self, records: &[String]) -> Result<bool> {
        let records = records.iter().map(|text| serde_json::from_str(text).map_err(garbled));
        Ok(self.enter(records.collect::<Result<_>>()?))
    }

    /// Returns whether any record was new.
    fn enter(&mut self, records: Vec<TileRecord>) -> bool {
        let known = self.records.len();
        self.records.extend(records.into_iter().map(|record| (record.tile, record)));
        let has_news = self.records.len() > known;
        let commits = has_news && self.failure.is_none() && self.worker.communicator().rank() == 0;
        if let Some(checkpoints) = self.checkpoints.as_ref().filter(|_| commits) {
            let finished = self.records.values().cloned().collect();
            let committed = checkpoints.commit_tiles(self.stamp, finished, self.plate.tiles());
            self.failure = committed.err().map(|failure| failure.to_string());
        }
        has_news
    }

    pub(super) fn notice_requests(&mut self, should_cancel: &dyn Fn() -> bool) {
        self.is_cancelled |= should_cancel();
        self.is_asked_to_stop |= self.checkpoints.as_deref().is_some_and(Checkpoints::is_asked_to_stop);
    }

    pub(super) fn must_stop(&self) -> bool {
        self.is_cancelled || self.is_asked_to_stop || self.failure.is_some()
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
            records.extend(serde_json::from_str::<Vec<TileRecord>>(&text).map_err(garbled)?);
        }
        // A tile that could not be written must not get into the manifest.
        self.share_failure()?;
        let has_news = self.enter(records);
        self.share_failure()?;
        let is_asked_to_stop = worker.most(usize::from(self.is_asked_to_stop))? > 0;
        match &self.failure {
            // The volume is finished, and worth more than its checkpoint.
            Some(_) if self.records.len() == self.plate.tiles() => Ok(has_news),
            Some(failure) => Err(Error::Failed(failure.as_str().into())),
            None if is_asked_to_stop => Err(Error::StoppedAtTile(self.records.len())),
            None => Ok(has_news),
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

    /// The attenuation that the finished tiles lack.
    pub(super) fn level(&self) -> f32 {
        self.plate.missing_level(self.records.len(), self.records.values().map(|record| record.sum).sum())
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
