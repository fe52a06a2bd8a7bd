//! Which route of back-projection is the quicker.

use lamino_fourier::planes::{Region, Sizes};
use lamino_fourier::{Detector, Geometry};
use serde::Serialize;

use crate::recipe::is_tilted;

/// Nanoseconds on one core with AVX2. Only their ratios matter.
const TO_ADD_A_VIEW_TO_A_VOXEL: f64 = 0.138;
const TO_FILTER_A_PIXEL: f64 = 8.0;
const TO_SPREAD_A_SAMPLE: f64 = 14.0;
const TO_TRANSFORM_A_CELL: f64 = 10.0;
const TO_CROSS_THE_PLANES: f64 = 4.0;

const CLEARLY: f64 = 1.25;

/// On a narrower detector the padded transform costs little, and it is the more exact.
const FEWEST_COLUMNS: usize = 320;

/// At a steeper tilt, resampling would make several rows of each.
const STEEPEST: f64 = 70.0;

/// Whether a plate that leaves the view is better served by planes than by the Fourier projector on padded views.
pub(crate) fn planes_beat_padding(geometry: &Geometry) -> bool {
    let has_usual_tilt = is_tilted(geometry) && geometry.tilt().to_degrees().abs() <= STEEPEST;
    has_usual_tilt && geometry.columns() >= FEWEST_COLUMNS
}

/// It depends on the job alone, since the two routes round differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Route {
    Direct,
    Planes,
}

impl Route {
    /// For targets that have so many voxels in all.
    pub(crate) fn cost(self, detector: &Detector, views: usize, region: &Region, voxels: f64) -> f64 {
        let (sin, cos) = detector.tilt.sin_cos();
        let reached = region.slices.len() as f64 * cos + 2.0 * region.radius() * sin.abs();
        let pixels = views as f64 * reached.min(detector.rows as f64) / cos * detector.columns as f64;
        match self {
            Self::Direct => TO_ADD_A_VIEW_TO_A_VOXEL * views as f64 * voxels + TO_FILTER_A_PIXEL * pixels,
            Self::Planes => {
                let sizes = Sizes::new(detector, region);
                let [samples, cells] = sizes.points_in_plane(views);
                let gridding =
                    sizes.planes(detector) * (TO_SPREAD_A_SAMPLE * samples + TO_TRANSFORM_A_CELL * cells);
                gridding + TO_CROSS_THE_PLANES * (pixels + voxels)
            }
        }
    }

    /// The planes take more memory than a few tiles do, so they must be clearly quicker.
    pub(crate) fn quickest(cost: impl Fn(Self) -> f64) -> Self {
        if CLEARLY * cost(Self::Planes) < cost(Self::Direct) { Self::Planes } else { Self::Direct }
    }
}
