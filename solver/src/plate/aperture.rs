//! The blur that every FBP has, since a pixel averages over its area and back-projecting interpolates.
//!
//! It is undone by `1 + strength · ∇*∇`, which is diagonal in the cosine basis. So the model knows exactly what that
//! does to the noise.

use std::f32::consts::PI;

use ndarray::{Array2, ArrayView3, Axis, Slice};

/// The eigenvalue of `∇*∇` along one axis, at this square of the frequency.
pub(super) fn curvature(squared: f32) -> f32 {
    2.0 - 2.0 * (2.0 * PI * squared.sqrt()).cos()
}

/// The same across the slices. Only the size of that frequency is known, so it is taken to lie between an axis and a diagonal.
pub(super) fn lateral_curvature(squared: f32) -> f32 {
    curvature((0.85 * squared).min(0.25)) + curvature(0.15 * squared)
}

/// One plane of the first axis, sharpened.
pub(super) fn sharpened(values: ArrayView3<f32>, plane: usize, strength: f32) -> Array2<f32> {
    let own = values.index_axis(Axis(0), plane);
    let mut sharp = &own * (1.0 + 6.0 * strength);
    for neighbour in [plane.saturating_sub(1), (plane + 1).min(values.len_of(Axis(0)) - 1)] {
        sharp.scaled_add(-strength, &values.index_axis(Axis(0), neighbour));
    }
    for axis in [Axis(0), Axis(1)] {
        let len = own.len_of(axis);
        // At each end, a voxel is its own neighbour.
        for (to, from) in
            [(1..len, 0..len - 1), (0..len - 1, 1..len), (0..1, 0..1), (len - 1..len, len - 1..len)]
        {
            sharp
                .slice_axis_mut(axis, Slice::from(to))
                .scaled_add(-strength, &own.slice_axis(axis, Slice::from(from)));
        }
    }
    sharp
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;

    #[test]
    fn a_cosine_gets_about_the_gain_that_the_model_expects() {
        let sides = [12, 10, 14];
        for waves in [[0, 0, 0], [5, 0, 0], [3, 4, 6], [0, 9, 13], [8, 2, 8]] {
            let cosine = |axis: usize, at: usize| {
                (PI * waves[axis] as f32 * (at as f32 + 0.5) / sides[axis] as f32).cos()
            };
            let values = Array3::from_shape_fn(sides, |(y, z, x)| cosine(0, y) * cosine(1, z) * cosine(2, x));
            let [y, z, x] = [0, 1, 2].map(|axis| (waves[axis] as f32 / (2 * sides[axis]) as f32).powi(2));
            let gain = 1.0 + 0.1 * (curvature(z) + lateral_curvature(y + x));
            for plane in [0, 5, 11] {
                let errors = sharpened(values.view(), plane, 0.1) - &values.index_axis(Axis(0), plane) * gain;
                // The direction of the lateral frequency changes the gain by up to 8 %.
                assert!(errors.iter().all(|error| error.abs() < 0.08 * gain), "{waves:?}");
            }
        }
    }
}
