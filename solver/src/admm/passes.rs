//! The solver's fused element-wise passes over a y slab.
//!
//! Each y row gives its own partial sums, which are added in order: the thread count changes nothing.
//! The field holds, for each y and z, a line of its z, y and x components.

use lamino_compute_worker::{Block, Result, Toward, Worker};
use lamino_fourier::Shape;
use rayon::prelude::*;

/// The penalty ρ, and the shrinkage threshold α/ρ that splits the field into ψ and λ/ρ.
#[derive(Clone, Copy)]
pub(super) struct Split {
    pub(super) rho: f32,
    pub(super) threshold: f32,
}

impl Split {
    /// The share of a field vector that is λ/ρ. The rest is ψ.
    #[inline(always)]
    fn multiplier_share(self, [z, y, x]: [f32; 3]) -> f32 {
        let size = (z * z + y * y + x * x).sqrt();
        if size > self.threshold { self.threshold / size } else { 1.0 }
    }
}

/// Sums from the shrinkage.
pub(super) struct Shrunk {
    /// `Σ |∇u|`.
    pub(super) variation: f64,
    /// The squares of `|∇u - ψ| / |∇u|` and `|Δψ| / |λ/ρ|`, which have no unit. NaN if not asked for.
    pub(super) residuals: [f64; 2],
}

/// This rank's rows of the volume.
pub(super) struct Slab<'a> {
    worker: &'a Worker,
    nx: usize,
    /// Voxels in one y row.
    row: usize,
}

/// A volume's slab together with the row that follows it, for forward differences.
struct Haloed<'a> {
    values: &'a [f32],
    after: Vec<f32>,
    nx: usize,
}

impl Haloed<'_> {
    /// The line at (y, z), and its neighbours along z, y and x. Past an edge the neighbour is the
    /// voxel itself, which makes the difference zero.
    #[inline(always)]
    fn stencil<'s>(&'s self, y: usize, z: usize, shifted: &'s mut [f32]) -> (&'s [f32], [&'s [f32]; 3]) {
        let (nx, row) = (self.nx, self.after.len());
        let (here, next) = (&self.values[y * row..][..row], self.values.get((y + 1) * row..(y + 2) * row));
        let line = &here[z * nx..][..nx];
        shifted[..nx - 1].copy_from_slice(&line[1..]);
        shifted[nx - 1] = line[nx - 1];
        let above = here.get((z + 1) * nx..(z + 2) * nx).unwrap_or(line);
        (line, [&above[..nx], &next.unwrap_or(&self.after)[z * nx..][..nx], &shifted[..nx]])
    }
}

impl<'a> Slab<'a> {
    pub(super) fn new(worker: &'a Worker, shape: Shape) -> Self {
        Self { worker, nx: shape.x, row: shape.z * shape.x }
    }

    /// `out = -gradient + ρ ∇* (ψ - λ/ρ - ∇u)`. Returns `|out|²`.
    pub(super) fn residual(
        &self,
        u: &Block,
        gradient: &Block,
        field: &Block,
        split: Split,
        out: &mut Block,
    ) -> Result<f64> {
        let (nx, row, rows) = (self.nx, self.row, u.dim()[0]);
        let (u, gradient, field) = (self.haloed(u)?, gradient.values(), field.values());
        let isa = self.worker.cpu().isa();
        // What flows out of a row along y, and so into the next.
        let outflow = |y: usize| {
            let (mut flow, mut lines) = (vec![0.0; row], vec![0.0; 4 * nx]);
            isa.vectorize(
                #[inline(always)]
                || {
                    for (z, flow) in flow.chunks_exact_mut(nx).enumerate() {
                        flow.copy_from_slice(flux(&u, field, split, y, z, &mut lines)[1]);
                    }
                },
            );
            flow
        };
        let mut inflow = vec![0.0; row];
        if self.worker.communicator().ranks() > 1 {
            let last = rows.checked_sub(1).map_or_else(|| inflow.clone(), outflow);
            self.worker.communicator().shift(Toward::Next, &last, &mut inflow)?;
        }

        // Each run of rows works out its inflow again, so runs are long.
        let run = rows.div_ceil(4 * rayon::current_num_threads()).max(4);
        let sums = out.values_mut().par_chunks_mut(run * row).enumerate().flat_map_iter(|(index, out)| {
            let mut from_y = if index == 0 { inflow.clone() } else { outflow(index * run - 1) };
            let (mut lines, mut from_z) = (vec![0.0; 4 * nx], vec![0.0; nx]);
            let u = &u;
            out.chunks_exact_mut(row).zip(index * run..).map(move |(out, y)| {
                isa.vectorize(
                    #[inline(always)]
                    || {
                        let mut sum = 0.0;
                        from_z.fill(0.0);
                        for (z, (out, from_y)) in
                            out.chunks_exact_mut(nx).zip(from_y.chunks_exact_mut(nx)).enumerate()
                        {
                            let flux = flux(u, field, split, y, z, &mut lines);
                            diverge(out, &gradient[y * row + z * nx..], flux, &mut from_z, from_y);
                            sum += dot(out, out);
                        }
                        [sum]
                    },
                )
            })
        });
        Ok(self.total(sums.collect())?[0])
    }

