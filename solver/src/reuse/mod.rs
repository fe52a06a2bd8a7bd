//! Converged states in the archive. One of this very problem is its solution, and one of a similar scan is a start.
//!
//! A run stops short of the exact minimum, so a start moves its volume by a few percent. That is why runs on one
//! scan never start from each other: they are to be compared. And a run that had a start is no start itself, so the
//! scans of a series do not drift.

mod keys;
mod multipliers;

use std::fmt::Debug;
use std::ops::Range;
use std::time::{Duration, Instant};

use lamino_compute_worker::archive::{Archive, Arrays, Kind, Name, Slot};
use lamino_compute_worker::{Error, Result, SlabAccess, Variable, Worker, sweep};
use lamino_fourier::Shape;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::progress::History;
use keys::Keys;

const INDEX: &str = "states";
const VOLUME: &str = "u";
const MULTIPLIERS: &str = "multipliers";

/// The distance between keys up to which a state is a start. Unrelated samples are 1.4 apart.
const NEAR: f32 = 0.5;

/// The stored states that are tried, in case the nearest has been evicted.
const TRIES: usize = 3;

/// What is solved.
pub(crate) struct Problem<'a> {
    /// All that the solution follows from, beside the views.
    pub(crate) inputs: &'a dyn Debug,
    /// What a start must share with it, beside the rows and columns of the shape.
    pub(crate) place: &'a dyn Debug,
    pub(crate) shape: Shape,
    /// The Z of the first slice. A start may have other slices.
    pub(crate) first_slice: isize,
    pub(crate) alpha: f64,
}

#[derive(Serialize, Deserialize)]
struct Summary {
    place: Name,
    scan: Option<u128>,
    scan_name: String,
    /// The name of the scan whose state was its own start.
    started_from: Option<String>,
    slices: Range<isize>,
    objective: Vec<f64>,
}

struct Start {
    scan_name: String,
    /// Those that the stored state took.
    iterations: usize,
    loading: Duration,
}

/// The way of one problem to the archive. Only a run that goes on to convergence may have one.
pub(crate) struct Reuse<'a> {
    archive: &'a Archive,
    worker: &'a Worker,
    slot: Slot<'a>,
    place: Name,
    shape: Shape,
    slices: Range<isize>,
    alpha: f64,
    keys: Option<Keys>,
    start: Option<Start>,
    started: Instant,
    /// The time of the work before `started` that a solution would spare.
    earlier: Duration,
    /// The problems that are solved at once, and so share their time.
    at_once: u32,
}

impl<'a> Reuse<'a> {
    /// `None` if the archive keeps no solutions. All ranks of the worker take part in every call.
    pub(crate) fn new(archive: &'a Archive, worker: &'a Worker, problem: Problem) -> Option<Self> {
        let Problem { inputs, place, shape, first_slice, alpha } = problem;
        Some(Self {
            archive,
            worker,
            slot: archive.slot(Kind::Solution, inputs, worker.communicator())?,
            place: Name::default().and(&(place, shape.y, shape.x)),
            shape,
            slices: first_slice..first_slice + shape.z as isize,
            alpha,
            keys: None,
            start: None,
            started: Instant::now(),
            earlier: Duration::ZERO,
            at_once: 1,
        })
    }

    /// For a tile that took this long to back-project, and is solved beside others.
    pub(crate) fn of_tile(self, earlier: Duration, at_once: usize) -> Self {
        Self { earlier, at_once: at_once as u32, ..self }
    }

    /// The solution, if another run has found it.
    pub(crate) fn solution(&self) -> Result<Option<(Variable<'a>, History)>> {
        let Shape { z, y, x } = self.shape;
        let mut volume = None;
        let recalled = self.slot.recall(|_: &Summary, arrays| {
            arrays.read_variable(
                VOLUME,
                y,
                self.first_row(),
                volume.insert(self.worker.variable("u", [y, z, x])?),
            )
        })?;
        Ok(volume.zip(recalled).map(|(volume, recalled)| {
            self.archive.ledger().started_from.extend(recalled.summary.started_from);
            let objective = recalled.summary.objective;
            (volume, History { resumed: objective.len(), objective, converged: true, ..History::default() })
        }))
    }

