//! Back-projection through Fourier planes, in one reading of the scan.
//!
//! Ranks divide the views, then the planes, and then take the rows of their own targets.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use lamino_compute_worker::{Block, Error, Result, ViewBatch, Views, Worker};
use lamino_fourier::planes::{PlaneBackProjection, Region, Sizes};
use lamino_fourier::{Detector, Dim, bytes};
use ndarray::{Array3, ArrayView3, Axis, s};

use super::projector::BackProjector;
use super::resident::ResidentPlanes;
use super::stripes::{InMemory, LINES, OnDisk, Stripes, for_each_line, for_each_plane, stripe_dim};
use super::target::Target;
use crate::options::Filter;
use crate::ranks::agree;

pub(crate) struct PlaneBackProjector {
    projection: PlaneBackProjection,
    detector: Detector,
    views: usize,
    /// All that the targets may cover.
    region: Region,
    depth: usize,
    scratch: Option<PathBuf>,
    /// Those on the disk, once they are gridded.
    kept: Option<Box<dyn Stripes>>,
    uses_device: bool,
    kept_on_device: Option<Arc<ResidentPlanes>>,
}

/// Some columns of a stripe.
struct StripePart {
    stripe: usize,
    columns: Range<usize>,
}

impl PlaneBackProjector {
    /// Targets have `depth` slices. The lowest start where the region does.
    /// Planes in memory are used up as the targets fill. In a `scratch` folder they stay for later runs.
    pub(crate) fn new(
        detector: Detector,
        angles: &[f64],
        (region, depth): (Region, usize),
        filter: Filter,
        scratch: Option<&Path>,
    ) -> Self {
        Self {
            projection: PlaneBackProjection::new(detector, angles, &region, |ku| filter.window(ku)),
            detector,
            views: angles.len(),
            region,
            depth,
            scratch: scratch.map(PathBuf::from),
            kept: None,
            uses_device: false,
            kept_on_device: None,
        }
    }

    /// Whether it leaves the planes to the worker's device, if that has room for them.
    pub(crate) fn on_device(self, uses_device: bool) -> Self {
        Self { uses_device, ..self }
    }

    fn gridded_on_device(&self, worker: &Worker, scan: &mut dyn Views) -> Result<Option<ResidentPlanes>> {
        let Some(mut planes) = worker.start_planes(&self.projection, self.depth, scan)? else {
            return Ok(None);
        };
        if let Some(kept) = scan.on_device(worker)? {
            planes.add(kept.all())?;
            return Ok(Some(ResidentPlanes::new(planes, self.region.clone())));
        }
        let mut pixels = Block::zeros("the views", [LINES, self.detector.rows, self.detector.columns])?;
        for first in (0..self.views).step_by(LINES) {
            let views = first..self.views.min(first + LINES);
            let mut pixels = pixels.view_mut().slice_move(s![..views.len(), .., ..]);
            scan.read(views, pixels.view_mut()).map_err(Error::Scan)?;
            planes.add(ViewBatch::OnHost(pixels.view()))?;
        }
        Ok(Some(ResidentPlanes::new(planes, self.region.clone())))
    }

    fn stripes(&self) -> usize {
        self.views.max(self.region.sides[0]).div_ceil(LINES)
    }

    fn stripe_dim(&self, planes: usize) -> Dim {
        stripe_dim(planes, self.detector.columns.max(self.region.sides[1]))
    }

    /// Each rank's planes. Devices are not used, so their speeds do not count.
    fn shares(&self, ranks: usize) -> Vec<Range<usize>> {
        let planes = self.projection.planes();
        (0..ranks).map(|rank| rank * planes / ranks..(rank + 1) * planes / ranks).collect()
    }

    fn gridded_planes(&self, worker: &Worker, scan: &mut dyn Views) -> Result<Box<dyn Stripes>> {
        let communicator = worker.communicator();
        let own = self.shares(communicator.ranks()).swap_remove(communicator.rank());
        let dim = self.stripe_dim(own.len());
        let blank = || -> Result<Box<dyn Stripes>> {
            Ok(match &self.scratch {
                Some(folder) => Box::new(OnDisk::new(folder, self.stripes(), dim)?),
                None => Box::new(InMemory::new(self.stripes(), dim)?),
            })
        };
        let mut stripes = agree(worker, blank())?;
        self.transform_views(worker, scan, &mut *stripes)?;
        let started = Instant::now();
        let gridded = stripes.rework(&mut |first, parts| {
            for_each_plane(worker.cpu(), parts, |plane, lines, scratch| {
                self.projection.grid_plane(own.start + first + plane, lines, scratch)
            })
        });
        let gridding = started.elapsed();
        agree(worker, gridded)?;
        worker.note_pace(own.len(), gridding)?;
        worker.cpu().release();
        Ok(stripes)
    }

