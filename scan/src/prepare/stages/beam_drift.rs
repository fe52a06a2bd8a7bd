//! Gives a view the counts that it would have had in the mean beam of the early flats and the late ones.

use std::sync::Arc;

use ndarray::{Array2, Axis, Zip};

use super::stage::{Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};
use crate::prepare::pixels::slope;

/// Both arrays are shares of the mean of the two flats.
pub(super) struct BeamDrift {
    /// From the first flat to the second.
    change: Arc<Array2<f32>>,
    /// What a straight line misses halfway. A pattern that creeps is sharper there than the mean of the two flats.
    bend: Array2<f32>,
    views_in_scan: usize,
}

impl ViewStage for BeamDrift {
    fn new(corrections: &Corrections, _: &mut PixelMap) -> Made<Self> {
        let Some((change, creep)) = &corrections.beam_change else { return Ok(None) };
        let mut bend = Array2::zeros(change.dim());
        for (axis, creep) in creep.iter().enumerate() {
            Zip::indexed(&mut bend).for_each(|place, bend| {
                let part = creep / 8.0 * slope(change, place.into(), Axis(axis));
                *bend += if part.is_finite() { part } else { 0.0 };
            });
        }
        Ok(Some(Self { change: Arc::clone(change), bend, views_in_scan: corrections.views_in_scan }))
    }

    fn apply(&self, view: &mut View, references: &References) {
        // From -½ for the scan's first view to ½ for its last.
        let time = (view.number as f32 + 0.5) / self.views_in_scan as f32 - 0.5;
        let halfway = 1.0 - 4.0 * time * time;
        Zip::from(&mut view.pixels).and(&references.dark).and(&*self.change).and(&self.bend).for_each(
            |counts, dark, change, bend| {
                *counts = dark + (*counts - dark) / (1.0 + time * change + halfway * bend);
            },
        );
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.array(&self.change);
        fingerprint.array(&self.bend);
        fingerprint.counts(&[self.views_in_scan]);
    }
}