    /// `direction = fresh + keep · direction`.
    pub(super) fn turn(&self, direction: &mut Block, keep: f64, fresh: &Block) {
        let rows = direction.values_mut().par_chunks_mut(self.row).zip(fresh.values().par_chunks(self.row));
        rows.for_each(|(direction, fresh)| {
            direction.iter_mut().zip(fresh).for_each(|(value, fresh)| *value = fresh + keep as f32 * *value);
        });
    }

    /// `⟨direction, product⟩` and `|∇direction|²`.
    pub(super) fn curvature(&self, direction: &Block, product: &Block) -> Result<[f64; 2]> {
        let (nx, direction) = (self.nx, self.haloed(direction)?);
        self.sum_rows(
            product.values().par_chunks(self.row).enumerate(),
            #[inline(always)]
            |(y, product)| {
                let (mut sums, mut shifted, mut squares) = ([0.0; 2], vec![0.0; nx], vec![0.0; nx]);
                for (z, product) in product.chunks_exact(nx).enumerate() {
                    let (line, [a, b, c]) = direction.stencil(y, z, &mut shifted);
                    for x in 0..nx {
                        squares[x] = squared([a[x] - line[x], b[x] - line[x], c[x] - line[x]]);
                    }
                    sums = [sums[0] + dot(line, product), sums[1] + sum(&squares)];
                }
                sums
            },
        )
    }

    /// Moves `u` along `direction` and `gradient` along `product`. Returns `⟨direction, old gradient⟩`.
    pub(super) fn advance(
        &self,
        step: f64,
        direction: &Block,
        product: &Block,
        u: &mut Block,
        gradient: &mut Block,
    ) -> Result<f64> {
        let (row, step) = (self.row, step as f32);
        let moved = u.values_mut().par_chunks_mut(row).zip(gradient.values_mut().par_chunks_mut(row));
        let [slope] = self.sum_rows(
            moved.zip(direction.values().par_chunks(row).zip(product.values().par_chunks(row))),
            #[inline(always)]
            |((u, gradient), (direction, product))| {
                let mut slope = 0.0;
                for at in (0..row).step_by(self.nx) {
                    let line = at..at + self.nx;
                    slope += dot(&direction[line.clone()], &gradient[line.clone()]);
                    add_scaled(&mut u[line.clone()], step, &direction[line.clone()]);
                    add_scaled(&mut gradient[line.clone()], step, &product[line]);
                }
                [slope]
            },
        )?;
        Ok(slope)
    }

