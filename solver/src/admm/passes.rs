//! The solver's fused element-wise passes over a y slab.
//!
//! Each y row gives its own partial sums, which are added in order: the thread count changes nothing.

use lamino_compute_worker::{Block, Result, Toward, Worker};
use lamino_fourier::{Isa, Shape, dispatch};
use rayon::prelude::*;

use super::stencil::{self, Edges, Rows, Split};

/// Sums from the shrinkage.
pub(super) struct Shrunk {
    /// `Σ |∇u|`.
    pub(super) variation: f64,
    /// The squares of `|∇u - ψ| / |∇u|` and `|Δψ| / |λ/ρ|`, which have no unit.
    pub(super) residuals: [f64; 2],
}

/// This rank's rows of the volume.
pub(super) struct Slab<'a> {
    worker: &'a Worker,
    isa: Isa,
    edges: Edges,
    nx: usize,
    /// Voxels in one y row.
    row: usize,
}

/// A volume's slab together with the row that follows it on the next rank, if there is one.
struct Haloed<'a> {
    values: &'a [f32],
    after: Option<Vec<f32>>,
    slab: &'a Slab<'a>,
}

impl Haloed<'_> {
    fn rows(&self, y: usize) -> Rows<'_> {
        let mut rows = self.values.chunks_exact(self.slab.row).skip(y);
        let here = rows.next().expect("y is in the slab");
        Rows { here, next: rows.next().or(self.after.as_deref()).unwrap_or(here), edges: &self.slab.edges }
    }
}

impl<'a> Slab<'a> {
    pub(super) fn new(worker: &'a Worker, shape: Shape) -> Self {
        Self {
            worker,
            isa: worker.cpu().isa(),
            edges: Edges::new(shape.x),
            nx: shape.x,
            row: shape.z * shape.x,
        }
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
        let (row, rows, u) = (self.row, u.dim()[0], self.haloed(u)?);
        let one_row = |y: usize, [from_z, from_y]: &mut [Vec<f32>; 2], out: &mut [f32]| {
            let inputs = [&field.values()[3 * y * row..][..3 * row], &gradient.values()[y * row..][..row]];
            dispatch!(self.isa, simd => u.rows(y).residual(simd, inputs, split, [from_z, from_y], out))
        };
        let flows = || [vec![0.0; row + self.nx], vec![0.0; row]];
        let mut inflow = Vec::new();
        if self.worker.communicator().ranks() > 1 {
            let mut last = flows();
            inflow.resize(row, 0.0);
            if let Some(y) = rows.checked_sub(1) {
                one_row(y, &mut last, &mut out.values_mut()[y * row..]);
            }
            self.worker.communicator().shift(Toward::Next, &last[1], &mut inflow)?;
        }

        // A run of rows gets its inflow by doing the row before it again, so runs are long.
        let run = rows.div_ceil(2 * rayon::current_num_threads()).max(4);
        let sums = out.values_mut().par_chunks_mut(run * row).enumerate().flat_map_iter(|(index, out)| {
            let mut flows = flows();
            match (index * run).checked_sub(1) {
                Some(before) => drop(one_row(before, &mut flows, &mut out[..row])),
                None => flows[1][..inflow.len()].copy_from_slice(&inflow),
            }
            out.chunks_exact_mut(row).zip(index * run..).map(move |(out, y)| [one_row(y, &mut flows, out)])
        });
        Ok(self.total(sums.collect())?[0])
    }

    /// `direction = fresh + keep · direction`.
    pub(super) fn turn(&self, direction: &mut Block, keep: f64, fresh: &Block) {
        let rows = direction.values_mut().par_chunks_mut(self.row).zip(fresh.values().par_chunks(self.row));
        rows.for_each(|(direction, fresh)| {
            dispatch!(self.isa, simd => stencil::update(simd, keep as f32, direction, 1.0, fresh, &[]));
        });
    }

    /// `⟨direction, product⟩` and `|∇direction|²`.
    pub(super) fn curvature(&self, direction: &Block, product: &Block) -> Result<[f64; 2]> {
        let direction = self.haloed(direction)?;
        let one_row = |(y, product)| dispatch!(self.isa, simd => direction.rows(y).curvature(simd, product));
        self.total(product.values().par_chunks(self.row).enumerate().map(one_row).collect())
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
        let rows = moved.zip(direction.values().par_chunks(row).zip(product.values().par_chunks(row)));
        let sums = rows.map(|((u, gradient), (direction, product))| {
            dispatch!(self.isa, simd => {
                stencil::update(simd, 1.0, u, step, direction, &[]);
                [stencil::update(simd, 1.0, gradient, step, product, direction)]
            })
        });
        Ok(self.total(sums.collect())?[0])
    }

    /// `field = relaxation · ∇u + (1 - relaxation) · ψ + λ/ρ`.
    pub(super) fn shrink(
        &self,
        u: &Block,
        split: Split,
        relaxation: f32,
        field: &mut Block,
    ) -> Result<Shrunk> {
        let u = self.haloed(u)?;
        let rows = field.values_mut().par_chunks_mut(3 * self.row).enumerate();
        let sums = rows
            .map(|(y, field)| dispatch!(self.isa, simd => u.rows(y).shrink(simd, split, relaxation, field)));
        let [variation, disagreement, steepness, movement, multiplier] = self.total(sums.collect())?;
        Ok(Shrunk { variation, residuals: [disagreement / steepness, movement / multiplier] })
    }

    /// Keeps ψ and λ as they are while ρ is multiplied by `factor`.
    pub(super) fn rescale(&self, split: Split, factor: f32, field: &mut Block) {
        let rows = field.values_mut().par_chunks_mut(3 * self.row);
        rows.for_each(|field| dispatch!(self.isa, simd => stencil::rescale(simd, split, factor, field)));
    }

    /// `|found - wanted| / |wanted|`.
    pub(super) fn distance(&self, found: &Block, wanted: &Block) -> Result<f64> {
        let rows = found.values().par_chunks(self.row).zip(wanted.values().par_chunks(self.row));
        let sums =
            rows.map(|(found, wanted)| dispatch!(self.isa, simd => stencil::compare(simd, found, wanted)));
        let [error, size] = self.total(sums.collect())?;
        Ok((error / size.max(f64::MIN_POSITIVE)).sqrt())
    }

    fn haloed<'b>(&'b self, volume: &'b Block) -> Result<Haloed<'b>> {
        let (values, communicator, mut after) = (volume.values(), self.worker.communicator(), None);
        if communicator.ranks() > 1 {
            // A rank with no rows sends nothing, so the last real row keeps itself as its neighbour.
            let last = after
                .insert(values.rchunks(self.row).next().map_or_else(|| vec![0.0; self.row], <[f32]>::to_vec));
            communicator.shift(Toward::Previous, &values[..self.row.min(values.len())], last)?;
        }
        Ok(Haloed { values, after, slab: self })
    }

    fn total<const N: usize>(&self, rows: Vec<[f64; N]>) -> Result<[f64; N]> {
        let mut total = std::array::from_fn(|i| rows.iter().map(|row| row[i]).sum());
        self.worker.communicator().sum(&mut total)?;
        Ok(total)
    }
}
