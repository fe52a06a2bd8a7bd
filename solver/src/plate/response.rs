//! `L*L` of an endless sample under a full turn, which is a filter. docs/plates.md derives it.

use std::f64::consts::PI;

use lamino_findings::Noise;
use lamino_fourier::Geometry;

use super::aperture::{curvature, lateral_curvature};

/// The places within a cell of frequencies along z at which the response is averaged.
const WITHIN_CELL: [f32; 3] = [-1.0 / 3.0, 0.0, 1.0 / 3.0];

/// The response grows without bound toward the cone, where a bounded view cannot know it. It stops at this |ku|.
const LOWEST_KU: f32 = 0.06;

/// The least and the most that the noise's spectrum may make of the weight of a frequency.
const TRUST: [f64; 2] = [1.0 / 32.0, 4.0];

/// The frequencies at which that trust is listed, for each cycle per voxel.
const TRUST_STEPS: f32 = 512.0;

/// The response at the cosine frequencies of a volume with so many slices.
pub(super) struct Response {
    /// The response is this over |ku|.
    scale: f32,
    /// For each place within a cell and each frequency ξZ that the rows can hold, `(ξZ tan λ)²`.
    cone: [Vec<f32>; 3],
    /// The step between the frequencies along z.
    step: f32,
    /// The factor for the noise at each |ξ|, which is also its frequency on the detector. White noise lists none.
    trust: Vec<f32>,
    /// Of the FBP, and what that multiplies at each frequency along z.
    sharpening: f32,
    curvatures: Vec<f32>,
}

impl Response {
    pub(super) fn new(geometry: &Geometry, noise: &Noise, sharpening: f64, slices: usize) -> Self {
        let (sin, cos) = geometry.tilt().sin_cos();
        let cone = WITHIN_CELL.map(|within| {
            let frequencies =
                (0..slices).map(|index| (index as f64 + f64::from(within)).abs() / (2 * slices) as f64);
            frequencies.take_while(|&z| z < 0.5 * cos).map(|z| (z * sin / cos).powi(2) as f32).collect()
        });
        // α is in proportion to the noise, and not to its square. So each frequency is weighed by the same rule.
        let trust_at = |at: usize| {
            let share = noise.share_at(at as f64 / f64::from(TRUST_STEPS));
            share.recip().clamp(TRUST[0], TRUST[1]) as f32
        };
        let listed = if noise.is_white() { 0 } else { TRUST_STEPS as usize };
        Self {
            scale: (geometry.angles().len() as f64 / (PI * cos)) as f32,
            cone,
            step: 0.5 / slices as f32,
            sharpening: sharpening as f32,
            curvatures: (0..slices)
                .map(|index| curvature((0.5 * index as f32 / slices as f32).powi(2)))
                .collect(),
            trust: (0..listed).map(trust_at).collect(),
        }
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
        let across = lateral_curvature(lateral);
        for (value, along_z) in values.iter_mut().zip(&self.curvatures) {
            *value /= (1.0 + self.sharpening * (across + along_z)).powi(2);
        }
        if !self.trust.is_empty() {
            for (index, value) in values.iter_mut().enumerate() {
                let frequency = (lateral + (index as f32 * self.step).powi(2)).sqrt();
                *value *= self.trust[(frequency * TRUST_STEPS) as usize];
            }
        }
    }
}
