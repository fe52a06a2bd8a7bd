//! Vector arithmetic on one y row of the volume, taken as a flat run of z and x.
//!
//! A row of the field is three such runs: its z, y and x components.

use fearless_simd::prelude::*;
use lamino_fourier::vector::{WIDEST, load, store, width};

/// Voxels that are summed in single precision before the sum moves to double.
const RUN: usize = 1024;

type Triple<S> = [<S as Simd>::f32s; 3];

/// The penalty ρ, and the shrinkage threshold α/ρ that splits the field into ψ and λ/ρ.
#[derive(Clone, Copy)]
pub(super) struct Split {
    pub(super) rho: f32,
    pub(super) threshold: f32,
}

impl Split {
    /// The share of each field vector that is λ/ρ. The rest is ψ.
    #[inline(always)]
    fn multiplier_share<S: Simd>(self, simd: S, field: Triple<S>) -> S::f32s {
        let (size, threshold) = (squared::<S>(field).sqrt(), S::f32s::splat(simd, self.threshold));
        size.simd_gt(threshold).select(threshold / size, S::f32s::splat(simd, 1.0))
    }
}

/// Where the forward differences of a row end.
pub(super) struct Edges {
    nx: usize,
    /// 0 at the last x of a line and 1 elsewhere, continued so that a vector can start at any x.
    has_next: Vec<f32>,
}

impl Edges {
    pub(super) fn new(nx: usize) -> Self {
        Self { nx, has_next: (0..nx + WIDEST).map(|x| f32::from(x % nx != nx - 1)).collect() }
    }
}

/// A row of a volume and the row after it. The volume's last row is its own successor.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    pub(super) here: &'a [f32],
    pub(super) next: &'a [f32],
    pub(super) edges: &'a Edges,
}

impl Rows<'_> {
    /// Sums what `each` makes of every vector's place, values and forward differences.
    #[inline(always)]
    fn walk<S: Simd, const N: usize>(
        self,
        simd: S,
        mut each: impl FnMut(usize, S::f32s, Triple<S>) -> [S::f32s; N],
    ) -> [f64; N] {
        let (Self { here, next, edges: Edges { nx, has_next } }, mut x) = (self, 0);
        let (lanes, zero, step) =
            (S::f32s::from_fn(simd, |lane| lane as f32), S::f32s::splat(simd, 0.0), width::<S>() % nx);
        sum(
            simd,
            here.len(),
            #[inline(always)]
            |at| {
                let value = load(simd, here, at);
                let below_top = lanes.simd_lt((here.len() - nx).saturating_sub(at).min(WIDEST) as i32 as f32);
                let along_z = below_top.select(load(simd, here, at + nx) - value, zero);
                let along_x = (load(simd, here, at + 1) - value) * load(simd, has_next, x);
                x = if x + step < *nx { x + step } else { x + step - nx };
                each(at, value, [along_z, load(simd, next, at) - value, along_x])
            },
        )
    }

    /// `out = -gradient + ∇* flux`, where `flux = ρ (ψ - λ/ρ - ∇u)`. Returns `|out|²`.
    ///
    /// `from_y` brings the previous row's flux along y and takes this row's. `from_z` is a line longer
    /// than a row, and starts with zeros.
    #[inline(always)]
    pub(super) fn residual<S: Simd>(
        self,
        simd: S,
        [field, gradient]: [&[f32]; 2],
        split: Split,
        [from_z, from_y]: [&mut [f32]; 2],
        out: &mut [f32],
    ) -> f64 {
        let (field, mut from_x) = (thirds(field), 0.0);
        self.walk(
            simd,
            #[inline(always)]
            |at, _, slope| {
                let field = load_three(simd, field, at);
                let keep = split.multiplier_share(simd, field).mul_add(-2.0 * split.rho, split.rho);
                let [z, y, x] = combined::<S>(keep, field, S::f32s::splat(simd, -split.rho), slope);
                store::<S>(z, from_z, at + self.edges.nx);
                let inflow =
                    load(simd, from_z, at) + load(simd, from_y, at) + x.shift_elements_right::<1>(from_x);
                store::<S>(y, from_y, at);
                from_x = x[width::<S>() - 1];
                let residual = inflow - (z + y + x) - load(simd, gradient, at);
                store::<S>(residual, out, at);
                [residual * residual]
            },
        )[0]
    }

    /// `⟨row, product⟩` and `|∇row|²`.
    #[inline(always)]
    pub(super) fn curvature<S: Simd>(self, simd: S, product: &[f32]) -> [f64; 2] {
        self.walk(
            simd,
            #[inline(always)]
            |at, value, slope| [value * load(simd, product, at), squared::<S>(slope)],
        )
    }

    /// `field = relaxation · ∇u + (1 - relaxation) · ψ + λ/ρ`.
    /// Returns `Σ |∇u|` and the squares of `|∇u - ψ|`, `|∇u|`, `|Δψ|` and `|λ/ρ|`.
    #[inline(always)]
    pub(super) fn shrink<S: Simd>(
        self,
        simd: S,
        split: Split,
        relaxation: f32,
        field: &mut [f32],
    ) -> [f64; 5] {
        let ([a, b, c], one) = (thirds_mut(field), S::f32s::splat(simd, 1.0));
        self.walk(
            simd,
            #[inline(always)]
            |at, _, slope| {
                let old = load_three(simd, [a, b, c], at);
                let was = one - split.multiplier_share(simd, old);
                let new = combined::<S>(one * relaxation, slope, one - was * relaxation, old);
                store_three::<S>(new, [a, b, c], at);
                let share = split.multiplier_share(simd, new);
                let (steepness, disagreement) =
                    (squared::<S>(slope), combined::<S>(one, slope, share - one, new));
                let movement = combined::<S>(one - share, new, -was, old);
                [
                    steepness.sqrt(),
                    squared::<S>(disagreement),
                    steepness,
                    squared::<S>(movement),
                    share * share * squared::<S>(new),
                ]
            },
        )
    }
}

