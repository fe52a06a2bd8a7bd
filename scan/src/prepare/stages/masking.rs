//! Masks the pixels that have values, but were found to have measured no sample.

use lamino_findings::Masks;
use lamino_fourier::images::blurred;
use ndarray::{Array2, Zip};

use super::stage::{Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};

/// Dark parts of the sample that are narrower than about this many pixels are not taken for an obstacle.
const SPECK: f64 = 2.0;

pub(super) struct Masking(Masks);

impl ViewStage for Masking {
    fn new(corrections: &Corrections, _: &mut PixelMap) -> Made<Self> {
        Ok((corrections.masks != Masks::default()).then_some(Self(corrections.masks)))
    }

    fn apply(&self, view: &mut View, references: &References) {
        let Masks { padding, unlit_below, hidden_above } = self.0;
        let most_gain = unlit_below.map_or(f32::INFINITY, f32::recip);
        Zip::from(&mut view.pixels).and(&references.gain).for_each(|value, &gain| {
            if Some(*value) == padding || gain > most_gain {
                *value = f32::NAN;
            }
        });
        if let Some(darkest) = hidden_above {
            let shadow = shadow_of_obstacle(&view.pixels, darkest);
            view.pixels.zip_mut_with(&shadow, |value, &is_hidden| {
                *value = if is_hidden { f32::NAN } else { *value }
            });
        }
        view.mask_what_is_not_finite();
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        let Masks { padding, unlit_below, hidden_above } = self.0;
        fingerprint.list(&[padding, unlit_below, hidden_above].map(|value| value.unwrap_or(f32::INFINITY)));
    }
}

/// The broad regions above a line integral, with the pixels around them.
fn shadow_of_obstacle(view: &Array2<f32>, darkest: f32) -> Array2<bool> {
    let is_dark = view.mapv(|value| f32::from(value > darkest));
    let core = blurred(&is_dark, SPECK).mapv(|share| f32::from(share > 0.4));
    let dark_near_core = blurred(&core, SPECK).mapv(|share| f32::from(share > 0.02)) * is_dark;
    blurred(&dark_near_core, 0.7).mapv(|share| share > 0.1)
}
