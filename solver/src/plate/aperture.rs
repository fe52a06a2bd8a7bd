//! The blur that every FBP has, since a pixel averages over its area and back-projecting interpolates.
//!
//! It is undone by `1 + strength · ∇*∇`, which is diagonal in the cosine basis. So the model knows exactly what that
//! does to the noise.

use std::f32::consts::PI;

use ndarray::{ArrayView3, ArrayViewMut2, s};

/// The eigenvalue of `∇*∇` along one axis, at this square of the frequency.
pub(super) fn curvature(squared: f32) -> f32 {
    2.0 - 2.0 * (2.0 * PI * squared.sqrt()).cos()
}

/// The same across the slices. Only the size of that frequency is known, so it is taken to lie between an axis and a diagonal.
pub(super) fn lateral_curvature(squared: f32) -> f32 {
    curvature((0.85 * squared).min(0.25)) + curvature(0.15 * squared)
}

/// Fills `sharp` with one plane of the first axis, sharpened. At each end, a voxel is its own neighbour.
pub(super) fn sharpen(values: ArrayView3<f32>, plane: usize, strength: f32, mut sharp: ArrayViewMut2<f32>) {
    let (planes, lines, len) = values.dim();
    let line = |plane: usize, at: usize| values.slice_move(s![plane, at, ..]).to_slice().expect(CONTIGUOUS);
    let mut padded = vec![0.0; len + 2];
    for (at, sharp) in sharp.outer_iter_mut().enumerate() {
        let sharp = &mut sharp.into_slice().expect(CONTIGUOUS)[..len];
        let own = line(plane, at);
        padded[1..=len].copy_from_slice(own);
        [padded[0], padded[len + 1]] = [own[0], own[len - 1]];
        let [a, b] =
            [plane.saturating_sub(1), (plane + 1).min(planes - 1)].map(|plane| &line(plane, at)[..len]);
        let [c, d] = [at.saturating_sub(1), (at + 1).min(lines - 1)].map(|at| &line(plane, at)[..len]);
        let [e, own, f] = [0, 1, 2].map(|shift| &padded[shift..][..len]);
        for x in 0..len {
            sharp[x] =
                (1.0 + 6.0 * strength) * own[x] - strength * ((a[x] + b[x]) + (c[x] + d[x]) + (e[x] + f[x]));
        }
    }
}

const CONTIGUOUS: &str = "a line is contiguous";

#[cfg(test)]
mod tests {
    use ndarray::{Array2, Array3, Axis};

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
                let mut sharp = Array2::zeros((sides[1], sides[2]));
                sharpen(values.view(), plane, 0.1, sharp.view_mut());
                let errors = sharp - &values.index_axis(Axis(0), plane) * gain;
                // The direction of the lateral frequency changes the gain by up to 8 %.
                assert!(errors.iter().all(|error| error.abs() < 0.08 * gain), "{waves:?}");
            }
        }
    }
}