    /// The stored states whose problems are near, nearest first. `data` is the FBP.
    pub(crate) fn candidates(&mut self, data: &Variable) -> Result<Vec<Name>> {
        let keys = Keys::new(self.worker, data, self.shape.y, self.slices.start, self.place, self.alpha)?;
        self.keys = keys.are_finite().then_some(keys);
        let communicator = self.worker.communicator();
        let mut names = Vec::new();
        if let Some(Keys(keys)) = self.keys.as_ref().filter(|_| communicator.rank() == 0) {
            let ranking = keys::ranking(&self.archive.nearest(INDEX, keys));
            names
                .extend(ranking.into_iter().take(TRIES).filter(|found| found.1 <= NEAR).map(|found| found.0));
        }
        let garbled = |error: serde_json::Error| Error::Failed(error.into());
        let of_ranks = communicator.gather(&serde_json::to_string(&names).map_err(garbled)?)?;
        serde_json::from_str(&of_ranks[0]).map_err(garbled)
    }

    /// Lets `load` take a stored state. If this returns false, what it has taken is junk.
    pub(crate) fn start_from(
        &mut self,
        name: Name,
        load: impl FnOnce(&StoredState) -> Result<()>,
    ) -> Result<bool> {
        let started = Instant::now();
        let Some(slot) = self.archive.slot_named(Kind::Start, name, self.worker.communicator()) else {
            return Ok(false);
        };
        let recalled = slot.recall(|summary: &Summary, arrays| {
            let shift = |end: fn(&Range<isize>) -> isize| end(&summary.slices).abs_diff(end(&self.slices));
            let is_alike = shift(|slices| slices.start) + shift(|slices| slices.end) <= self.shape.z / 4;
            if summary.place != self.place || summary.scan == self.archive.scan() || !is_alike {
                return Ok(false);
            }
            load(&StoredState { reuse: self, arrays, slices: summary.slices.clone() })?;
            Ok(arrays.is_whole())
        })?;
        self.start = recalled.map(|recalled| Start {
            iterations: recalled.summary.objective.len(),
            scan_name: recalled.summary.scan_name,
            loading: started.elapsed(),
        });
        Ok(self.start.is_some())
    }

    /// The iterations that the start had taken, if there was one.
    pub(crate) fn iterations_of_start(&self) -> Option<usize> {
        self.start.as_ref().map(|start| start.iterations)
    }

    /// Stores a state that has converged. Its field is split into ψ and `λ/ρ` at this `threshold`.
    pub(crate) fn finish(
        self,
        volume: &Variable,
        field: &[Variable; 3],
        threshold: f32,
        history: &History,
    ) -> Result<()> {
        let mut cost = self.earlier + self.started.elapsed() / self.at_once;
        if let Some(start) = &self.start {
            let iterations = history.objective.len().max(1) as f64;
            let spared = history.iteration_time.as_secs_f64() * (start.iterations as f64 / iterations - 1.0);
            let saved = (spared - start.loading.as_secs_f64()) / f64::from(self.at_once);
            self.archive.ledger().credit(Kind::Start, saved);
            self.archive.ledger().started_from.insert(start.scan_name.clone());
            cost += Duration::from_secs_f64(saved.max(0.0));
        }
        if !history.converged || history.stopped {
            return Ok(());
        }
        let summary = Summary {
            place: self.place,
            scan: self.archive.scan(),
            scan_name: self.archive.scan_name().into(),
            started_from: self.start.as_ref().map(|start| start.scan_name.clone()),
            slices: self.slices.clone(),
            objective: history.objective.clone(),
        };
        let keys = self.keys.as_ref().filter(|_| self.start.is_none());
        let Shape { z, y, x } = self.shape;
        let bytes_per_voxel = size_of::<f32>() + if keys.is_some() { field.len() } else { 0 };
        let is_stored = self.slot.store(cost, bytes_per_voxel * z * y * x, &summary, |arrays| {
            arrays.write_variable(VOLUME, y, self.first_row(), volume)?;
            if keys.is_some() { self.write_multipliers(arrays, field, threshold) } else { Ok(()) }
        })?;
        if let Some(Keys(keys)) = keys.filter(|_| is_stored && self.worker.communicator().rank() == 0) {
            self.archive.list(INDEX, keys, self.slot.name());
        }
        Ok(())
    }

