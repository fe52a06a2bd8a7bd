//! Gives the pixels that work a least transmission, so that opaque parts have a logarithm.

use ndarray::Zip;

use super::stage::{CorrectionStep, Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};
use crate::prepare::references::responds;

pub(super) struct Floor(f32);

impl ViewStage for Floor {
    fn new(corrections: &Corrections, _: &mut PixelMap) -> Made<Self> {
        Ok(corrections.views.floor.map(Self))
    }

    fn apply(&self, view: &mut View, References { dark, gain }: &References) {
        Zip::from(&mut view.pixels).and(dark).and(gain).for_each(|counts, &dark, gain| {
            if responds(*counts, dark) {
                *counts = counts.max(dark + self.0 / gain);
            }
        });
    }

    fn for_device(&self, _: &[usize]) -> Option<CorrectionStep> {
        Some(CorrectionStep::Floor(self.0))
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.list(&[f64::from(self.0)]);
    }
}
