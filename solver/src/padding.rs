//! Views with a margin around them.

use std::f32::consts::PI;
use std::ops::Range;

use lamino_compute_worker::archive::Name;
use lamino_compute_worker::{Cause, Views};
use ndarray::{ArrayViewMut3, azip, s};
use rayon::prelude::*;

use crate::layout::Layout;

/// Reads a scan onto the detector of a layout.
pub(crate) struct Padded<'a> {
    pub(crate) scan: &'a mut dyn Views,
    pub(crate) layout: &'a Layout,
}

impl Views for Padded<'_> {
    fn name(&self) -> Option<Name> {
        Some(Name::default().and(self.layout))
    }

    fn read(&mut self, views: Range<usize>, mut out: ArrayViewMut3<f32>) -> Result<(), Cause> {
        let Layout { margin: [top, left], continued, .. } = *self.layout;
        let (_, rows, columns) = out.dim();
        self.scan.read(views, out.slice_mut(s![.., top..rows - top, left..columns - left]))?;
        let [down, across] = [(top, rows), (left, columns)].map(|(margin, len)| blends(margin, len));
        out.outer_iter_mut().into_par_iter().for_each(|mut view| {
            for mut row in view.slice_mut(s![top..rows - top, ..]).rows_mut() {
                let (last, first) = if continued[1] > 0 { (row[columns - left - 1], row[left]) } else { (0.0, 0.0) };
                across.iter().for_each(|&(at, blend)| row[at] = last + blend * (first - last));
            }
            let [last, first] = [rows - top - 1, top].map(|at| &view.row(at) * f32::from(continued[0] > 0));
            for &(at, blend) in &down {
                azip!((out in view.row_mut(at), last in &last, first in &first) *out = last + blend * (first - last));
            }
        });
        Ok(())
    }
}

/// Each place in the margins of a line, and how far it has come from the line's last value to its first.
/// The detector is periodic, so one edge is led smoothly into the other.
fn blends(margin: usize, len: usize) -> Vec<(usize, f32)> {
    let blend = |step: usize| 0.5 - 0.5 * (PI * (step as f32 + 0.5) / (2 * margin) as f32).cos();
    (len - margin..len).chain(0..margin).zip((0..).map(blend)).collect()
}
