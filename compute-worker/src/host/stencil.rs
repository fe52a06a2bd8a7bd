//! Vector arithmetic on one y row of the volume, taken as a flat run of z and x.
//!
//! The field is three such runs: its z, y and x components. Its target is `ψ - λ/ρ`.

use fearless_simd::prelude::*;
use lamino_fourier::vector::{WIDEST, load, store, width};

use crate::passes::{Edges, IN_AIR, Shrinkage, Update};

/// Voxels that are summed in single precision before the sum moves to double.
const RUN: usize = 1024;

type Triple<S> = [<S as Simd>::f32s; 3];

/// The threshold of each lane, and the sparing divided by it.
type Threshold<S> = (<S as Simd>::f32s, <S as Simd>::f32s);

impl Shrinkage {
    /// That of the vector at `at`.
    #[inline(always)]
    fn threshold_at<S: Simd>(self, simd: S, edges: &Edges, at: usize) -> Threshold<S> {
        let usual = S::f32s::splat(simd, self.threshold);
        let growth = S::f32s::splat(simd, self.sparing / self.threshold.max(f32::MIN_POSITIVE));
        if edges.sample.start <= at && at + width::<S>() <= edges.sample.end {
            return (usual, growth);
        }
        let places = S::f32s::from_fn(simd, |lane| lane as f32);
        let [first, end] = [edges.sample.start, edges.sample.end].map(|edge| edge.saturating_sub(at) as f32);
        let is_sample = places.simd_ge(first) & places.simd_lt(end);
        (is_sample.select(usual, usual * IN_AIR), is_sample.select(growth, growth * (1.0 / IN_AIR)))
    }
}

/// The share of each field vector that is λ/ρ. The rest is ψ.
#[inline(always)]
fn multiplier_share<S: Simd>(simd: S, (threshold, growth): Threshold<S>, field: Triple<S>) -> S::f32s {
    let size = squared::<S>(field).sqrt();
    let spared_size = size * (size - threshold).mul_add(growth, 1.0);
    size.simd_gt(threshold).select(threshold / spared_size, S::f32s::splat(simd, 1.0))
}

/// What a row passes on: to its own next lines along z, and to the next row along y.
pub(super) struct Flows {
    /// A line longer than a row. Its first line stays zero.
    along_z: Vec<f32>,
    pub(super) along_y: Vec<f32>,
}

impl Flows {
    pub(super) fn new(row: usize, nx: usize) -> Self {
        Self { along_z: vec![0.0; row + nx], along_y: vec![0.0; row] }
    }
}

/// The row that takes a divergence, and what flows into it.
pub(super) struct Sink<'a> {
    pub(super) values: &'a mut [f32],
    pub(super) flows: &'a mut Flows,
}

