//! The shrinking of one y row of a tile, whose gradient was zero.
//!
//! It does what the [stencil](super::stencil) does, a line at a time and in two loops. Each ends with a root and a division
//! whose result only the other loop needs, so that no vector waits for the divider.

use fearless_simd::prelude::*;
use lamino_fourier::vector::{WIDEST, load, prefetch, store, width};
use lamino_fourier::{Isa, dispatch};

use crate::passes::{Edges, IN_AIR, Shrinkage, Update};

pub(super) struct TileRow<'a> {
    /// Of `u`. The last row is its own next one.
    pub(super) here: &'a [f32],
    pub(super) next: &'a [f32],
    pub(super) field: [&'a mut [f32]; 3],
    /// Along y: what flows in, and afterwards what flows out.
    pub(super) flow: &'a mut [f32],
    pub(super) gradient: &'a mut [f32],
}

/// What the loops hand on to each other, for one vector of a line.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Carried {
    /// The share of the field that is λ/ρ.
    share: [f32; WIDEST],
    /// The new field's square, and its product with `∇u`.
    square: [f32; WIDEST],
    overlap: [f32; WIDEST],
    old_target: [[f32; WIDEST]; 3],
    /// What flows along z out of the line before.
    from_below: [f32; WIDEST],
}

pub(super) struct LineBuffers {
    carried: Vec<Carried>,
    /// Each voxel's neighbour along x. The last is its own.
    beside: Vec<f32>,
}

impl LineBuffers {
    pub(super) fn new(columns: usize) -> Self {
        // No instruction set has fewer than four lanes.
        Self { carried: vec![Carried::default(); columns.div_ceil(4)], beside: vec![0.0; columns] }
    }
}

/// The threshold, and the sparing divided by it.
#[derive(Clone, Copy)]
struct Threshold(f32, f32);

impl Threshold {
    /// For the line that starts at this place in its row.
    #[inline(always)]
    fn of_line(start: usize, edges: &Edges, shrinkage: Shrinkage) -> Self {
        let in_air = if edges.sample.contains(&start) { 1.0 } else { IN_AIR };
        let threshold = (in_air * shrinkage.threshold).max(f32::MIN_POSITIVE);
        Self(threshold, shrinkage.sparing / threshold)
    }

    /// The share of λ/ρ in field vectors with this square.
    #[inline(always)]
    fn share<S: Simd>(self, square: S::f32s) -> S::f32s {
        let Self(threshold, growth) = self;
        let size = square.sqrt().max(threshold);
        S::f32s::splat(square.token(), threshold) / (size * (size - threshold).mul_add(growth, 1.0))
    }
}

/// A vector of a line. Only the last may be cut short, so only it pays for the care that needs.
#[derive(Clone, Copy)]
struct Place {
    at: usize,
    is_whole: bool,
}

impl Place {
    #[inline(always)]
    fn load<S: Simd>(self, simd: S, line: &[f32]) -> S::f32s {
        if self.is_whole {
            S::f32s::from_slice(simd, &line[self.at..self.at + width::<S>()])
        } else {
            load(simd, line, self.at)
        }
    }

    #[inline(always)]
    fn store<S: Simd>(self, vector: S::f32s, line: &mut [f32]) {
        if self.is_whole {
            vector.store_slice(&mut line[self.at..self.at + width::<S>()])
        } else {
            store::<S>(vector, line, self.at)
        }
    }
}

#[inline(always)]
fn each_vector<S: Simd>(len: usize, carried: &mut [Carried], mut work: impl FnMut(Place, &mut Carried)) {
    let whole = len / width::<S>();
    for (index, carried) in carried[..whole].iter_mut().enumerate() {
        work(Place { at: index * width::<S>(), is_whole: true }, carried);
    }
    if whole * width::<S>() < len {
        work(Place { at: whole * width::<S>(), is_whole: false }, &mut carried[whole]);
    }
}

#[inline(always)]
fn get<S: Simd>(simd: S, lanes: &[f32; WIDEST]) -> S::f32s {
    S::f32s::from_slice(simd, &lanes[..width::<S>()])
}

#[inline(always)]
fn set<S: Simd>(vector: S::f32s, lanes: &mut [f32; WIDEST]) {
    vector.store_slice(&mut lanes[..width::<S>()]);
}

#[inline(always)]
fn dot<S: Simd>(a: [S::f32s; 3], b: [S::f32s; 3]) -> S::f32s {
    a[0].mul_add(b[0], a[1].mul_add(b[1], a[2] * b[2]))
}

