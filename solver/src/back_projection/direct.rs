//! Back-projection in real space, in one reading of the scan.

use std::ops::Range;
use std::time::{Duration, Instant};

use lamino_compute_worker::{
    Block, DeviceBackProjection, Error, PatchProjection, Result, ViewBatch, Views, Worker, with_headroom,
};
use lamino_fourier::angles::Turn;
use lamino_fourier::direct::{BLOCK_ROWS, DirectBackProjection, Patch, Sight, VIEWS_AT_ONCE};
use lamino_fourier::{Detector, bytes};
use ndarray::{Array3, ArrayViewMut3, Axis, Zip, s};
use rayon::prelude::*;

use super::projector::BackProjector;
use super::target::Target;
use crate::ranks::{agree, share_rows};

/// A thread takes a band of up to so many blocks of rows. Wider bands fetch less of the views for each voxel.
const WIDEST_BAND: usize = 3;
const BANDS_PER_THREAD: usize = 8;

/// The groups of views that are summed apart. They do not depend on the ranks, so neither does the rounding.
const GROUPS: usize = 12;

pub(crate) struct DirectBackProjector {
    projection: DirectBackProjection,
    views_dim: [usize; 3],
    reach: [f64; 2],
    angles: Vec<f64>,
    arcs: Vec<f64>,
    uses_device: bool,
}

impl DirectBackProjector {
    /// Targets have the `slices`, or lie up to `most_rise` higher. They `reach` so far along Y and X.
    pub(crate) fn new(
        detector: Detector,
        angles: &[f64],
        (slices, most_rise): (Range<isize>, usize),
        reach: [f64; 2],
    ) -> Self {
        Self {
            projection: DirectBackProjection::new(detector, slices, most_rise, reach[0].hypot(reach[1])),
            reach,
            views_dim: [angles.len(), detector.rows, detector.columns],
            angles: angles.into(),
            arcs: Turn::new(angles).arcs().into(),
            uses_device: false,
        }
    }

    /// Whether it leaves the filtering and the sums to the worker's device, if that has memory of its own.
    pub(crate) fn on_device(self, uses_device: bool) -> Self {
        Self { uses_device, ..self }
    }

    fn projector(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        targets: &[Target],
    ) -> Result<Option<Box<dyn DeviceBackProjection>>> {
        if !self.uses_device {
            return Ok(None);
        }
        let projection = PatchProjection {
            plan: &self.projection,
            isa: worker.cpu().isa(),
            angles: &self.angles,
            arcs: &self.arcs,
            patches: targets.iter().map(|target| (target.patch, target.sums.dim()[0])).collect(),
        };
        worker.start_back_projection(&projection, scan)
    }

    fn read_and_filter(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        views: Range<usize>,
        raw: &mut Array3<f32>,
        mut filtered: ArrayViewMut3<f32>,
    ) -> Result<()> {
        read(scan, views.clone(), raw.view_mut())?;
        let jobs = views.zip(raw.outer_iter()).zip(filtered.outer_iter_mut()).collect();
        worker.cpu().map(jobs, |((view, pixels), filtered), scratch| {
            let filtered = filtered.into_slice().expect("a filtered view is contiguous");
            let sight = Sight { angle: self.angles[view], arc: self.arcs[view], reach: self.reach };
            self.projection.filter(pixels, sight, filtered, scratch);
        });
        Ok(())
    }

    fn add(&self, worker: &Worker, angles: &[f64], filtered: &[f32], targets: &mut [Target]) {
        let rows: usize = targets.iter().map(|target| target.sums.dim()[0]).sum();
        let blocks = rows / (BLOCK_ROWS * BANDS_PER_THREAD * rayon::current_num_threads());
        let band_rows = BLOCK_ROWS * blocks.clamp(1, WIDEST_BAND);
        let mut bands = Vec::new();
        for Target { patch, sums } in targets {
            let band_len = band_rows * patch.columns * self.projection.depth();
            for (row, sums) in (0..).step_by(band_rows).zip(sums.values_mut().chunks_mut(band_len)) {
                bands.push((Patch { corner: [patch.corner[0] - row, patch.corner[1]], ..*patch }, sums));
            }
        }
        worker
            .cpu()
            .map(bands, |(patch, sums), scratch| self.projection.add(angles, filtered, patch, sums, scratch));
    }

