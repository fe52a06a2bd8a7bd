//! Makes oblong pixels square, by giving a view as many rows as pixels of their width would have.

use std::f64::consts::FRAC_PI_2;

use lamino_findings::Noise;
use ndarray::Array2;

use super::stage::{Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};
use crate::prepare::pixels::sample;

pub(super) struct Stretching {
    aspect: f64,
    /// For each new row, the places among the old rows whose mean it is.
    sources: Vec<Vec<f64>>,
}

impl ViewStage for Stretching {
    fn new(_: &Corrections, pixels: &mut PixelMap) -> Made<Self> {
        let parts = pixels.aspect.recip().ceil() as usize;
        let sources_of = |row: usize| {
            let part =
                |part: usize| pixels.cropped_row(row as f64 + (part as f64 + 0.5) / parts as f64 - 0.5);
            (0..parts).map(part).collect()
        };
        let sources = || (0..pixels.square_rows()).map(sources_of).collect();
        Ok((pixels.aspect != 1.0).then(|| Self { aspect: pixels.aspect, sources: sources() }))
    }

    fn apply(&self, view: &mut View, _: &References) {
        view.pixels = Array2::from_shape_fn((self.sources.len(), view.pixels.ncols()), |(row, column)| {
            let sources = &self.sources[row];
            sources.iter().map(|&row| sample(&view.pixels, [row, column as f64])).sum::<f32>()
                / sources.len() as f32
        });
    }

    /// The power of the noise gathers in the frequencies that the old rows could hold.
    fn carry(&self, noise: Noise) -> Noise {
        let held_share = |frequency: f64| (0.5 / (self.aspect * frequency)).min(1.0).asin() / FRAC_PI_2;
        noise.filtered(|frequency| (self.aspect * held_share(frequency)).sqrt())
    }

    fn moves_pixels(&self) -> bool {
        true
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.list(&[self.aspect]);
    }
}
