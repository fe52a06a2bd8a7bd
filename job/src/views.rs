//! A prepared scan as the solver reads it.

use std::ops::Range;

use lamino_compute_worker::{Cause, KeptViews, Views, Worker};
use lamino_scan::LineIntegrals;
use ndarray::ArrayViewMut3;

use crate::error::Error;
use crate::job::Job;

pub(crate) struct ScanViews<'a> {
    scan: &'a mut LineIntegrals,
    job: &'a Job,
}

impl<'a> ScanViews<'a> {
    pub(crate) fn new(job: &'a Job, scan: &'a mut LineIntegrals) -> Self {
        Self { scan, job }
    }
}

impl Views for ScanViews<'_> {
    fn read(&mut self, views: Range<usize>, out: ArrayViewMut3<f32>) -> Result<(), Cause> {
        if self.job.observer.is_cancelled() {
            return Err(Error::cancelled().into());
        }
        Ok(self.scan.read(views, out)?)
    }

    fn on_device(&mut self, worker: &Worker) -> lamino_compute_worker::Result<Option<KeptViews>> {
        let kept = self.job.device_copy().views(|| self.job.upload_views(worker, self.scan));
        kept.map_err(|error| lamino_compute_worker::Error::Scan(error.into()))
    }

    fn leave_device(&mut self) -> bool {
        self.job.device_copy().give_up()
    }
}