/// Keeps ψ and λ as they are while ρ is multiplied by `factor`.
#[inline(always)]
pub(super) fn rescale<S: Simd>(simd: S, split: Split, factor: f32, field: &mut [f32]) {
    let [a, b, c] = thirds_mut(field);
    for at in (0..a.len()).step_by(width::<S>()) {
        let old = load_three(simd, [a, b, c], at);
        let scale = split.multiplier_share(simd, old).mul_add(1.0 / factor - 1.0, 1.0);
        store_three::<S>([old[0] * scale, old[1] * scale, old[2] * scale], [a, b, c], at);
    }
}

/// `values = keep · values + step · added`. Returns `⟨old values, along⟩`.
#[inline(always)]
pub(super) fn update<S: Simd>(
    simd: S,
    keep: f32,
    values: &mut [f32],
    step: f32,
    added: &[f32],
    along: &[f32],
) -> f64 {
    sum(
        simd,
        values.len(),
        #[inline(always)]
        |at| {
            let old = load(simd, values, at);
            store::<S>(load(simd, added, at).mul_add(step, old * keep), values, at);
            [old * load(simd, along, at)]
        },
    )[0]
}

/// `|found - wanted|²` and `|wanted|²`.
#[inline(always)]
pub(super) fn compare<S: Simd>(simd: S, found: &[f32], wanted: &[f32]) -> [f64; 2] {
    sum(
        simd,
        found.len(),
        #[inline(always)]
        |at| {
            let wanted = load(simd, wanted, at);
            let gap = load(simd, found, at) - wanted;
            [gap * gap, wanted * wanted]
        },
    )
}

/// Loads past the end give zeros, so the last vector needs no care.
#[inline(always)]
fn sum<S: Simd, const N: usize>(
    simd: S,
    len: usize,
    mut terms: impl FnMut(usize) -> [S::f32s; N],
) -> [f64; N] {
    let mut totals = [0.0; N];
    for start in (0..len).step_by(RUN) {
        let mut sums = [S::f32s::splat(simd, 0.0); N];
        for at in (start..len.min(start + RUN)).step_by(width::<S>()) {
            let terms = terms(at);
            for i in 0..N {
                sums[i] += terms[i];
            }
        }
        for i in 0..N {
            totals[i] += f64::from(sums[i].reduce_sum());
        }
    }
    totals
}

#[inline(always)]
fn thirds(field: &[f32]) -> [&[f32]; 3] {
    let len = field.len() / 3;
    [&field[..len], &field[len..][..len], &field[2 * len..][..len]]
}

#[inline(always)]
fn thirds_mut(field: &mut [f32]) -> [&mut [f32]; 3] {
    let (a, rest) = field.split_at_mut(field.len() / 3);
    let (b, c) = rest.split_at_mut(a.len());
    [a, b, c]
}

#[inline(always)]
fn load_three<S: Simd>(simd: S, [a, b, c]: [&[f32]; 3], at: usize) -> Triple<S> {
    [load(simd, a, at), load(simd, b, at), load(simd, c, at)]
}

#[inline(always)]
fn store_three<S: Simd>(values: Triple<S>, [a, b, c]: [&mut [f32]; 3], at: usize) {
    store::<S>(values[0], a, at);
    store::<S>(values[1], b, at);
    store::<S>(values[2], c, at);
}

#[inline(always)]
fn combined<S: Simd>(p: S::f32s, a: Triple<S>, q: S::f32s, b: Triple<S>) -> Triple<S> {
    [p.mul_add(a[0], q * b[0]), p.mul_add(a[1], q * b[1]), p.mul_add(a[2], q * b[2])]
}

#[inline(always)]
fn squared<S: Simd>([z, y, x]: Triple<S>) -> S::f32s {
    z.mul_add(z, y.mul_add(y, x * x))
}
