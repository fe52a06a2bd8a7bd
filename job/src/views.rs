//! A prepared scan as the solver reads it.

use std::ops::Range;

use lamino_compute_worker::{Cause, Views};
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
}
