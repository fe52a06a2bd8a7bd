//! `L` and `L*` on a rank's share of the volume and of the views.

use std::ops::Range;
use std::time::Instant;

use lamino_fourier::{F2d, Fu1d, Fu2d, Geometry, bytes};
use ndarray::{Array3, ArrayView3, ArrayViewMut3, Axis, s};
use rayon::prelude::*;

use crate::archive::{Kind, Name};
use crate::block::{Block, dot};
use crate::stage::Stage;
use crate::store::SlabAccess;
use crate::variable::{Variable, sweep};
use crate::worker::Worker;
use crate::{Cause, Error, KeptViews, Result};

pub trait Views {
    /// Fills `out`, indexed (view, row, column), with finite values.
    fn read(&mut self, views: Range<usize>, out: ArrayViewMut3<f32>) -> Result<(), Cause>;

    /// What it does to the views of the worker's archive. Without a name, nothing is recalled in place of reading it.
    fn name(&self) -> Option<Name> {
        None
    }

    /// The same views on the worker's device, if it can keep them.
    fn on_device(&mut self, _: &Worker) -> Result<Option<KeptViews>> {
        Ok(None)
    }

    /// Gives up their room on the device, and says whether they had any.
    fn leave_device(&mut self) -> bool {
        false
    }
}

impl Views for ArrayView3<'_, f32> {
    fn read(&mut self, views: Range<usize>, mut out: ArrayViewMut3<f32>) -> Result<(), Cause> {
        out.assign(&self.slice(s![views, .., ..]));
        Ok(())
    }
}

/// The projector of one geometry. Volumes are shared by y, views by view and samples by kv.
pub struct Projector<'a> {
    pub(crate) worker: &'a Worker,
    pub(crate) geometry: Geometry,
    pub(crate) fu1d: Fu1d,
    pub(crate) fu2d: Fu2d,
    pub(crate) f2d: F2d,
}

impl<'a> Projector<'a> {
    pub fn new(worker: &'a Worker, geometry: &Geometry) -> Self {
        let fu1d = Fu1d::new(geometry);
        let fu2d = Fu2d::new(geometry);
        let f2d = F2d::new(geometry);
        Self { worker, geometry: geometry.clone(), fu1d, fu2d, f2d }
    }

    /// `L volume`.
    pub fn project(&self, volume: ArrayView3<f32>) -> Result<Block> {
        let worker = self.worker;
        let geometry = &self.geometry;
        let [views, ..] = geometry.views_dim();
        let mut samples = worker.allocate("samples", geometry.samples_dim(), 0)?;
        worker.rank.with_intermediate(geometry.planes_dim(), |mut planes| {
            worker.compute(Stage::Fu1d(&self.fu1d), self.first_y(), volume, planes.view_mut())?;
            worker.rank.across(planes, geometry.shape().y, SlabAccess::Read, |first, planes| {
                worker.rank.across(samples.view_mut(), views, SlabAccess::Write, |_, samples| {
                    worker.compute(Stage::Fu2d(&self.fu2d), first, planes.view(), samples)
                })
            })
        })?;
        let mut out = worker.allocate("views", geometry.views_dim(), 0)?;
        worker.compute(Stage::F2dAdjoint(&self.f2d), self.first_view(), samples.view(), out.view_mut())?;
        Ok(out)
    }

    /// `L* scan`. Before they are spread, `weigh` may change the samples of the planes from a given one.
    pub fn back_project(
        &self,
        scan: &mut dyn Views,
        weigh: impl FnMut(usize, ArrayViewMut3<f32>),
    ) -> Result<Block> {
        self.spread(scan, weigh, |planes| {
            let mut volume = self.worker.allocate("volume", self.geometry.volume_dim(), 0)?;
            self.worker.compute(Stage::Fu1dAdjoint(&self.fu1d), self.first_y(), planes, volume.view_mut())?;
            Ok(volume)
        })
    }

    /// `out = L* scan`. Returns this rank's part of `|scan|²`.
    pub(crate) fn back_project_into(&self, scan: &mut dyn Views, out: &Variable) -> Result<f64> {
        const LABEL: &str = "L* d";
        let ranks = self.worker.communicator();
        let slot = |name| self.worker.archive().slot(Kind::BackProjection, &(name, &self.geometry), ranks);
        let Some(slot) = scan.name().and_then(slot) else { return self.compute_back_projection(scan, out) };
        let [rows, slices, columns] = self.geometry.volume_dim();
        if let Some(recalled) =
            slot.recall(|_, arrays| arrays.read_variable(LABEL, rows, self.first_y(), out))?
        {
            return Ok(if ranks.rank() == 0 { recalled.summary } else { 0.0 });
        }
        let started = Instant::now();
        let energy = self.compute_back_projection(scan, out)?;
        let [total] = self.worker.rank.total([energy])?;
        slot.store(started.elapsed(), size_of::<f32>() * rows * slices * columns, &total, |arrays| {
            arrays.write_variable(LABEL, rows, self.first_y(), out)
        })?;
        Ok(energy)
    }

