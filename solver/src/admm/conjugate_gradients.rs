//! The paper's linear step of the exact model: a few CG steps with `L*L`.

use std::cmp::Ordering;

use lamino_compute_worker::passes::{Passes, Sum};
use lamino_compute_worker::{CosineFilter, Normal, Result, Review, SlabAccess, Usage, Variable, Worker};
use lamino_fourier::Geometry;

use super::linear_step::LinearStep;
use super::state::State;
use crate::recipe::Scheme;

pub(super) struct ConjugateGradients<'a> {
    worker: &'a Worker,
    normal: Normal<'a>,
    preconditioner: Option<CosineFilter>,
    steps: usize,
    exact_iterations: usize,
    /// Uphill, like the gradient.
    direction: Variable<'a>,
    /// `L*L direction`.
    product: Variable<'a>,
    hits_when_exact: u64,
    objective_when_exact: Option<f64>,
}

impl<'a> ConjugateGradients<'a> {
    pub(super) fn new(
        worker: &'a Worker,
        geometry: &Geometry,
        scheme: &Scheme,
        normal: Normal<'a>,
        preconditioner: Option<CosineFilter>,
    ) -> Result<Self> {
        Ok(Self {
            worker,
            normal,
            preconditioner,
            steps: scheme.inner(),
            exact_iterations: scheme.exact_iterations(),
            direction: worker.variable("direction", geometry.volume_dim())?,
            product: worker.variable("product", geometry.volume_dim())?,
            hits_when_exact: 0,
            objective_when_exact: None,
        })
    }

    /// `product = L*L direction`. Returns `|L direction|²` and `|∇direction|²`.
    fn multiply(&mut self, passes: &dyn Passes, iteration: usize) -> Result<[Sum; 2]> {
        if iteration > self.exact_iterations && self.worker.memo().is_some() {
            self.normal.estimate(&self.direction, &self.product)?;
            let curvatures = passes.curvature(&self.direction, &self.product)?;
            // Any other estimate is plainly wrong, and would give a wild step.
            if (f64::MIN_POSITIVE..f64::INFINITY).contains(&passes.value(curvatures[0])?) {
                return Ok(curvatures);
            }
        }
        self.normal.apply(&self.direction, &self.product)?;
        passes.curvature(&self.direction, &self.product)
    }
}

impl LinearStep for ConjugateGradients<'_> {
    fn lower(&mut self, state: &mut State, iteration: usize) -> Result<()> {
        // A run starts exact, from zero or from a checkpoint.
        self.objective_when_exact.get_or_insert(state.objective());
        let State { passes, scalars, u, gradient, .. } = state;
        let rho = scalars.rho;
        let mut previous = None;
        let mut taken = Vec::new();
        for steps_left in (0..self.steps).rev() {
            let filter = self.preconditioner.as_ref().map(|filter| (filter, [rho, scalars.damping]));
            let descent = passes.update_direction(filter, gradient, previous, &self.direction)?;
            previous = Some(descent);
            let curvatures = self.multiply(&**passes, iteration)?;
            let Some(step) = passes.step_length(descent, curvatures, rho)? else { break };
            let access = if steps_left == 0 { SlabAccess::Consume } else { SlabAccess::Read };
            let slope = passes.advance(step, rho, self.direction.to(access), &self.product, u, gradient)?;
            taken.push([step, slope, curvatures[0], curvatures[1]]);
        }
        // Only now does the host ask for any sum, so it waits for a device once.
        for sums in taken {
            let [step, slope, data_curvature, roughness] = passes.values(sums)?;
            let curvature = data_curvature + rho * roughness;
            scalars.quadratic += step * (slope + 0.5 * step * curvature);
        }
        Ok(())
    }

    fn remove_drift(&mut self, state: &mut State) -> Result<Option<f64>> {
        let Some(memo) = self.worker.memo() else { return Ok(None) };
        let chunks = self.normal.usage().chunks;
        let hits = chunks.cache_hits + chunks.store_hits;
        let mut measured = None;
        if self.worker.most((hits - self.hits_when_exact) as usize)? > 0 {
            let misfit = self.normal.gradient(&state.u, &self.product)?;
            let mut drift = state.correct(self.worker, misfit, &self.product)?;
            let is_worse_than_zero =
                state.objective().partial_cmp(&state.scalars.initial).is_none_or(Ordering::is_gt);
            if is_worse_than_zero {
                drift = f64::INFINITY;
                state.start_again(&mut self.normal)?;
            }
            let rose = self.objective_when_exact.is_some_and(|before| state.objective() > before);
            memo.review(Review { drift, rose });
            measured = Some(drift);
        }
        self.hits_when_exact = hits;
        self.objective_when_exact = Some(state.objective());
        Ok(measured)
    }

    fn usage(&self) -> Usage {
        self.normal.usage()
    }
}
