//! ADMM's multipliers, in one byte for each component. They are bounded by α, and a start needs them only roughly.

use rayon::prelude::*;

/// In units of the usual shrinkage threshold. It is the threshold in the air.
const LONGEST: f32 = 3.0;

const STEPS: f32 = i8::MAX as f32 / LONGEST;

/// Shortens each vector of the field to [`LONGEST`], which keeps its `λ/ρ`. Each row's components follow each other.
pub(super) fn pack(field: [&[f32]; 3], row: usize, threshold: f32) -> Vec<i8> {
    let mut packed = vec![0; 3 * field[0].len()];
    let scale = if threshold > 0.0 { STEPS / threshold } else { 0.0 };
    packed.par_chunks_mut(3 * row).enumerate().for_each(|(at, packed)| {
        let [z, y, x] = field.map(|component| &component[at * row..][..row]);
        let length = |at: usize| (z[at] * z[at] + y[at] * y[at] + x[at] * x[at]).sqrt();
        let factors: Vec<_> = (0..row).map(|at| scale.min(f32::from(i8::MAX) / length(at))).collect();
        for (packed, component) in packed.chunks_mut(row).zip([z, y, x]) {
            for ((packed, value), factor) in packed.iter_mut().zip(component).zip(&factors) {
                *packed = rounded(value * factor);
            }
        }
    });
    packed
}

/// A cast that saturates does not vectorise. Adding 1.5 · 2²³ leaves the nearest integer in the lowest bits.
fn rounded(value: f32) -> i8 {
    (value + 12_582_912.0).to_bits() as i8
}

/// The value of one step, for a problem with this shrinkage threshold.
pub(super) fn step(threshold: f32) -> f32 {
    threshold / STEPS
}