    /// In each round, every rank reads the views of one stripe, and hands each other rank its planes of that.
    fn transform_views(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        stripes: &mut dyn Stripes,
    ) -> Result<()> {
        let communicator = worker.communicator();
        let shares = self.shares(communicator.ranks());
        let own = shares[communicator.rank()].len();
        let filled = self.views.div_ceil(LINES);
        let mut pixels = Block::zeros("the views", [LINES, self.detector.rows, self.detector.columns])?;
        for first in (0..filled).step_by(shares.len()) {
            let whole =
                agree(worker, self.read_stripe(worker, scan, first + communicator.rank(), &mut pixels))?;
            if shares.len() == 1 {
                stripes.put(first, whole)?;
                continue;
            }
            let planes_from = |rank: usize| if first + rank < filled { own } else { 0 };
            let blank = |rank| Block::zeros("the planes", self.stripe_dim(planes_from(rank)));
            let mut received = (0..shares.len()).map(blank).collect::<Result<Vec<_>>>()?;
            let held = whole.dim()[0];
            let sent: Vec<_> = shares
                .iter()
                .map(|share| whole.view().slice_move(s![share.start.min(held)..share.end.min(held), .., ..]))
                .collect();
            communicator
                .all_to_all(&sent, &mut received.iter_mut().map(Block::view_mut).collect::<Vec<_>>())?;
            agree(
                worker,
                (first..filled).zip(received).try_for_each(|(stripe, values)| stripes.put(stripe, values)),
            )?;
        }
        Ok(())
    }

    /// All planes of a stripe, or none if it has no views.
    fn read_stripe(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        stripe: usize,
        pixels: &mut Block,
    ) -> Result<Block> {
        let views = stripe * LINES..self.views.min((stripe + 1) * LINES);
        if views.is_empty() {
            return Block::zeros("the planes", self.stripe_dim(0));
        }
        let mut pixels = pixels.view_mut().slice_move(s![..views.len(), .., ..]);
        scan.read(views, pixels.view_mut()).map_err(Error::Scan)?;
        let mut whole = Block::zeros("the planes", self.stripe_dim(self.projection.planes()))?;
        let lines = whole.view_mut().slice_move(s![.., .., ..self.detector.columns]);
        for_each_line(worker.cpu(), pixels.view().permuted_axes([1, 0, 2]), lines, |view, lines, scratch| {
            self.projection.transform_view(view, lines, scratch)
        });
        Ok(whole)
    }

    /// The rows of the region that a target has.
    fn rows_of(&self, target: &Target) -> Range<usize> {
        let ([first, _], _) = target.start_in(&self.region);
        first..first + target.sums.dim()[0]
    }

    /// The columns of the region that a target has.
    fn columns_of(&self, target: &Target) -> Range<usize> {
        let ([_, left], _) = target.start_in(&self.region);
        left..left + target.patch.columns
    }

    /// The parts of stripes that each rank's targets lie in.
    fn wanted_parts(&self, worker: &Worker, targets: &[Target]) -> Result<Vec<Vec<StripePart>>> {
        let communicator = worker.communicator();
        let mut ends = vec![[0.0; 2]; communicator.ranks() * self.stripes()];
        for target in targets {
            let Range { start, end } = self.columns_of(target);
            for row in self.rows_of(target) {
                let [left, right] = &mut ends[communicator.rank() * self.stripes() + row / LINES];
                *left = if *right > 0.0 { f64::min(*left, start as f64) } else { start as f64 };
                *right = f64::max(*right, end as f64);
            }
        }
        communicator.sum(ends.as_flattened_mut())?;
        let part = |(stripe, &[left, right]): (usize, &[f64; 2])| {
            (right > 0.0).then_some(StripePart { stripe, columns: left as usize..right as usize })
        };
        Ok(ends
            .chunks(self.stripes())
            .map(|ends| ends.iter().enumerate().filter_map(part).collect())
            .collect())
    }

    /// In each round, every rank collects all planes of a part of one stripe.
    fn fill_targets(&self, worker: &Worker, stripes: &mut dyn Stripes, targets: &mut [Target]) -> Result<()> {
        let wanted = self.wanted_parts(worker, targets)?;
        let rounds = wanted.iter().map(Vec::len).max().unwrap_or(0);
        for round in 0..rounds {
            for stripe in 0..self.stripes() {
                if !wanted.iter().any(|wanted| wanted.iter().skip(round).any(|later| later.stripe == stripe))
                {
                    stripes.release(stripe);
                }
            }
            let now: Vec<_> = wanted.iter().map(|wanted| wanted.get(round)).collect();
            if let [Some(StripePart { stripe, columns })] = now[..] {
                let whole = stripes.get(*stripe)?;
                let part = whole.view().slice_move(s![.., .., columns.clone()]);
                self.make_rows(worker, (*stripe, columns.start), part, targets);
                continue;
            }
            let planes = self.collect(worker, stripes, &now)?;
            if let Some(StripePart { stripe, columns }) = now[worker.communicator().rank()] {
                self.make_rows(worker, (*stripe, columns.start), planes.view(), targets);
            }
        }
        Ok(())
    }

