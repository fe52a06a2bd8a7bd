//! `L*L` on the host, alone and fused with a cosine filter.

use lamino_fourier::dispatch;
use ndarray::{Axis, s};

use super::division::{Division, forward};
use super::laplacian::{Laplacian, Neighbours};
use super::rows::{FLAT, border};
use crate::block::{row_spacing, spaced_rows};
use crate::cosine_filter::{CosineFilter, Weights};
use crate::passes::{Descent, Goal, Product, Usage};
use crate::pipeline::{Chunked, PipelineState};
use crate::{Block, Result, SlabAccess, Toward, Variable, kernels, sweep};

/// The rows whose gradient the host's [`Descent`] holds at once.
pub fn rows_at_once() -> usize {
    4 * rayon::current_num_threads()
}

impl Product for Chunked<'_> {
    fn apply(&mut self, volume: &Variable, goal: Goal, out: &Variable) -> Result<f64> {
        let worker = self.projector.worker;
        worker.rank.with_intermediate(self.planes_dim(), |mut planes| {
            let residual = self.start(volume, goal, planes.view_mut())?;
            sweep("Fu1D*", [out.to(SlabAccess::Write)], |rows, [mut slab]| {
                self.finish(goal, rows.start, planes.slice(s![rows, .., ..]), slab.view_mut())
            })?;
            Ok(residual)
        })
    }

    fn pack_kernels(&mut self) -> Result<()> {
        let worker = self.projector.worker;
        if let PipelineState::Convolution { kernels, plan } = &mut self.state
            && worker.device().takes_packed_kernels()
        {
            *kernels = kernels::packed(worker, plan, kernels)?;
        }
        Ok(())
    }

    fn into_descent<'a>(self: Box<Self>, filter: CosineFilter, z_weight: f32) -> Result<Box<dyn Descent + 'a>>
    where
        Self: 'a,
    {
        let [ny, nz, nx] = self.projector.geometry.volume_dim();
        let spacing = row_spacing(self.planes_dim()).max(row_spacing(filter.cosine.dim()));
        Ok(Box::new(FusedDescent {
            buffer: self.projector.worker.allocate("intermediate", [ny, 1, spacing], 0)?,
            some_rows: Block::zeros("the gradient", [rows_at_once().min(ny), nz, nx])?,
            laplacian: Laplacian { columns: nx, z_weight },
            product: *self,
            filter,
        }))
    }

    fn usage(&self) -> Usage {
        self.usage
    }
}

/// It never holds the gradient as a volume, but only a few rows of it, in cache.
struct FusedDescent<'a> {
    product: Chunked<'a>,
    filter: CosineFilter,
    laplacian: Laplacian,
    /// The planes of `L*L u`, and then, row for row, the cosine coefficients of the gradient.
    buffer: Block,
    some_rows: Block,
}

impl Descent for FusedDescent<'_> {
    fn prepare(&mut self, u: &Variable, rho: f64, at_zero: &Variable) -> Result<f64> {
        let Self { product, filter, laplacian, buffer, some_rows } = self;
        let worker = product.projector.worker;
        let planes_dim = product.planes_dim();
        product.start(u, Goal::Product, spaced_rows(buffer.view_mut(), planes_dim))?;

        let rho = rho as f32;
        let mut previous_row = border(worker, planes_dim[0], u, Toward::Next)?;
        let next_rank = border(worker, planes_dim[0], u, Toward::Previous)?;
        let [_, nz, nx] = some_rows.dim();
        let len = nz * nx;
        let mut sums = Vec::new();
        let parts = [u.to(SlabAccess::Read).ahead(), at_zero.to(SlabAccess::Read)];
        sweep("gradient", parts, |rows, [u, at_zero]| {
            let row = |y: usize| u.values.get(y * len..(y + 1) * len);
            let neighbours = |y: usize| {
                let here = &u.values[y * len..][..len];
                let previous = y.checked_sub(1).map_or(previous_row.as_deref(), row);
                let next = row(y + 1).or(u.after).or(next_rank.as_deref());
                Neighbours { previous: previous.unwrap_or(here), here, next: next.unwrap_or(here) }
            };
            for first in rows.clone().step_by(some_rows.dim()[0]) {
                let batch = first..rows.end.min(first + some_rows.dim()[0]);
                let mut gradient = some_rows.view_mut().slice_move(s![..batch.len(), .., ..]);
                let planes = spaced_rows(buffer.view_mut(), planes_dim).slice_move(s![batch.clone(), .., ..]);
                product.finish(Goal::Product, first, planes.view(), gradient.view_mut())?;

                let mut coefficients =
                    spaced_rows(buffer.view_mut(), filter.cosine.dim()).slice_move(s![batch, .., ..]);
                let pairs = gradient
                    .axis_chunks_iter_mut(Axis(0), 1)
                    .zip(coefficients.axis_chunks_iter_mut(Axis(0), 1));
                let jobs = (first - rows.start..).zip(pairs).collect();
                sums.extend(worker.cpu().map(jobs, |(y, (mut gradient, coefficients)), scratch| {
                    let values = gradient.as_slice_mut().expect(FLAT);
                    let at_zero = &at_zero.values[y * len..][..len];
                    let sum = dispatch!(worker.cpu().isa(), simd => {
                        laplacian.complete_gradient(simd, neighbours(y), rho, at_zero, values)
                    });
                    filter.cosine.forward(gradient.view(), coefficients, scratch);
                    sum
                }));
            }
            previous_row = row(rows.len() - 1).map(Vec::from);
            Ok(())
        })?;
        Ok(worker.rank.total([sums.iter().sum()])?[0])
    }

    fn step(&mut self, given: Option<&Variable>, weights: Weights, share: f64, u: &Variable) -> Result<f64> {
        let worker = self.product.projector.worker;
        let mut coefficients = spaced_rows(self.buffer.view_mut(), self.filter.cosine.dim());
        if let Some(gradient) = given {
            forward(worker, &self.filter.cosine, gradient, coefficients.view_mut())?;
        }
        let division = Division { worker, filter: &self.filter, weights };
        let descent = division.divide_in_place(coefficients.view_mut())?;
        division.subtract(coefficients.view(), share, u)?;
        Ok(descent)
    }

    fn usage(&self) -> Usage {
        self.product.usage
    }
}