    fn write_multipliers(&self, arrays: &Arrays, field: &[Variable; 3], threshold: f32) -> Result<()> {
        let row = self.shape.z * self.shape.x;
        sweep("store", field.each_ref().map(|part| part.to(SlabAccess::Read)), |rows, slabs| {
            for batch in self.batches(&rows, field.len() * row) {
                let within = (batch.start - rows.start) * row..(batch.end - rows.start) * row;
                let components = slabs.each_ref().map(|slab| &slab.values[within.clone()]);
                let packed = multipliers::pack(components, row, threshold);
                arrays.write(MULTIPLIERS, self.shape.y, self.among_all(&batch), &packed);
            }
            Ok(())
        })
    }

    fn first_row(&self) -> usize {
        self.worker.share(self.shape.y).start
    }

    fn among_all(&self, rows: &Range<usize>) -> Range<usize> {
        self.first_row() + rows.start..self.first_row() + rows.end
    }

    /// Cuts some of this rank's rows where the archive's chunks end.
    fn batches(&self, rows: &Range<usize>, row_bytes: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let first = self.first_row();
        let Range { start, end } = self.among_all(rows);
        let step = Arrays::rows_at_once(row_bytes);
        (start / step * step..end)
            .step_by(step)
            .map(move |at| at.max(start) - first..end.min(at + step) - first)
    }
}

/// Another problem's state, on this problem's slices. Beyond its own, its first and last slices go on.
pub(crate) struct StoredState<'a> {
    reuse: &'a Reuse<'a>,
    arrays: &'a Arrays<'a>,
    slices: Range<isize>,
}

impl StoredState<'_> {
    pub(crate) fn read_volume(&self, volume: &Variable) -> Result<()> {
        self.read(VOLUME, [volume], |value: f32| value)
    }

    /// Gives the field this problem's `λ/ρ`, and some of a ψ that [`crate::admm`] must replace.
    pub(crate) fn read_multipliers(&self, field: &[Variable; 3], threshold: f32) -> Result<()> {
        let step = multipliers::step(threshold);
        self.read(MULTIPLIERS, field.each_ref(), |steps: i8| step * f32::from(steps))
    }

    fn read<T: bytemuck::Pod + Send + Sync, const N: usize>(
        &self,
        label: &str,
        variables: [&Variable; N],
        convert: impl Fn(T) -> f32 + Sync,
    ) -> Result<()> {
        let reuse = self.reuse;
        let Shape { z, y, x } = reuse.shape;
        let stored_len = self.slices.len() * x;
        let source =
            |z: isize| (z.clamp(self.slices.start, self.slices.end - 1) - self.slices.start) as usize;
        let mut stored = Vec::new();
        sweep("recall", variables.map(|variable| variable.to(SlabAccess::Write)), |rows, mut slabs| {
            for batch in reuse.batches(&rows, N * stored_len * size_of::<T>()) {
                stored.resize(batch.len() * N * stored_len, T::zeroed());
                self.arrays.read(label, y, reuse.among_all(&batch), &mut stored);
                for (part, slab) in slabs.iter_mut().enumerate() {
                    let planes = slab.values[(batch.start - rows.start) * z * x..].par_chunks_mut(z * x);
                    planes.zip(stored.par_chunks(N * stored_len)).for_each(|(plane, stored)| {
                        for (z, line) in reuse.slices.clone().zip(plane.chunks_mut(x)) {
                            let from = &stored[part * stored_len + source(z) * x..];
                            for (value, &from) in line.iter_mut().zip(from) {
                                *value = convert(from);
                            }
                        }
                    });
                }
            }
            Ok(())
        })
    }
}
