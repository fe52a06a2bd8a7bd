//! `L` and `L*` on a rank's share of the volume and of the views.

use std::ops::Range;

use lamino_fourier::{F2d, Fu1d, Fu2d, Geometry};
use ndarray::{Array3, ArrayView3, ArrayViewMut3, Axis, s};

use crate::device::Stage;
use crate::store::Block;
use crate::worker::{Flow, Worker};
use crate::{Cause, Error, Result};

/// A source of line integrals, read a few views at a time.
pub trait Views {
    /// Fills `out`, indexed (view, row, column), with finite values.
    fn read(&mut self, views: Range<usize>, out: ArrayViewMut3<f32>) -> std::result::Result<(), Cause>;
}

impl Views for ArrayView3<'_, f32> {
    fn read(&mut self, views: Range<usize>, mut out: ArrayViewMut3<f32>) -> std::result::Result<(), Cause> {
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
    /// Plans the transforms.
    pub fn new(worker: &'a Worker, geometry: &Geometry) -> Self {
        let (fu1d, fu2d, f2d) = (Fu1d::new(geometry), Fu2d::new(geometry), F2d::new(geometry));
        Self { worker, geometry: geometry.clone(), fu1d, fu2d, f2d }
    }

    /// `L volume`.
    pub fn project(&self, volume: ArrayView3<f32>) -> Result<Block> {
        let (worker, geometry) = (self.worker, &self.geometry);
        let [views, ..] = geometry.views_dim();
        let mut samples = worker.allocate("samples", geometry.samples_dim(), 0)?;
        worker.with_intermediate(geometry.planes_dim(), |mut planes| {
            worker.compute(Stage::Fu1d(&self.fu1d), self.first_y(), volume, planes.view_mut())?;
            worker.across(planes, geometry.shape().y, Flow::Read, |first, planes| {
                worker.across(samples.view_mut(), views, Flow::Write, |_, samples| {
                    worker.compute(Stage::Fu2d(&self.fu2d), first, planes.view(), samples)
                })
            })
        })?;
        let mut out = worker.allocate("views", geometry.views_dim(), 0)?;
        worker.compute(Stage::F2dAdjoint(&self.f2d), self.first_view(), samples.view(), out.view_mut())?;
        Ok(out)
    }

    /// `F2D scan`, without ever holding more than a few views.
    pub fn measure(&self, scan: &mut dyn Views) -> Result<Block> {
        let (worker, [views, rows, columns]) = (self.worker, self.geometry.views_dim());
        let mut samples = worker.allocate("samples", self.geometry.samples_dim(), 0)?;
        let batch = Self::batch(&self.geometry);
        let mut buffer = Array3::zeros((batch, rows, columns));
        for (index, out) in samples.view_mut().axis_chunks_iter_mut(Axis(0), batch).enumerate() {
            let (first, count) = (worker.share(views).start + index * batch, out.len_of(Axis(0)));
            let mut read = buffer.slice_mut(s![..count, .., ..]);
            scan.read(first..first + count, read.view_mut()).map_err(Error::Scan)?;
            worker.compute(Stage::F2d(&self.f2d), first, read.view(), out)?;
        }
        if worker.communicator().ranks() == 1 {
            return Ok(samples);
        }
        let mut by_kv = worker.allocate("samples", self.geometry.samples_dim(), 1)?;
        worker.exchange(samples.view(), Axis(1), by_kv.view_mut(), Axis(0))?;
        Ok(by_kv)
    }

    /// The number of views that [`Self::measure`] holds at once.
    pub fn batch(geometry: &Geometry) -> usize {
        (4 * rayon::current_num_threads()).min(geometry.angles().len())
    }

    /// `Fu1D* Fu2D* samples`, which after [`Self::measure`] is `L* scan`.
    pub fn back_project(&self, samples: ArrayView3<f32>, volume: ArrayViewMut3<f32>) -> Result<()> {
        let (worker, geometry) = (self.worker, &self.geometry);
        worker.with_intermediate(geometry.planes_dim(), |mut planes| {
            worker.across(planes.view_mut(), geometry.shape().y, Flow::Write, |first, planes| {
                worker.compute(Stage::Fu2dAdjoint(&self.fu2d), first, samples, planes)
            })?;
            worker.compute(Stage::Fu1dAdjoint(&self.fu1d), self.first_y(), planes.view(), volume)
        })
    }

    pub(crate) fn first_y(&self) -> usize {
        self.worker.share(self.geometry.shape().y).start
    }

    pub(crate) fn first_view(&self) -> usize {
        self.worker.share(self.geometry.angles().len()).start
    }
}
