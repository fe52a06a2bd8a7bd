//! Turns a view back when the detector is not level.

use ndarray::Array2;

use super::stage::{CorrectionStep, Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};
use crate::prepare::pixel_map::Rotation;
use crate::prepare::pixels::sample;

pub(super) struct Roll {
    rotation: Rotation,
    sides: [usize; 2],
}

impl ViewStage for Roll {
    fn new(corrections: &Corrections, pixels: &mut PixelMap) -> Made<Self> {
        pixels.rotation.radians = corrections.preparation.roll.to_radians();
        Ok((pixels.rotation.radians != 0.0)
            .then_some(Self { rotation: pixels.rotation, sides: pixels.sides() }))
    }

    fn apply(&self, view: &mut View, _: &References) {
        let source = self.rotation.sources();
        let turned = |(row, column)| sample(&view.pixels, source([row as f64, column as f64]));
        view.pixels = Array2::from_shape_fn(view.pixels.dim(), turned);
    }

    fn for_device(&self, _: &[usize]) -> Option<CorrectionStep> {
        let source = self.rotation.sources();
        let rounded = |(row, column)| source([row as f64, column as f64]).map(|place| place as f32);
        Some(CorrectionStep::Warp(Array2::from_shape_fn(self.sides, rounded)))
    }

    fn moves_pixels(&self) -> bool {
        true
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.list(&[self.rotation.radians, self.rotation.centre[0], self.rotation.centre[1]]);
    }
}
