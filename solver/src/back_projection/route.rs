//! Which route of back-projection is the quicker.

use lamino_fourier::Detector;
use lamino_fourier::planes::{Region, Sizes};
use serde::Serialize;

/// Nanoseconds on one core with AVX2. Only their ratios matter.
const TO_ADD_A_VIEW_TO_A_VOXEL: f64 = 0.138;
const TO_FILTER_A_PIXEL: f64 = 8.0;
const TO_SPREAD_A_SAMPLE: f64 = 14.0;
const TO_TRANSFORM_A_CELL: f64 = 10.0;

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
        match self {
            Self::Direct => {
                let (sin, cos) = detector.tilt.sin_cos();
                let reached = region.slices.len() as f64 * cos + 2.0 * region.radius() * sin.abs();
                let pixels = reached.min(detector.rows as f64) / cos * detector.columns as f64;
                views as f64 * (TO_ADD_A_VIEW_TO_A_VOXEL * voxels + TO_FILTER_A_PIXEL * pixels)
            }
            Self::Planes => {
                let sizes = Sizes::new(detector, region);
                let [samples, cells] = sizes.points_in_plane(views);
                // At a steep tilt, most of the transform across the planes is zeros.
                let planes = sizes.planes(detector) / detector.tilt.cos().sqrt();
                planes * (TO_SPREAD_A_SAMPLE * samples + TO_TRANSFORM_A_CELL * cells)
            }
        }
    }
}
