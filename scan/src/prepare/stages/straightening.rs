//! Undoes the distortion of a lens.

use ndarray::Array2;

use super::stage::{CorrectionStep, Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};
use crate::prepare::pixels::sample;

/// Where in the crop each pixel of the straight view comes from.
pub(super) struct Straightening(Array2<[f32; 2]>);

impl ViewStage for Straightening {
    fn new(corrections: &Corrections, pixels: &mut PixelMap) -> Made<Self> {
        let Some(distortion) = &corrections.preparation.distortion else { return Ok(None) };
        let corner = [pixels.rows.start as f64, pixels.columns.start as f64];
        let source = |(row, column): (usize, usize)| {
            let seen = distortion.seen_at([corner[0] + row as f64, corner[1] + column as f64]);
            [0, 1].map(|axis| (seen[axis] - corner[axis]) as f32)
        };
        let sources = Array2::from_shape_fn(pixels.cropped_sides(), source);
        let longest = pixels.rows.end.max(pixels.columns.end) as f32;
        let is_near = |((row, column), source): ((usize, usize), &[f32; 2])| {
            (source[0] - row as f32).hypot(source[1] - column as f32) < longest / 2.0
        };
        if !sources.indexed_iter().all(is_near) {
            return Err("--distortion moves some pixels by over half of the detector; \
                        see that its centre and factors were measured with the same binning"
                .into());
        }
        Ok(Some(Self(sources)))
    }

    fn frames_per_thread(preparation: &crate::Preparation) -> usize {
        if preparation.distortion.is_some() { 2 } else { 0 }
    }

    fn apply(&self, view: &mut View, _: &References) {
        view.pixels = self.0.map(|source| sample(&view.pixels, source.map(f64::from)));
    }

    fn for_device(&self, _: &[usize]) -> Option<CorrectionStep> {
        Some(CorrectionStep::Warp(self.0.clone()))
    }

    fn moves_pixels(&self) -> bool {
        true
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.list(self.0.as_slice().expect("it is new"));
    }
}