    /// Gives each rank all planes of the part that it wants.
    fn collect(
        &self,
        worker: &Worker,
        stripes: &dyn Stripes,
        wanted: &[Option<&StripePart>],
    ) -> Result<Block> {
        let cut_out = |part: &Option<&StripePart>| match part {
            Some(StripePart { stripe, columns }) => {
                let whole = stripes.get(*stripe)?;
                Ok(whole.view().slice(s![.., .., columns.clone()]).as_standard_layout().into_owned())
            }
            None => Ok(Array3::zeros([0; 3])),
        };
        let parts = agree(worker, wanted.iter().map(cut_out).collect::<Result<Vec<_>>>())?;
        let own = wanted[worker.communicator().rank()];
        let dim = own.map_or([0; 3], |own| [self.projection.planes(), LINES, own.columns.len()]);
        let mut whole = Block::zeros("the planes", dim)?;
        let mut rest = whole.view_mut();
        let mut places = Vec::new();
        for share in self.shares(wanted.len()) {
            let (place, after) = rest.split_at(Axis(0), share.len().min(dim[0]));
            places.push(place);
            rest = after;
        }
        worker
            .communicator()
            .all_to_all(&parts.iter().map(|part| part.view()).collect::<Vec<_>>(), &mut places)?;
        Ok(whole)
    }

    /// The `planes` are those of a stripe, from a column on.
    fn make_rows(
        &self,
        worker: &Worker,
        (stripe, first_column): (usize, usize),
        planes: ArrayView3<f32>,
        targets: &mut [Target],
    ) {
        let mut tasks = Vec::new();
        for target in targets {
            let ([_, left], first_slice) = target.start_in(&self.region);
            let width = target.patch.columns;
            let rows = self.rows_of(target).zip(target.sums.view_mut().into_outer_iter_mut());
            for (row, slices) in rows.filter(|(row, _)| row / LINES == stripe) {
                let columns = left - first_column..left - first_column + width;
                tasks.push((planes.slice_move(s![.., row % LINES, columns]), first_slice, slices));
            }
        }
        worker.cpu().map(tasks, |(lines, first_slice, slices), scratch| {
            self.projection.make_slices(lines, first_slice, slices, scratch);
        });
    }
}

impl BackProjector for PlaneBackProjector {
    fn depth(&self) -> usize {
        self.depth
    }

    fn peak_bytes(&self, ranks: usize, targets: f64, is_on_disk: bool) -> f64 {
        let stripe = bytes(self.stripe_dim(self.projection.planes()));
        let in_transit = if ranks == 1 { stripe } else { 2.0 * stripe };
        let reading = bytes([LINES, self.detector.rows, self.detector.columns]) + in_transit;
        let gridding =
            rayon::current_num_threads() as f64 * Sizes::new(&self.detector, &self.region).scratch_bytes();
        if is_on_disk {
            let group = self.stripes() as f64 * bytes(self.stripe_dim(OnDisk::planes_at_once()));
            return (gridding + reading.max(group)).max(targets + in_transit);
        }
        let planes = self.plane_bytes(ranks);
        // A lone rank frees each stripe as it makes its rows. Among ranks, another may still want it.
        let filling = if ranks == 1 { planes.max(targets) + stripe } else { planes + targets };
        (planes + gridding.max(reading)).max(filling + in_transit)
    }

    fn plane_bytes(&self, ranks: usize) -> f64 {
        self.stripes() as f64 * bytes(self.stripe_dim(self.projection.planes().div_ceil(ranks)))
    }

    fn resident_planes(
        &mut self,
        worker: &Worker,
        scan: &mut dyn Views,
    ) -> Result<Option<Arc<ResidentPlanes>>> {
        if self.uses_device && self.kept.is_none() && self.kept_on_device.is_none() {
            self.kept_on_device = self.gridded_on_device(worker, scan)?.map(Arc::new);
        }
        Ok(self.kept_on_device.clone())
    }

    fn run(
        &mut self,
        worker: &Worker,
        scan: &mut dyn Views,
        targets: &mut [Target],
    ) -> Result<Option<Duration>> {
        if let Some(planes) = self.resident_planes(worker, scan)? {
            targets.iter_mut().try_for_each(|target| planes.fill(target))?;
            self.kept_on_device = self.scratch.is_some().then_some(planes);
            return Ok(None);
        }
        let mut stripes = self.kept.take().map_or_else(|| self.gridded_planes(worker, scan), Ok)?;
        self.fill_targets(worker, &mut *stripes, targets)?;
        self.kept = self.scratch.is_some().then_some(stripes);
        Ok(None)
    }
}