    fn compute_back_projection(&self, scan: &mut dyn Views, out: &Variable) -> Result<f64> {
        let mut energies = Vec::new();
        // Plane by plane, so that the number of passes changes no bit.
        let weigh = |_, samples: ArrayViewMut3<f32>| {
            energies.par_extend(samples.axis_iter(Axis(1)).into_par_iter().map(|plane| {
                let lines =
                    plane.outer_iter().map(|line| line.to_slice().expect("the last axis is contiguous"));
                lines.map(|line| dot(line, line)).sum::<f64>()
            }));
        };
        self.spread(scan, weigh, |planes| {
            sweep("back-project", [out.to(SlabAccess::Write)], |rows, [mut slab]| {
                let first = self.first_y() + rows.start;
                let planes = planes.slice(s![rows, .., ..]);
                self.worker.compute(Stage::Fu1dAdjoint(&self.fu1d), first, planes, slab.view_mut())
            })
        })?;
        Ok(energies.iter().sum())
    }

    /// Hands this rank's y slab of `Fu2D* F2D scan` to `finish`, once the samples are freed.
    fn spread<T>(
        &self,
        scan: &mut dyn Views,
        mut weigh: impl FnMut(usize, ArrayViewMut3<f32>),
        finish: impl FnOnce(ArrayView3<f32>) -> Result<T>,
    ) -> Result<T> {
        let worker = self.worker;
        let geometry = &self.geometry;
        let passes = worker.most(worker.scan_passes)?;
        worker.rank.with_intermediate(geometry.planes_dim(), |mut planes| {
            worker.rank.across(
                planes.view_mut(),
                geometry.shape().y,
                SlabAccess::Write,
                |first, mut planes| {
                    (0..passes).try_for_each(|pass| {
                        let mut samples = self.measure(scan, pass, passes)?;
                        let part = piece(0..planes.len_of(Axis(1)), pass, passes);
                        let first = first + part.start;
                        let planes = planes.slice_mut(s![.., part, ..]);
                        weigh(first, samples.view_mut());
                        worker.compute(Stage::Fu2dAdjoint(&self.fu2d), first, samples.view(), planes)
                    })
                },
            )?;
            finish(planes.view())
        })
    }

    /// `F2D scan` on one of several pieces of this rank's planes. It never holds more than a few views.
    pub(crate) fn measure(&self, scan: &mut dyn Views, pass: usize, passes: usize) -> Result<Block> {
        let worker = self.worker;
        let [views, rows, columns] = self.geometry.views_dim();
        let communicator = worker.communicator();
        let [_, planes, width] = self.geometry.samples_dim();
        let shares = worker.shares(views);
        let batch = worker.most(Self::batch(&self.geometry))?;
        let wanted: Vec<_> = worker.shares(planes).into_iter().map(|all| piece(all, pass, passes)).collect();
        let mut samples = Block::zeros("samples", [views, wanted[communicator.rank()].len(), width])?;
        let direct = communicator.ranks() * passes == 1;
        let mut read = Array3::zeros((batch, rows, columns));
        let mut spectra = Array3::zeros((if direct { 0 } else { batch }, planes, width));

        for done in (0..shares.iter().map(Range::len).max().unwrap_or(0)).step_by(batch) {
            let next = |share: &Range<usize>| {
                share.end.min(share.start + done)..share.end.min(share.start + done + batch)
            };
            let mine = next(&shares[communicator.rank()]);
            let mut read = read.slice_mut(s![..mine.len(), .., ..]);
            if !mine.is_empty() {
                scan.read(mine.clone(), read.view_mut()).map_err(Error::Scan)?;
            }
            let transform =
                |out: ArrayViewMut3<f32>| worker.compute(Stage::F2d(&self.f2d), mine.start, read.view(), out);
            if direct {
                transform(samples.view_mut().slice_move(s![mine.clone(), .., ..]))?;
                continue;
            }
            transform(spectra.slice_mut(s![..mine.len(), .., ..]))?;
            let send = wanted.iter().map(|planes| spectra.slice(s![..mine.len(), planes.clone(), ..]));
            let mut rest = samples.view_mut();
            let mut receive = Vec::new();
            for share in &shares {
                let (own, after) = rest.split_at(Axis(0), share.len());
                let Range { start, end } = next(share);
                receive.push(own.slice_move(s![start - share.start..end - share.start, .., ..]));
                rest = after;
            }
            communicator.all_to_all(&send.collect::<Vec<_>>(), &mut receive)?;
        }
        Ok(samples)
    }

    /// The memory that the threads of a projection work in.
    pub fn working_bytes(geometry: &Geometry) -> f64 {
        let [_, rows, columns] = geometry.views_dim();
        let [ny, planes, _] = geometry.planes_dim();
        let threads = rayon::current_num_threads();
        let slice = bytes([1, ny, geometry.volume_dim()[2]]);
        (2 * threads + 4) as f64 * bytes([1, rows, columns])
            + threads.min(planes) as f64 * (Fu2d::scratch_bytes(geometry) as f64 + 4.0 * slice)
    }

    /// The number of views that are read at once.
    pub fn batch(geometry: &Geometry) -> usize {
        (4 * rayon::current_num_threads()).min(geometry.angles().len())
    }

    /// The number of detector planes whose lags are held at once while a thin volume's kernels are mixed.
    pub fn batch_of_lags() -> usize {
        rayon::current_num_threads().max(8)
    }

    pub(crate) fn first_y(&self) -> usize {
        self.worker.share(self.geometry.shape().y).start
    }

    pub(crate) fn first_view(&self) -> usize {
        self.worker.share(self.geometry.angles().len()).start
    }
}

/// One of `count` nearly equal pieces of a range.
fn piece(range: Range<usize>, index: usize, count: usize) -> Range<usize> {
    range.start + range.len() * index / count..range.start + range.len() * (index + 1) / count
}
