//! Half acquisition: the axis is near one edge, and the views lack the columns beyond that edge.
//!
//! At a tilt the opposite view is no mirror image, so the missing columns are projected from a miniature of the
//! volume. What the miniature is too coarse for counts twice on the side that only half of the turn sees.

use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

use lamino_findings::{Noise, binned_place};
use ndarray::{Array2, Axis, s};

use super::stage::{Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage, WideViews};
use crate::prepare::pixels::sample;

pub(super) struct Widening {
    wide_views: Arc<WideViews>,
    added: [usize; 2],
    /// For each column of a widened view: where it lies in a projection.
    places: Vec<f64>,
    /// The weight of each measured column.
    weights: Vec<f32>,
}

impl ViewStage for Widening {
    fn new(corrections: &Corrections, pixels: &mut PixelMap) -> Made<Self> {
        let Some(wide_views) = corrections.wide_views.clone() else { return Ok(None) };
        let [_, columns] = pixels.sides();
        let added = pixels.columns_to_add(wide_views.axis);
        let axis = pixels.prepared_column(wide_views.axis);
        let bin = wide_views.bin;
        let place = |column: usize| {
            binned_place(column as f64 - added[0] as f64, bin) + added[0].div_ceil(bin) as f64
        };

        let overlap = (axis + 0.5).min(columns as f64 - 0.5 - axis).max(0.5);
        let outward = if added[0] > 0 { 1.0 } else { -1.0 };
        let weight = |column: usize| {
            let across = (outward * (column as f64 - axis) / overlap).clamp(-1.0, 1.0);
            (1.0 + (FRAC_PI_2 * across).sin()) as f32
        };
        pixels.added_columns = added;
        let places = (0..added[0] + columns + added[1]).map(place).collect();
        Ok(Some(Self { wide_views, added, places, weights: (0..columns).map(weight).collect() }))
    }

    fn apply(&self, view: &mut View, _: &References) {
        let projection = self.wide_views.projections.index_axis(Axis(0), view.index);
        view.pixels = Array2::from_shape_fn((view.pixels.nrows(), self.places.len()), |(row, column)| {
            let projected =
                sample(&projection, [self.places[column], binned_place(row as f64, self.wide_views.bin)]);
            match column.checked_sub(self.added[0]).filter(|&measured| measured < self.weights.len()) {
                Some(column) => projected + self.weights[column] * (view.pixels[[row, column]] - projected),
                None => projected,
            }
        });
    }

    /// Half of the turn sees a voxel, and counts twice.
    fn carry(&self, noise: Noise) -> Noise {
        let power = self.weights.iter().map(|&weight| f64::from(weight).powi(2)).sum::<f64>()
            / self.places.len() as f64;
        noise.filtered(|_| power.sqrt())
    }

    fn moves_pixels(&self) -> bool {
        true
    }

    fn move_gaps(&self, gaps: &mut View, _: &References) {
        let mut wide = Array2::zeros((gaps.pixels.nrows(), self.places.len()));
        wide.slice_mut(s![.., self.added[0]..self.added[0] + self.weights.len()]).assign(&gaps.pixels);
        gaps.pixels = wide;
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.list(&[self.wide_views.axis, self.wide_views.bin as f64]);
        fingerprint.array(&self.wide_views.projections);
    }
}
