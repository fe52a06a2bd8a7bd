//! Views with fewer pixels.

use std::ops::Range;

use lamino_compute_worker::{Cause, KeptViews, Views, Worker};
use lamino_fourier::bytes;
use lamino_fourier::images::binned;
use ndarray::{Array3, ArrayViewMut3, Axis, Zip, s};

/// A scan whose pixels are `bin` wide. Its line integrals are divided by that, so that a volume is per unbinned voxel.
pub(crate) struct BinnedViews<'a> {
    scan: &'a mut dyn Views,
    bin: usize,
    whole: Array3<f32>,
}

impl<'a> BinnedViews<'a> {
    pub(crate) fn new(scan: &'a mut dyn Views, [rows, columns]: [usize; 2], bin: usize) -> Self {
        Self { scan, bin, whole: Array3::zeros((at_once(), rows, columns)) }
    }

    pub(crate) fn bytes([rows, columns]: [usize; 2]) -> f64 {
        bytes([at_once() + 1, rows, columns])
    }
}

fn at_once() -> usize {
    2 * rayon::current_num_threads()
}

impl Views for BinnedViews<'_> {
    fn read(&mut self, views: Range<usize>, mut out: ArrayViewMut3<f32>) -> Result<(), Cause> {
        for (first, mut out) in views.step_by(at_once()).zip(out.axis_chunks_iter_mut(Axis(0), at_once())) {
            let count = out.dim().0;
            let mut whole = self.whole.slice_mut(s![..count, .., ..]);
            self.scan.read(first..first + count, whole.view_mut())?;
            let bin = self.bin;
            Zip::from(out.outer_iter_mut()).and(whole.outer_iter()).par_for_each(|mut out, pixels| {
                out.assign(&(binned(pixels, bin) / bin as f32));
            });
        }
        Ok(())
    }

    fn on_device(&mut self, worker: &Worker) -> lamino_compute_worker::Result<Option<KeptViews>> {
        Ok(self.scan.on_device(worker)?.map(|views| views.binned(self.bin)))
    }

    fn leave_device(&mut self) -> bool {
        self.scan.leave_device()
    }
}