    /// Whether a patch of so many rows and columns is so small that ranks had better exchange its sums than the views.
    pub(crate) fn suits_groups(&self, [rows, columns]: [usize; 2]) -> bool {
        let sums = GROUPS * rows * columns * self.depth();
        !self.uses_device && 2 * sums < self.angles.len() * self.projection.filtered_len()
    }

    /// The memory of [`Self::run_in_groups`] beyond that of [`BackProjector::run`].
    pub(crate) fn group_bytes(&self, ranks: usize, [rows, columns]: [usize; 2]) -> f64 {
        self.target_bytes(rows, columns) * ranks.min(2) as f64
    }

    /// Fills this rank's `target`, which is its share of the rows of a patch. Each rank sums some groups of views over
    /// the whole patch, and hands the others their rows.
    pub(crate) fn run_in_groups(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        shares: &[Range<usize>],
        target: &mut Target,
    ) -> Result<()> {
        let communicator = worker.communicator();
        let rank = communicator.rank();
        let Patch { corner: [top, left], columns, .. } = target.patch;
        let rows = shares.iter().map(Range::len).sum();
        let mut whole = self.target([top + shares[rank].start as isize, left], rows, columns)?;
        let views = self.angles.len();
        for first in (0..GROUPS).step_by(shares.len()) {
            let senders = shares.len().min(GROUPS - first);
            let start_of = |group: usize| group.min(GROUPS) * views / GROUPS;
            let group = start_of(first + rank)..start_of(first + rank + 1);
            agree(worker, self.sum_alone(worker, scan, group, &mut whole))?;

            let rows_for = |to: usize| if rank < senders && to != rank { shares[to].clone() } else { 0..0 };
            let sent: Vec<_> =
                (0..shares.len()).map(|to| whole.sums.view().slice_move(s![rows_for(to), .., ..])).collect();
            let rows_from = |from: usize| if from < senders && from != rank { shares[rank].len() } else { 0 };
            let mut received: Vec<_> = (0..shares.len())
                .map(|from| Array3::zeros((rows_from(from), self.depth(), columns)))
                .collect();
            communicator.all_to_all(
                &sent,
                &mut received.iter_mut().map(|part| part.view_mut()).collect::<Vec<_>>(),
            )?;
            let own = whole.sums.view().slice_move(s![shares[rank].clone(), .., ..]);
            for (from, part) in received.iter().enumerate().take(senders) {
                let part = if from == rank { own } else { part.view() };
                Zip::from(target.sums.view_mut()).and(part).par_for_each(|total, &sum| *total += sum);
            }
        }
        turn_columns_into_slices(target);
        Ok(())
    }

    /// Replaces the target's sums by those of some views.
    fn sum_alone(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        views: Range<usize>,
        target: &mut Target,
    ) -> Result<()> {
        let [_, rows, columns] = self.views_dim;
        let batch_len = own_batch(worker.communicator().ranks(), rayon::current_num_threads());
        let filtered_len = self.projection.filtered_len();
        let mut raw = Array3::zeros((batch_len, rows, columns));
        let mut batch = Block::zeros("the filtered views", [batch_len, 1, filtered_len])?;
        target.sums.values_mut().fill(0.0);
        for first in views.clone().step_by(batch_len) {
            let some = first..views.end.min(first + batch_len);
            self.read_and_filter(worker, scan, some.clone(), &mut raw, batch.view_mut())?;
            let filtered = &batch.values()[..some.len() * filtered_len];
            self.add(worker, &self.angles[some], filtered, std::slice::from_mut(target));
        }
        Ok(())
    }
}

impl BackProjector for DirectBackProjector {
    fn depth(&self) -> usize {
        self.projection.depth()
    }

    fn peak_bytes(&self, ranks: usize, targets: f64, _: bool) -> f64 {
        let [_, rows, columns] = self.views_dim;
        let own = own_batch(ranks, rayon::current_num_threads());
        let raw = with_headroom(own, own * ranks) + 1;
        targets + bytes([own * ranks, 1, self.projection.filtered_len()]) + bytes([raw, rows, columns])
    }

