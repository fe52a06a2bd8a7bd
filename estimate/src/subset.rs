//! Some of a scan's views.

use std::ops::Range;

use lamino_compute_worker::{Cause, KeptViews, Result, Views, Worker};
use ndarray::{ArrayViewMut3, s};

pub(crate) struct Subset<'a> {
    pub(crate) scan: &'a mut dyn Views,
    pub(crate) views: &'a [usize],
}

impl Views for Subset<'_> {
    fn read(&mut self, views: Range<usize>, mut out: ArrayViewMut3<f32>) -> std::result::Result<(), Cause> {
        let mut done = 0;
        for run in self.views[views].chunk_by(|view, next| view + 1 == *next) {
            self.scan.read(run[0]..run[0] + run.len(), out.slice_mut(s![done..done + run.len(), .., ..]))?;
            done += run.len();
        }
        Ok(())
    }

    fn on_device(&mut self, worker: &Worker) -> Result<Option<KeptViews>> {
        Ok(self.scan.on_device(worker)?.map(|views| views.subset(self.views)))
    }

    fn leave_device(&mut self) -> bool {
        self.scan.leave_device()
    }
}
