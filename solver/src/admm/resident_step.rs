//! The fixed step where a device keeps the variables. There the gradient is a whole volume, not a few rows in cache.

use lamino_compute_worker::{Normal, Result, Usage, Variable, Worker};
use lamino_fourier::Geometry;

use super::linear_step::LinearStep;
use lamino_compute_worker::cosine_filter::CosineFilter;
use super::fixed_step::{cautious_weights, review_step};
use lamino_compute_worker::passes::ShrinkSums;
use super::state::State;

pub(super) struct ResidentFixedStep<'a> {
    worker: &'a Worker,
    normal: Normal<'a>,
    preconditioner: CosineFilter,
    /// That of `Q` at the state's `u`, if it is prepared.
    gradient: Variable<'a>,
    is_prepared: bool,
    /// `⟨gradient, M⁻¹ gradient⟩` of the last step.
    descent: f64,
}

impl<'a> ResidentFixedStep<'a> {
    pub(super) fn new(
        worker: &'a Worker,
        geometry: &Geometry,
        normal: Normal<'a>,
        preconditioner: CosineFilter,
    ) -> Result<Self> {
        let gradient = worker.variable("product", geometry.volume_dim())?;
        Ok(Self { worker, normal, preconditioner, gradient, is_prepared: false, descent: 0.0 })
    }

    fn prepare(&mut self, state: &State) -> Result<f64> {
        self.normal.apply(&state.u, &self.gradient)?;
        self.is_prepared = true;
        state.passes.complete_gradient(&state.u, state.scalars.rho, &state.gradient, &self.gradient)
    }
}

impl LinearStep for ResidentFixedStep<'_> {
    fn lower(&mut self, state: &mut State, _: usize) -> Result<()> {
        if !state.is_at_zero() && !self.is_prepared {
            self.prepare(state)?;
        }
        self.is_prepared = false;
        let gradient = if state.is_at_zero() { &state.gradient } else { &self.gradient };
        let share = 1.0 / state.scalars.caution;
        let weights = cautious_weights(state);
        self.descent =
            share * self.preconditioner.descend(self.worker, gradient, weights, share, &state.u)?;
        Ok(())
    }

    fn misfit(&mut self, state: &mut State, sums: &ShrinkSums) -> Result<f64> {
        let prepared = self.prepare(state)?;
        Ok(review_step(state, sums, prepared, self.descent))
    }

    fn usage(&self) -> Usage {
        self.normal.usage()
    }
}
