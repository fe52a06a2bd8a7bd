//! The leanest linear step of the exact model: `u -= M⁻¹ gradient`, with the preconditioner `M = c Â + ρ ∇*∇`.
//!
//! It needs no direction and no product. The state's `gradient` is that of `Q` at `u = 0`, and `L*L` is applied to
//! `u` itself. One buffer holds the planes of that, and then, row for row, the cosine coefficients of the gradient.

use lamino_compute_worker::{
    Block, Normal, Result, SlabAccess, Toward, Usage, Worker, row_spacing, spaced_rows, sweep,
};
use lamino_fourier::{Geometry, dispatch};
use ndarray::{Axis, s};

use super::linear_step::LinearStep;
use lamino_compute_worker::cosine_filter::CosineFilter;
use super::laplacian::{Laplacian, Neighbours};
use lamino_compute_worker::passes::ShrinkSums;
use super::state::State;

/// A step along which `Q` curves this much more than `M` says is too long, and the next ones are shortened.
const STEEPEST: f64 = 1.3;

/// Single precision knows `Q` well enough to tell the curvature of a step that lowers it by this share of its start.
const MEASURABLE: f64 = 2e-6;

/// The rows whose gradient is held at once.
pub(crate) fn rows_at_once() -> usize {
    4 * rayon::current_num_threads()
}

pub(super) struct FixedStep<'a> {
    worker: &'a Worker,
    normal: Normal<'a>,
    preconditioner: CosineFilter,
    laplacian: Laplacian,
    buffer: Block,
    /// Whether the buffer holds the coefficients of the state's gradient.
    is_prepared: bool,
    some_rows: Block,
    /// `⟨gradient, M⁻¹ gradient⟩` of the last step.
    descent: f64,
}

impl<'a> FixedStep<'a> {
    pub(super) fn new(
        worker: &'a Worker,
        geometry: &Geometry,
        z_weight: f64,
        normal: Normal<'a>,
        preconditioner: CosineFilter,
    ) -> Result<Self> {
        let [ny, nz, nx] = geometry.volume_dim();
        let spacing = row_spacing(normal.planes_dim()).max(row_spacing(preconditioner.dim()));
        Ok(Self {
            worker,
            normal,
            preconditioner,
            laplacian: Laplacian { columns: nx, z_weight: z_weight as f32 },
            buffer: worker.allocate("intermediate", [ny, 1, spacing], 0)?,
            is_prepared: false,
            some_rows: Block::zeros("the gradient", [rows_at_once().min(ny), nz, nx])?,
            descent: 0.0,
        })
    }

    /// Leaves the coefficients of the gradient in the buffer.
    /// Returns `½ ⟨u, L*L u⟩ + ⟨u, state.gradient⟩ + ρ |∇u|²`.
    fn prepare(&mut self, state: &State) -> Result<f64> {
        let Self { worker, normal, preconditioner, laplacian, buffer, some_rows, .. } = self;
        let planes_dim = normal.planes_dim();
        normal.start_product(&state.u, spaced_rows(buffer.view_mut(), planes_dim))?;

        let rho = state.scalars.rho as f32;
        let mut previous_row = state.passes.border(&state.u, Toward::Next)?;
        let next_rank = state.passes.border(&state.u, Toward::Previous)?;
        let [_, nz, nx] = some_rows.dim();
        let len = nz * nx;
        let mut sums = Vec::new();
        let parts = [state.u.to(SlabAccess::Read).ahead(), state.gradient.to(SlabAccess::Read)];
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
                normal.finish_product(first, planes.view(), gradient.view_mut())?;

                let mut coefficients =
                    spaced_rows(buffer.view_mut(), preconditioner.dim()).slice_move(s![batch, .., ..]);
                let pairs = gradient
                    .axis_chunks_iter_mut(Axis(0), 1)
                    .zip(coefficients.axis_chunks_iter_mut(Axis(0), 1));
                let jobs = (first - rows.start..).zip(pairs).collect();
                sums.extend(worker.cpu().map(jobs, |(y, (mut gradient, coefficients)), scratch| {
                    let values = gradient.as_slice_mut().expect("a row is contiguous");
                    let at_zero = &at_zero.values[y * len..][..len];
                    let sum = dispatch!(worker.cpu().isa(), simd => {
                        laplacian.complete_gradient(simd, neighbours(y), rho, at_zero, values)
                    });
                    preconditioner.cosine().forward(gradient.view(), coefficients, scratch);
                    sum
                }));
            }
            previous_row = row(rows.len() - 1).map(Vec::from);
            Ok(())
        })?;
        self.is_prepared = true;
        let mut total = [sums.iter().sum()];
        self.worker.communicator().sum(&mut total)?;
        Ok(total[0])
    }
}

/// ρ and the damping, for a filter whose quotient is then divided by the caution.
pub(super) fn cautious_weights(state: &State) -> [f64; 2] {
    [state.scalars.rho, state.scalars.damping].map(|weight| weight / state.scalars.caution)
}

/// Returns the misfit after a step with this `descent`, from what preparing the next one gave.
/// If the step was too long, the caution grows.
pub(super) fn review_step(state: &mut State, sums: &ShrinkSums, prepared: f64, descent: f64) -> f64 {
    let misfit = state.scalars.initial + prepared - state.scalars.rho * sums.slope_times_gap;
    let fall = state.scalars.quadratic - (misfit + sums.penalty_before);
    let steepness = 2.0 * (1.0 - fall / descent);
    if descent > MEASURABLE * state.scalars.initial && steepness > STEEPEST {
        state.scalars.caution *= steepness.sqrt();
    }
    misfit
}

impl LinearStep for FixedStep<'_> {
    fn lower(&mut self, state: &mut State, _: usize) -> Result<()> {
        let dim = self.preconditioner.dim();
        if state.is_at_zero() {
            self.preconditioner.transform(
                self.worker,
                &state.gradient,
                spaced_rows(self.buffer.view_mut(), dim),
            )?;
        } else if !self.is_prepared {
            self.prepare(state)?;
        }
        self.is_prepared = false;
        let caution = state.scalars.caution;
        let weights = cautious_weights(state);
        let mut coefficients = spaced_rows(self.buffer.view_mut(), dim);
        self.descent =
            self.preconditioner.divide_in_place(self.worker, coefficients.view_mut(), weights)? / caution;
        self.preconditioner.subtract(self.worker, coefficients.view(), 1.0 / caution, &state.u)
    }

    fn misfit(&mut self, state: &mut State, sums: &ShrinkSums) -> Result<f64> {
        let prepared = self.prepare(state)?;
        Ok(review_step(state, sums, prepared, self.descent))
    }

    fn usage(&self) -> Usage {
        self.normal.usage()
    }
}