    /// The ranks share the reading and the filtering. Each voxel is summed in the order of the views.
    fn run(
        &mut self,
        worker: &Worker,
        scan: &mut dyn Views,
        targets: &mut [Target],
    ) -> Result<Option<Duration>> {
        let [views, rows, columns] = self.views_dim;
        let rank = worker.communicator().rank();
        let ranks = worker.communicator().ranks();
        let own = worker.most(own_batch(ranks, rayon::current_num_threads()))?;
        let filtered_len = self.projection.filtered_len();
        let mut raw = Array3::zeros((with_headroom(own, own * ranks), rows, columns));
        let mut projector = self.projector(worker, scan, targets)?;
        if let Some(projector) = &mut projector
            && let Some(kept) = scan.on_device(worker)?
        {
            projector.add(kept.all(), &mut sums_of(targets))?;
            targets.iter_mut().for_each(turn_columns_into_slices);
            return Ok(Some(Duration::ZERO));
        }
        // A device filters the views itself.
        let [lines, len] = if projector.is_some() { [rows, columns] } else { [1, filtered_len] };
        let mut batch = Block::zeros("the filtered views", [own * ranks, lines, len])?;
        let mut views_read = 0;
        let mut reading = Duration::ZERO;
        let mut adding = Duration::ZERO;

        for (first, angles) in (0..).step_by(own * ranks).zip(self.angles.chunks(own * ranks)) {
            let shares = worker.paced_shares(angles.len());
            let mine = first + shares[rank].start..first + shares[rank].end;
            views_read += mine.len();
            let started = Instant::now();
            let filtered = batch.view_mut().slice_move(s![shares[rank].clone(), .., ..]);
            let outcome = match projector {
                Some(_) => read(scan, mine, filtered),
                None => self.read_and_filter(worker, scan, mine, &mut raw, filtered),
            };
            reading += started.elapsed();
            agree(worker, outcome)?;
            share_rows(worker, batch.view_mut(), &shares)?;

            let started = Instant::now();
            match &mut projector {
                Some(projector) => {
                    let views = batch.view().slice_move(s![..angles.len(), .., ..]);
                    projector.add(ViewBatch::OnHost(views), &mut sums_of(targets))?
                }
                None => self.add(worker, angles, &batch.values()[..angles.len() * filtered_len], targets),
            }
            adding += started.elapsed();
        }
        worker.note_pace(targets.iter().map(|target| target.sums.values().len()).sum(), adding)?;
        targets.iter_mut().for_each(turn_columns_into_slices);
        Ok(Some(reading.mul_f64(views as f64 / views_read.max(1) as f64)))
    }
}

/// While the views are added, each row of a target is indexed (x, z).
fn turn_columns_into_slices(target: &mut Target) {
    let [_, depth, columns] = target.sums.dim();
    target.sums.view_mut().outer_iter_mut().into_par_iter().for_each(|mut row| {
        let sums = row.to_shape((columns, depth)).expect("a row keeps its length").to_owned();
        // In strips, so that the transposition stays in cache.
        for (mut voxels, sums) in
            row.axis_chunks_iter_mut(Axis(1), 32).zip(sums.axis_chunks_iter(Axis(0), 32))
        {
            voxels.assign(&sums.t());
        }
    });
}

/// Fills the start of `out`.
fn read(scan: &mut dyn Views, views: Range<usize>, mut out: ArrayViewMut3<f32>) -> Result<()> {
    if views.is_empty() {
        return Ok(());
    }
    scan.read(views.clone(), out.slice_mut(s![..views.len(), .., ..])).map_err(Error::Scan)
}

fn sums_of(targets: &mut [Target]) -> Vec<&mut [f32]> {
    targets.iter_mut().map(|target| target.sums.values_mut()).collect()
}

/// The views that one rank reads at once.
fn own_batch(ranks: usize, threads: usize) -> usize {
    VIEWS_AT_ONCE.div_ceil(ranks).max(threads)
}
