//! Takes out what each pixel adds to every view, which would become a ring.

use std::sync::Arc;

use ndarray::Array2;

use super::stage::{CorrectionStep, Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};

pub(super) struct Destriping {
    offsets: Arc<Array2<f32>>,
    has_bad_pixels: bool,
}

impl ViewStage for Destriping {
    fn new(corrections: &Corrections, _: &mut PixelMap) -> Made<Self> {
        let Some(offsets) = corrections.stripes.clone() else { return Ok(None) };
        Ok(Some(Self { has_bad_pixels: offsets.iter().any(|offset| offset.is_nan()), offsets }))
    }

    fn apply(&self, view: &mut View, _: &References) {
        view.pixels -= &*self.offsets;
        if self.has_bad_pixels {
            view.mask_what_is_not_finite();
        }
    }

    fn for_device(&self, _: &[usize]) -> Option<CorrectionStep> {
        Some(CorrectionStep::Subtract((*self.offsets).clone()))
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.array(&self.offsets);
    }
}
