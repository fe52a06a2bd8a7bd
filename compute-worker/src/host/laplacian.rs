//! `∇*∇` on one y row of the volume, from the rows on either side.

use fearless_simd::prelude::*;
use lamino_fourier::vector::{load, store, width};

/// A y row, taken as a flat run of z and x, between its neighbours. A row at a border is its own neighbour.
#[derive(Clone, Copy)]
pub(super) struct Neighbours<'a> {
    pub(super) previous: &'a [f32],
    pub(super) here: &'a [f32],
    pub(super) next: &'a [f32],
}

#[derive(Clone, Copy)]
pub(super) struct Laplacian {
    pub(super) columns: usize,
    pub(super) z_weight: f32,
}

impl Laplacian {
    /// Turns `L*L u` into the gradient of `Q`, by adding `at_zero + ρ ∇*∇ u`.
    /// Returns the product of `u` with that gradient, less half of `⟨u, L*L u⟩`.
    #[inline(always)]
    pub(super) fn complete_gradient<S: Simd>(
        self,
        simd: S,
        u: Neighbours,
        rho: f32,
        at_zero: &[f32],
        gradient: &mut [f32],
    ) -> f64 {
        let columns = self.columns;
        let top = u.here.len() / columns - 1;
        let mut total = 0.0;
        for (z, gradient) in gradient.chunks_exact_mut(columns).enumerate() {
            let line = z * columns..(z + 1) * columns;
            let here = &u.here[line.clone()];
            let previous = &u.previous[line.clone()];
            let next = &u.next[line.clone()];
            let at_zero = &at_zero[line];
            let below = &u.here[z.saturating_sub(1) * columns..][..columns];
            let above = &u.here[top.min(z + 1) * columns..][..columns];
            let mut before = here[0];
            let mut sum = S::f32s::splat(simd, 0.0);
            for at in (0..columns).step_by(width::<S>()) {
                let value = load(simd, here, at);
                let left = value.shift_elements_right::<1>(before);
                let right = following(simd, here, at, value);
                before = value[width::<S>() - 1];
                let along_x = (value - left) + (value - right);
                let along_y = (value - load(simd, previous, at)) + (value - load(simd, next, at));
                let along_z = (value - load(simd, below, at)) + (value - load(simd, above, at));
                let laplacian = along_z.mul_add(self.z_weight * self.z_weight, along_x + along_y);
                let rest = laplacian.mul_add(rho, load(simd, at_zero, at));
                let product = load(simd, gradient, at);
                store::<S>(product + rest, gradient, at);
                sum = product.mul_add(0.5, rest).mul_add(value, sum);
            }
            total += f64::from(sum.reduce_sum());
        }
        total
    }
}

/// The voxels to the right of the vector `value` at `at`. The last of a line is its own neighbour.
#[inline(always)]
fn following<S: Simd>(simd: S, line: &[f32], at: usize, value: S::f32s) -> S::f32s {
    if at + width::<S>() < line.len() {
        return load(simd, line, at + 1);
    }
    let lanes = S::f32s::from_fn(simd, |lane| lane as f32);
    lanes.simd_lt((line.len() - 1 - at) as f32).select(value.shift_elements_left::<1>(0.0), value)
}
