//! `L*L` of an endless sample under a full turn, which is a filter. docs/plates.md derives it.

use std::f64::consts::PI;

use lamino_fourier::Geometry;

/// The places within a cell of frequencies along z at which the response is averaged.
const WITHIN_CELL: [f32; 3] = [-1.0 / 3.0, 0.0, 1.0 / 3.0];

/// The response grows without bound toward the cone, where a bounded view cannot know it. It stops at this |ku|.
const LOWEST_KU: f32 = 0.06;

/// The response at the cosine frequencies of a volume with so many slices.
pub(super) struct Response {
    /// The response is this over |ku|.
    scale: f32,
    /// For each place within a cell and each frequency ξZ that the rows can hold, `(ξZ tan λ)²`.
    cone: [Vec<f32>; 3],
}

impl Response {
    pub(super) fn new(geometry: &Geometry, slices: usize) -> Self {
        let (sin, cos) = geometry.tilt().sin_cos();
        let cone = WITHIN_CELL.map(|within| {
            let frequencies =
                (0..slices).map(|index| (index as f64 + f64::from(within)).abs() / (2 * slices) as f64);
            frequencies.take_while(|&z| z < 0.5 * cos).map(|z| (z * sin / cos).powi(2) as f32).collect()
        });
        Self { scale: (geometry.angles().len() as f64 / (PI * cos)) as f32, cone }
    }

    /// The most that it is anywhere.
    pub(super) fn highest(&self) -> f32 {
        self.scale / LOWEST_KU
    }

    /// The response at each frequency along z, for this square of the frequency along the slices.
    pub(super) fn fill(&self, lateral: f32, values: &mut [f32]) {
        values.fill(0.0);
        for cone in &self.cone {
            let measured = cone.partition_point(|&cone| cone <= lateral);
            for (value, cone) in values.iter_mut().zip(&cone[..measured]) {
                let ku_squared = lateral - cone;
                let scale = if ku_squared < 0.25 { self.scale / WITHIN_CELL.len() as f32 } else { 0.0 };
                *value += scale / ku_squared.max(LOWEST_KU * LOWEST_KU).sqrt();
            }
        }
    }
}
