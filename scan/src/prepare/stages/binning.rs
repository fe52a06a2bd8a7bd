//! Averages square blocks of pixels.

use ndarray::Zip;

use super::stage::{Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};

pub(super) struct Binning(usize);

impl ViewStage for Binning {
    fn new(corrections: &Corrections, _: &PixelMap) -> Made<Self> {
        let bin = corrections.preparation.bin;
        Ok((bin > 1).then_some(Self(bin)))
    }

    fn apply(&self, view: &mut View, _: &References) {
        let blocks = view.pixels.exact_chunks((self.0, self.0));
        view.pixels = Zip::from(blocks).map_collect(|block| block.sum() / block.len() as f32);
    }

    fn move_pixels(&self, pixels: &mut PixelMap) {
        pixels.bin = self.0;
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.counts(&[self.0]);
    }
}
