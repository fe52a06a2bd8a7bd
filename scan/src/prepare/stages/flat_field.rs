//! From counts to line integrals. A pixel that gets no finite one is masked.

use lamino_fourier::Isa;
use ndarray::Zip;

use super::logarithm::minus_ln;
use super::stage::{CorrectionStep, Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};

pub(super) struct FlatField {
    pub(super) minus_log: bool,
}

impl ViewStage for FlatField {
    fn new(corrections: &Corrections, _: &mut PixelMap) -> Made<Self> {
        Ok(Some(Self { minus_log: corrections.preparation.minus_log }))
    }

    fn apply(&self, view: &mut View, References { dark, gain }: &References) {
        let isa = Isa::best();
        let mut unusable = 0;
        // Each of these loops is simple enough to become vector code, and a row stays in cache between them.
        for (at, mut row) in view.pixels.outer_iter_mut().enumerate() {
            Zip::from(&mut row)
                .and(dark.row(at))
                .and(gain.row(at))
                .for_each(|value, dark, gain| *value = (*value - dark) * gain);
            if self.minus_log {
                minus_ln(isa, row.as_slice_mut().expect("rows are contiguous"));
            }
            unusable += row.fold(0, |count, value| count + u32::from(!value.is_finite())) as usize;
        }
        if unusable > 0 {
            view.mask_what_is_not_finite();
        }
    }

    fn for_device(&self, _: &[usize]) -> Option<CorrectionStep> {
        Some(CorrectionStep::FlatField { minus_log: self.minus_log })
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.counts(&[self.minus_log.into()]);
    }
}
