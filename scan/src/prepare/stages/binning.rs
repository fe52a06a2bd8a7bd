//! Averages square blocks of pixels.

use lamino_findings::Noise;
use ndarray::Zip;

use super::stage::{CorrectionStep, Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};

pub(super) struct Binning(usize);

impl ViewStage for Binning {
    fn new(corrections: &Corrections, pixels: &mut PixelMap) -> Made<Self> {
        pixels.bin = corrections.preparation.bin.max(1);
        Ok((pixels.bin > 1).then_some(Self(pixels.bin)))
    }

    fn apply(&self, view: &mut View, _: &References) {
        let blocks = view.pixels.exact_chunks((self.0, self.0));
        view.pixels = Zip::from(blocks).map_collect(|block| block.sum() / block.len() as f32);
    }

    fn for_device(&self, _: &[usize]) -> Option<CorrectionStep> {
        Some(CorrectionStep::Bin(self.0))
    }

    fn carry(&self, noise: Noise) -> Noise {
        noise.binned(self.0)
    }

    fn moves_pixels(&self) -> bool {
        true
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.counts(&[self.0]);
    }
}