    /// `field = relaxation · ∇u + (1 - relaxation) · ψ + λ/ρ`. `SUMS` is 5 to get the residuals, or 1.
    pub(super) fn shrink<const SUMS: usize>(
        &self,
        u: &Block,
        split: Split,
        relaxation: f32,
        field: &mut Block,
    ) -> Result<Shrunk> {
        let (nx, u) = (self.nx, self.haloed(u)?);
        let sums = self.sum_rows(
            field.values_mut().par_chunks_mut(3 * self.row).enumerate(),
            #[inline(always)]
            |(y, field)| {
                let (mut sums, mut shifted, mut terms) = ([0.0; SUMS], vec![0.0; nx], vec![0.0; 5 * nx]);
                for (z, field) in field.chunks_exact_mut(3 * nx).enumerate() {
                    let (line, neighbours) = u.stencil(y, z, &mut shifted);
                    let (first, rest) = terms.split_at_mut(2 * nx);
                    let ([fa, fb, fc], (t0, t1), [t2, t3, t4]) =
                        (thirds(field, nx), first.split_at_mut(nx), thirds(rest, nx));
                    shrink_line::<SUMS>(
                        line,
                        neighbours,
                        split,
                        relaxation,
                        fa,
                        fb,
                        fc,
                        t0,
                        &mut t1[..nx],
                        t2,
                        t3,
                        t4,
                    );
                    for (total, terms) in sums.iter_mut().zip(terms.chunks_exact(nx)) {
                        *total += sum(terms);
                    }
                }
                sums
            },
        )?;
        let ratio = |at: usize| sums.get(at).map_or(f64::NAN, |above| above / sums[at + 1]);
        Ok(Shrunk { variation: sums[0], residuals: [ratio(1), ratio(3)] })
    }

    /// Keeps ψ and λ as they are while ρ is multiplied by `factor`.
    pub(super) fn rescale(&self, split: Split, factor: f32, field: &mut Block) {
        field.values_mut().par_chunks_mut(3 * self.nx).with_min_len(64).for_each(|field| {
            let [a, b, c] = thirds(field, self.nx);
            for ((a, b), c) in a.iter_mut().zip(b).zip(c) {
                let scale = 1.0 + split.multiplier_share([*a, *b, *c]) * (1.0 / factor - 1.0);
                (*a, *b, *c) = (*a * scale, *b * scale, *c * scale);
            }
        });
    }

    /// `|found - wanted| / |wanted|`.
    pub(super) fn distance(&self, found: &Block, wanted: &Block) -> Result<f64> {
        let [error, size] = self.sum_rows(
            found.values().par_chunks(self.row).zip(wanted.values().par_chunks(self.row)),
            #[inline(always)]
            |(found, wanted)| {
                let gap: Vec<_> = found.iter().zip(wanted).map(|(found, wanted)| found - wanted).collect();
                [dot(&gap, &gap), dot(wanted, wanted)]
            },
        )?;
        Ok((error / size.max(f64::MIN_POSITIVE)).sqrt())
    }

    fn haloed<'b>(&self, volume: &'b Block) -> Result<Haloed<'b>> {
        let values = volume.values();
        let mut after = values.rchunks(self.row).next().map_or_else(|| vec![0.0; self.row], <[f32]>::to_vec);
        // A rank with no rows sends nothing, so the last real row keeps itself as its neighbour.
        self.worker.communicator().shift(
            Toward::Previous,
            &values[..self.row.min(values.len())],
            &mut after,
        )?;
        Ok(Haloed { values, after, nx: self.nx })
    }

    fn sum_rows<T, const N: usize>(
        &self,
        rows: impl IndexedParallelIterator<Item = T>,
        work: impl Fn(T) -> [f64; N] + Sync,
    ) -> Result<[f64; N]> {
        let isa = self.worker.cpu().isa();
        let vectorized = |row| {
            isa.vectorize(
                #[inline(always)]
                || work(row),
            )
        };
        self.total(rows.map(vectorized).collect())
    }

    fn total<const N: usize>(&self, rows: Vec<[f64; N]>) -> Result<[f64; N]> {
        let mut total = std::array::from_fn(|i| rows.iter().map(|row| row[i]).sum());
        self.worker.communicator().sum(&mut total)?;
        Ok(total)
    }
}

/// `ρ (ψ - λ/ρ - ∇u)` on the line at (y, z), in `lines`.
#[inline(always)]
fn flux<'l>(
    u: &Haloed,
    field: &[f32],
    split: Split,
    y: usize,
    z: usize,
    lines: &'l mut [f32],
) -> [&'l [f32]; 3] {
    let nx = u.nx;
    let (shifted, out) = lines.split_at_mut(nx);
    let (line, [a, b, c]) = u.stencil(y, z, shifted);
    let field = &field[3 * (y * u.after.len() + z * nx)..];
    let (fa, fb, fc) = (&field[..nx], &field[nx..][..nx], &field[2 * nx..][..nx]);
    let [oa, ob, oc] = thirds(out, nx);
    for x in 0..nx {
        let keep = 1.0 - 2.0 * split.multiplier_share([fa[x], fb[x], fc[x]]);
        oa[x] = split.rho * (keep * fa[x] - (a[x] - line[x]));
        ob[x] = split.rho * (keep * fb[x] - (b[x] - line[x]));
        oc[x] = split.rho * (keep * fc[x] - (c[x] - line[x]));
    }
    [oa, ob, oc]
}

