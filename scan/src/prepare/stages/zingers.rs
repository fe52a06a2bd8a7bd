//! Zingers: pixels that a stray X-ray has lit.

use ndarray::{Array2, s};

use super::stage::{Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};
use crate::prepare::pixels::median;
use crate::prepare::preparation::Zingers;

impl ViewStage for Zingers {
    fn new(corrections: &Corrections, _: &mut PixelMap) -> Made<Self> {
        Ok(corrections.preparation.zingers)
    }

    fn apply(&self, view: &mut View, _: &References) {
        self.remove(&mut view.pixels);
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.list(&[self.width as f64, f64::from(self.threshold)]);
    }
}

impl Zingers {
    pub(crate) fn remove(self, frame: &mut Array2<f32>) {
        let reach = (self.width / 2).max(1);
        let (rows, columns) = frame.dim();
        let mut found = Vec::new();
        let lowest = frame.fold(f32::INFINITY, |least, &value| least.min(value));
        for ((row, column), &value) in
            frame.indexed_iter().filter(|(_, value)| **value > lowest + self.threshold)
        {
            let window = frame.slice(s![
                row.saturating_sub(reach)..rows.min(row + reach + 1),
                column.saturating_sub(reach)..columns.min(column + reach + 1)
            ]);
            // Counting is enough to clear nearly every pixel, so few windows are sorted.
            let mut as_bright = window.iter().filter(|&&other| other >= value - self.threshold);
            if as_bright.nth(window.len().div_ceil(2) - 1).is_none() {
                found.push(((row, column), median(window.iter().copied())));
            }
        }
        found.into_iter().for_each(|(place, median)| frame[place] = median);
    }
}