impl TileRow<'_> {
    /// Returns `Σ |∇u|`, and the square of `|∇u - target|` before and after.
    pub(super) fn shrink(
        mut self,
        isa: Isa,
        edges: &Edges,
        rule: Update,
        buffers: &mut LineBuffers,
    ) -> [f64; 3] {
        let mut totals = [0.0; 3];
        dispatch!(isa, simd => {
            self.start(simd, Threshold::of_line(0, edges, rule.shrinkage), buffers);
            for start in (0..self.here.len()).step_by(edges.shape.x) {
                let sums = self.shrink_line(simd, start, edges, rule, buffers);
                for (total, sum) in totals.iter_mut().zip(sums) {
                    *total += f64::from(sum.reduce_sum());
                }
            }
        });
        totals
    }

    /// Leaves what a line before the first would have handed on.
    #[inline(always)]
    fn start<S: Simd>(&self, simd: S, threshold: Threshold, buffers: &mut LineBuffers) {
        let len = buffers.beside.len();
        let [z, y, x] = self.field.each_ref().map(|values| &values[..len]);
        each_vector::<S>(
            len,
            &mut buffers.carried,
            #[inline(always)]
            |place, carried| {
                let old = [place.load(simd, z), place.load(simd, y), place.load(simd, x)];
                set::<S>(threshold.share::<S>(dot::<S>(old, old)), &mut carried.share);
                carried.from_below = [0.0; WIDEST];
            },
        );
    }

    #[inline(always)]
    fn shrink_line<S: Simd>(
        &mut self,
        simd: S,
        start: usize,
        edges: &Edges,
        rule: Update,
        buffers: &mut LineBuffers,
    ) -> [S::f32s; 3] {
        let Update { shrinkage, relaxation, .. } = rule;
        let threshold = Threshold::of_line(start, edges, shrinkage);
        let (len, z_weight) = (edges.shape.x, edges.z_weight);
        let start_above = (start + len).min(self.here.len() - len);
        let here = &self.here[start..][..len];
        let above = &self.here[start_above..][..len];
        let next = &self.next[start..][..len];
        let [z, y, x] = &mut self.field;
        let [z, y, x] = [&mut z[start..][..len], &mut y[start..][..len], &mut x[start..][..len]];
        let flow = &mut self.flow[start..][..len];
        let gradient = &mut self.gradient[start..][..len];
        let carried = &mut buffers.carried[..];
        let beside = &mut buffers.beside[..len];
        beside[..len - 1].copy_from_slice(&here[1..]);
        beside[len - 1] = here[len - 1];
        let [mut variation, mut before, mut after] = [S::f32s::splat(simd, 0.0); 3];

        each_vector::<S>(
            len,
            carried,
            #[inline(always)]
            |place, carried| {
                let value = place.load(simd, here);
                let slope = [
                    (place.load(simd, above) - value) * z_weight,
                    place.load(simd, next) - value,
                    place.load(simd, beside) - value,
                ];
                let share = get(simd, &carried.share);
                let kept = share.mul_add(relaxation, 1.0 - relaxation);
                let of_target = share.mul_add(-2.0, 1.0);
                let [mut new, mut gap] = [slope; 2];
                for (axis, line) in [&mut *z, &mut *y, &mut *x].into_iter().enumerate() {
                    prefetch(line, 3 * len + place.at);
                    let old = place.load(simd, line);
                    new[axis] = slope[axis].mul_add(relaxation, old * kept);
                    place.store::<S>(new[axis], line);
                    set::<S>(old * of_target, &mut carried.old_target[axis]);
                    gap[axis] = slope[axis] - old * of_target;
                }
                let steepness = dot::<S>(slope, slope);
                variation += steepness.sqrt();
                before += dot::<S>(gap, gap);
                after += steepness;
                let square = dot::<S>(new, new);
                set::<S>(square, &mut carried.square);
                set::<S>(threshold.share::<S>(square), &mut carried.share);
                set::<S>(dot::<S>(new, slope), &mut carried.overlap);
            },
        );
        let [z, y, x] = self.field.each_ref().map(|values| &values[start..][..len]);
        let later = self.field.each_ref().map(|values| &values[start_above..][..len]);
        let later_threshold = Threshold::of_line(start_above, edges, shrinkage);
        let mut from_x = 0.0;
        each_vector::<S>(
            len,
            carried,
            #[inline(always)]
            |place, carried| {
                let of_target = get(simd, &carried.share).mul_add(-2.0, 1.0);
                let old =
                    [place.load(simd, later[0]), place.load(simd, later[1]), place.load(simd, later[2])];
                set::<S>(later_threshold.share::<S>(dot::<S>(old, old)), &mut carried.share);
                let overlap = get(simd, &carried.overlap);
                after = of_target
                    .mul_add(of_target.mul_sub(get(simd, &carried.square), overlap + overlap), after);
                let along_z = (get(simd, &carried.old_target[0]) - of_target * place.load(simd, z))
                    * (shrinkage.rho * z_weight);
                let along_y =
                    (get(simd, &carried.old_target[1]) - of_target * place.load(simd, y)) * shrinkage.rho;
                let along_x =
                    (get(simd, &carried.old_target[2]) - of_target * place.load(simd, x)) * shrinkage.rho;
                let inflow = get(simd, &carried.from_below) + along_x.shift_elements_right::<1>(from_x);
                // The inflow along y comes last, so adding it later, between runs, gives the same bits.
                place.store::<S>((inflow - (along_z + along_y + along_x)) + place.load(simd, flow), gradient);
                place.store::<S>(along_y, flow);
                set::<S>(along_z, &mut carried.from_below);
                from_x = along_x[width::<S>() - 1];
            },
        );
        [variation, before, after]
    }
}
