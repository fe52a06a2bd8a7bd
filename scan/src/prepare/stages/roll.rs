//! Turns a view back when the detector is not level.

use ndarray::Array2;

use super::stage::{Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};
use crate::prepare::pixel_map::Rotation;
use crate::prepare::pixels::sample;

pub(super) struct Roll(Rotation);

impl ViewStage for Roll {
    fn new(corrections: &Corrections, pixels: &mut PixelMap) -> Made<Self> {
        pixels.rotation.radians = corrections.preparation.roll.to_radians();
        Ok((pixels.rotation.radians != 0.0).then_some(Self(pixels.rotation)))
    }

    fn apply(&self, view: &mut View, _: &References) {
        let source = self.0.sources();
        let turned = |(row, column)| sample(&view.pixels, source([row as f64, column as f64]));
        view.pixels = Array2::from_shape_fn(view.pixels.dim(), turned);
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.list(&[self.0.radians, self.0.centre[0], self.0.centre[1]]);
    }
}
