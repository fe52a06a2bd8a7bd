//! Views with a margin around them.

use std::f32::consts::PI;
use std::ops::Range;

use lamino_compute_worker::{Cause, Views};
use ndarray::{ArrayViewMut1, ArrayViewMut3, Axis, s};
use rayon::prelude::*;

use crate::layout::Layout;

/// Reads a scan onto the detector of a layout.
pub(crate) struct Padded<'a> {
    pub(crate) scan: &'a mut dyn Views,
    pub(crate) layout: &'a Layout,
}

impl Views for Padded<'_> {
    fn read(&mut self, views: Range<usize>, mut out: ArrayViewMut3<f32>) -> Result<(), Cause> {
        let Layout { margin: [top, left], continued, .. } = *self.layout;
        let (_, rows, columns) = out.dim();
        self.scan.read(views, out.slice_mut(s![.., top..rows - top, left..columns - left]))?;
        out.outer_iter_mut().into_par_iter().for_each(|mut view| {
            for row in view.slice_mut(s![top..rows - top, ..]).rows_mut() {
                extend(row, left, continued[1] > 0);
            }
            for column in view.lanes_mut(Axis(0)) {
                extend(column, top, continued[0] > 0);
            }
        });
        Ok(())
    }
}

/// Fills both margins of a line. The detector is periodic, so one edge is led smoothly into the other.
fn extend(mut line: ArrayViewMut1<f32>, margin: usize, continued: bool) {
    let end = line.len() - margin;
    let (last, first) = if continued { (line[end - 1], line[margin]) } else { (0.0, 0.0) };
    for (step, at) in (end..line.len()).chain(0..margin).enumerate() {
        let blend = 0.5 - 0.5 * (PI * (step as f32 + 0.5) / (2 * margin) as f32).cos();
        line[at] = last + blend * (first - last);
    }
}
