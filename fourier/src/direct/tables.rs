//! The constants of the back-projection, for a device that has its own kernels.

use std::ops::Range;

use super::{Detector, DirectBackProjection, REACH};
use crate::tables::pair;

pub struct DirectTables {
    pub detector: Detector,
    /// The detector's rows that reach the slices.
    pub rows: Range<usize>,
    pub steps: usize,
    /// The step of the first slice, on the axis.
    pub height: f64,
    pub taps: usize,
    /// By step, half and tap: a row, counted from the first of `rows`, and its weight.
    pub mixtures: Vec<[f32; 2]>,
    /// The ramp, and the ramp half a pixel further on, in natural order.
    pub ramps: [Vec<[f32; 2]>; 2],
    pub fade: Vec<f32>,
}

impl DirectBackProjection {
    pub fn tables(&self) -> DirectTables {
        let taps = 2 * REACH;
        let used = || self.mixtures.iter().flatten().flatten().map(|&(row, _)| row);
        let rows = used().min().unwrap_or(0)..used().max().unwrap_or(0) + 1;
        let mut mixtures = vec![[0.0; 2]; 2 * self.steps * taps];
        for (terms, mixture) in mixtures.chunks_mut(taps).zip(self.mixtures.iter().flatten()) {
            for (term, &(row, weight)) in terms.iter_mut().zip(mixture) {
                *term = [(row - rows.start) as f32, weight];
            }
        }
        let frequencies = 0..self.fft.len() as isize;
        let in_order =
            |filter: &Vec<_>| frequencies.clone().map(|k| pair(&filter[self.fft.position(k)])).collect();
        DirectTables {
            detector: self.detector,
            rows,
            steps: self.steps,
            height: (self.first_slice - self.first_step) as f64,
            taps,
            mixtures,
            ramps: self.filters.each_ref().map(in_order),
            fade: self.fade.clone(),
        }
    }

    /// The factor on a view that stands for `arc` radians of the turn. A full turn measures each frequency twice.
    pub fn gain(&self, arc: f64) -> f32 {
        (arc / 2.0 * self.detector.tilt.cos()) as f32
    }
}