/// `out = ∇* flux - gradient`, and the line's flux becomes the inflow of its neighbours.
#[inline(always)]
fn diverge(
    out: &mut [f32],
    gradient: &[f32],
    [a, b, c]: [&[f32]; 3],
    from_z: &mut [f32],
    from_y: &mut [f32],
) {
    let nx = out.len();
    let (gradient, a, b, c, from_z, from_y) =
        (&gradient[..nx], &a[..nx], &b[..nx], &c[..nx], &mut from_z[..nx], &mut from_y[..nx]);
    for x in 0..nx {
        out[x] = (from_z[x] - a[x]) + (from_y[x] - b[x]) - c[x] - gradient[x];
        (from_z[x], from_y[x]) = (a[x], b[x]);
    }
    add_scaled(&mut out[1..], 1.0, c);
}

#[inline(always)]
#[expect(
    clippy::too_many_arguments,
    reason = "only separate arguments tell the compiler that the lines do not overlap"
)]
fn shrink_line<const SUMS: usize>(
    line: &[f32],
    [a, b, c]: [&[f32]; 3],
    split: Split,
    relaxation: f32,
    fa: &mut [f32],
    fb: &mut [f32],
    fc: &mut [f32],
    variation: &mut [f32],
    disagreement: &mut [f32],
    steepness: &mut [f32],
    movement: &mut [f32],
    multiplier: &mut [f32],
) {
    for x in 0..line.len() {
        let (slope, old) = ([a[x] - line[x], b[x] - line[x], c[x] - line[x]], [fa[x], fb[x], fc[x]]);
        let was = 1.0 - split.multiplier_share(old);
        let new = combined(relaxation, slope, 1.0 - relaxation * was, old);
        [fa[x], fb[x], fc[x]] = new;
        variation[x] = squared(slope).sqrt();
        if SUMS > 1 {
            let is = 1.0 - split.multiplier_share(new);
            (disagreement[x], steepness[x]) = (squared(combined(1.0, slope, -is, new)), squared(slope));
            (movement[x], multiplier[x]) =
                (squared(combined(is, new, -was, old)), (1.0 - is).powi(2) * squared(new));
        }
    }
}

#[inline(always)]
fn thirds(lines: &mut [f32], nx: usize) -> [&mut [f32]; 3] {
    let (a, rest) = lines.split_at_mut(nx);
    let (b, c) = rest.split_at_mut(nx);
    [a, b, &mut c[..nx]]
}

#[inline(always)]
fn combined(p: f32, a: [f32; 3], q: f32, b: [f32; 3]) -> [f32; 3] {
    [p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]]
}

#[inline(always)]
fn squared([z, y, x]: [f32; 3]) -> f32 {
    z * z + y * y + x * x
}

#[inline(always)]
fn add_scaled(values: &mut [f32], scale: f32, added: &[f32]) {
    values.iter_mut().zip(added).for_each(|(value, added)| *value += scale * added);
}

/// Sixteen running sums in `f64`, which fill the vectors and keep the order fixed.
#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<16>(), b.as_chunks::<16>());
    let mut sums = [0.0; 16];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..16 {
            sums[lane] += f64::from(a[lane] * b[lane]);
        }
    }
    fold(sums) + a_rest.iter().zip(b_rest).map(|(a, b)| f64::from(a * b)).sum::<f64>()
}

#[inline(always)]
fn sum(values: &[f32]) -> f64 {
    let (values, rest) = values.as_chunks::<16>();
    let mut sums = [0.0; 16];
    for values in values {
        for lane in 0..16 {
            sums[lane] += f64::from(values[lane]);
        }
    }
    fold(sums) + rest.iter().map(|&value| f64::from(value)).sum::<f64>()
}

#[inline(always)]
fn fold(mut sums: [f64; 16]) -> f64 {
    for half in [8, 4, 2, 1] {
        for lane in 0..half {
            sums[lane] += sums[lane + half];
        }
    }
    sums[0]
}
