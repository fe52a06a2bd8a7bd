//! Zingers: pixels that a stray X-ray has lit.

use ndarray::{Array2, s};

use super::filters::median;
use super::summary::quantile;
use super::{Preparation, Selection, cropped};
use crate::error::Result;
use crate::scan::Scan;

/// How to find zingers.
#[derive(Clone, Copy, Debug)]
pub struct Zingers {
    /// The side of the window whose median a pixel is compared with. It is rounded up to an odd number from 3.
    pub width: usize,
    /// The counts above that median from which a pixel is replaced by it.
    pub threshold: f32,
}

impl Zingers {
    /// A threshold that noise, the pixels' gains and the sample's edges seldom reach, judged from three views and a flat.
    pub fn threshold_for(scan: &mut Scan, preparation: &Preparation) -> Result<f32> {
        let selection = Selection::new(scan, preparation)?;
        let mut threshold = f32::MIN_POSITIVE;
        let mut raise_for = |frame: Array2<f32>| {
            let counts = || frame.iter().copied().filter(|counts| counts.is_finite());
            let steps = counts().zip(counts().skip(1)).map(|(a, b)| (a - b).abs());
            threshold = threshold.max(4.0 * quantile(steps, 0.9)).max(0.15 * quantile(counts(), 0.9));
        };
        for quarter in 1..4 {
            let view = selection.views[quarter * selection.views.len() / 4];
            raise_for(cropped(&mut scan.views, view, &selection)?);
        }
        if let Some(flats) = &mut scan.flats {
            raise_for(cropped(flats, flats.dim()[0] / 2, &selection)?);
        }
        Ok(threshold)
    }

    pub(super) fn remove(self, frame: &mut Array2<f32>) {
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
            if window
                .iter()
                .filter(|&&other| other >= value - self.threshold)
                .nth(window.len().div_ceil(2) - 1)
                .is_none()
            {
                let mut others: Vec<_> = window.iter().copied().collect();
                found.push(((row, column), median(&mut others)));
            }
        }
        found.into_iter().for_each(|(place, median)| frame[place] = median);
    }
}