/// `∇u - target`, where the field has this share of λ/ρ.
#[inline(always)]
fn gap<S: Simd>(simd: S, slope: Triple<S>, field: Triple<S>, share: S::f32s) -> Triple<S> {
    combined::<S>(S::f32s::splat(simd, 1.0), slope, share.mul_add(2.0, -1.0), field)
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
        let Self { here, next, edges: Edges { shape, has_next, z_weight, .. } } = self;
        let nx = &shape.x;
        let mut x = 0;
        let lanes = S::f32s::from_fn(simd, |lane| lane as f32);
        let zero = S::f32s::splat(simd, 0.0);
        let step = width::<S>() % nx;
        sum(
            simd,
            here.len(),
            #[inline(always)]
            |at| {
                let value = load(simd, here, at);
                let below_top = lanes.simd_lt((here.len() - nx).saturating_sub(at).min(WIDEST) as i32 as f32);
                let along_z = below_top.select((load(simd, here, at + nx) - value) * *z_weight, zero);
                let along_x = (load(simd, here, at + 1) - value) * load(simd, has_next, x);
                x = if x + step < *nx { x + step } else { x + step - nx };
                each(at, value, [along_z, load(simd, next, at) - value, along_x])
            },
        )
    }

    /// `sink = base + ∇* flux`. `each` also gets the sink's old values, and gives the base and the flux.
    #[inline(always)]
    fn diverge<S: Simd, const N: usize>(
        self,
        simd: S,
        Sink { values, flows: Flows { along_z, along_y } }: Sink,
        mut each: impl FnMut(usize, [S::f32s; 2], Triple<S>) -> (S::f32s, Triple<S>, [S::f32s; N]),
    ) -> [f64; N] {
        let along_z = &mut along_z[..];
        let along_y = &mut along_y[..];
        let mut from_x = 0.0;
        self.walk(
            simd,
            #[inline(always)]
            |at, value, slope| {
                let (base, [z, y, x], terms) = each(at, [value, load(simd, values, at)], slope);
                let z = z * self.edges.z_weight;
                store::<S>(z, along_z, at + self.edges.shape.x);
                let inside_row = load(simd, along_z, at) + x.shift_elements_right::<1>(from_x) - (z + y + x);
                // The inflow along y comes last, so adding it later, between slabs, gives the same bits.
                store::<S>((base + inside_row) + load(simd, along_y, at), values, at);
                store::<S>(y, along_y, at);
                from_x = x[width::<S>() - 1];
                terms
            },
        )
    }

    /// With this row of the direction: `u += step · direction` and `sink += step · (product + ρ ∇*∇ direction)`.
    /// Returns `⟨direction, old sink⟩`.
    #[inline(always)]
    pub(super) fn advance<S: Simd>(
        self,
        simd: S,
        sink: Sink,
        [step, rho]: [f32; 2],
        [u, product]: [&mut [f32]; 2],
    ) -> [f64; 1] {
        self.diverge(
            simd,
            sink,
            #[inline(always)]
            |at, [direction, old], [z, y, x]| {
                store::<S>(direction.mul_add(step, load(simd, u, at)), u, at);
                let flux = [z * (step * rho), y * (step * rho), x * (step * rho)];
                (load(simd, product, at).mul_add(step, old), flux, [direction * old])
            },
        )
    }

    /// `sink += ρ ∇* (∇u - target)`. Returns `|old sink|²` and `|∇u - target|²`.
    #[inline(always)]
    pub(super) fn penalise<S: Simd>(
        self,
        simd: S,
        sink: Sink,
        shrinkage: Shrinkage,
        [a, b, c]: [&mut [f32]; 3],
    ) -> [f64; 2] {
        self.diverge(
            simd,
            sink,
            #[inline(always)]
            |at, [_, old], slope| {
                let field = load_three(simd, [a, b, c], at);
                let share = multiplier_share(simd, shrinkage.threshold_at(simd, self.edges, at), field);
                let gap @ [z, y, x] = gap(simd, slope, field, share);
                (
                    old,
                    [z * shrinkage.rho, y * shrinkage.rho, x * shrinkage.rho],
                    [old * old, squared::<S>(gap)],
                )
            },
        )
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

    /// `field = relaxation · ∇u + (1 - relaxation) · ψ + λ/ρ`, and the sink follows the target.
    /// Returns `Σ |∇u|`, and the squares of `|∇u - target|` before and after, `|∇u - ψ|`, `|∇u|`, `|Δψ|` and `|λ/ρ|`.
    /// The last four are zero unless `RESIDUALS` is set. Then follows `⟨∇u, ∇u - target⟩` after.
    #[inline(always)]
    pub(super) fn shrink<S: Simd, const RESIDUALS: bool>(
        self,
        simd: S,
        sink: Sink,
        Update { shrinkage, relaxation, next_rho, slope_weight }: Update,
        [a, b, c]: [&mut [f32]; 3],
    ) -> [f64; 8] {
        let one = S::f32s::splat(simd, 1.0);
        self.diverge(
            simd,
            sink,
            #[inline(always)]
            |at, [_, gradient], slope| {
                let old = load_three(simd, [a, b, c], at);
                let threshold = shrinkage.threshold_at(simd, self.edges, at);
                let was = multiplier_share(simd, threshold, old);
                let new = combined::<S>(one * relaxation, slope, one - (one - was) * relaxation, old);
                store_three::<S>(new, [a, b, c], at);
                let share = multiplier_share(simd, threshold, new);
                let steepness = squared::<S>(slope);
                let before = gap(simd, slope, old, was);
                let after = gap(simd, slope, new, share);
                let mut terms = [S::f32s::splat(simd, 0.0); 8];
                terms[0] = steepness.sqrt();
                terms[1] = squared::<S>(before);
                terms[2] = squared::<S>(after);
                terms[7] = slope[0].mul_add(after[0], slope[1].mul_add(after[1], slope[2] * after[2]));
                if RESIDUALS {
                    terms[3] = squared::<S>(combined::<S>(one, slope, share - one, new));
                    terms[4] = steepness;
                    terms[5] = squared::<S>(combined::<S>(one - share, new, was - one, old));
                    terms[6] = share * share * squared::<S>(new);
                }
                let change = combined::<S>(one * next_rho, after, one * -shrinkage.rho, before);
                (gradient, combined::<S>(one * slope_weight, slope, one, change), terms)
            },
        )
    }

    /// Keeps ψ and λ as they are while ρ is multiplied by `factor`, and the sink follows.
    /// Returns the new `|∇u - target|²`.
    #[inline(always)]
    pub(super) fn rescale<S: Simd>(
        self,
        simd: S,
        sink: Sink,
        (shrinkage, factor): (Shrinkage, f32),
        [a, b, c]: [&mut [f32]; 3],
    ) -> [f64; 1] {
        let one = S::f32s::splat(simd, 1.0);
        let growth = shrinkage.rho * (factor - 1.0);
        self.diverge(
            simd,
            sink,
            #[inline(always)]
            |at, [_, gradient], slope| {
                let old = load_three(simd, [a, b, c], at);
                let share = multiplier_share(simd, shrinkage.threshold_at(simd, self.edges, at), old);
                let scale = share.mul_add(1.0 / factor - 1.0, 1.0);
                store_three::<S>([old[0] * scale, old[1] * scale, old[2] * scale], [a, b, c], at);
                let gap = combined::<S>(one, slope, share.mul_add(1.0 / factor + 1.0, -1.0), old);
                (
                    gradient,
                    combined::<S>(one * growth, slope, (share - one) * growth, old),
                    [squared::<S>(gap)],
                )
            },
        )
    }
}

/// `values = fresh + keep · values`, where a `keep` of zero reads no values. Returns `|fresh|²`.
#[inline(always)]
pub(super) fn update_direction<S: Simd>(simd: S, values: &mut [f32], keep: f32, fresh: &[f32]) -> f64 {
    sum(
        simd,
        values.len(),
        #[inline(always)]
        |at| {
            let fresh = load(simd, fresh, at);
            store::<S>(
                if keep == 0.0 { fresh } else { load(simd, values, at).mul_add(keep, fresh) },
                values,
                at,
            );
            [fresh * fresh]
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
