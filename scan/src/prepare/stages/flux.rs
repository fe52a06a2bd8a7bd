//! Gives a view the counts that it would have had in a beam as bright as that of the flats.

use std::collections::BTreeMap;

use ndarray::Zip;

use super::stage::{CorrectionStep, Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};

/// By the views' numbers.
pub(super) struct Flux(BTreeMap<usize, f32>);

impl ViewStage for Flux {
    fn new(corrections: &Corrections, _: &mut PixelMap) -> Made<Self> {
        Ok(corrections.views.corrects_flux.then(|| Self(corrections.views.flux.clone())))
    }

    fn apply(&self, view: &mut View, references: &References) {
        let scale = self.0[&view.number].recip();
        Zip::from(&mut view.pixels)
            .and(&references.dark)
            .for_each(|counts, dark| *counts = dark + (*counts - dark) * scale);
    }

    fn for_device(&self, numbers: &[usize]) -> Option<CorrectionStep> {
        Some(CorrectionStep::ScaleLight(numbers.iter().map(|number| self.0[number].recip()).collect()))
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        for (&view, &flux) in &self.0 {
            fingerprint.list(&[view as f64, f64::from(flux)]);
        }
    }
}
