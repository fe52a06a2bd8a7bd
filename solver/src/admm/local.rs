//! Setting ADMM up for the local model.

use lamino_compute_worker::passes::{ShrinkSums, Update};
use lamino_compute_worker::{CosineFilter, Result, Variable, Worker};
use lamino_fourier::Shape;

use super::iterate::iterate;
use super::linear_step::LinearStep;
use super::monitor::{Monitor, Watcher};
use super::state::{State, volumes};
use super::stopping::Stopping;
use crate::progress::History;
use crate::recipe::{Regularisation, Scheme};
use crate::reuse::Reuse;

/// The local model's `L*L` is diagonal in the cosine basis, so one division solves the linear step.
struct ExactDivision<'a> {
    filter: &'a CosineFilter,
    unrelaxed_every: Option<usize>,
}

impl LinearStep for ExactDivision<'_> {
    fn lower(&mut self, state: &mut State, iteration: usize) -> Result<()> {
        let descent =
            state.passes.start_division(self.filter, state.scalars.rho, iteration == 1, state.variables())?;
        state.scalars.quadratic -= 0.5 * descent;
        Ok(())
    }

    fn shrink(&mut self, state: &mut State, iteration: usize) -> Result<ShrinkSums> {
        let is_relaxed = self.unrelaxed_every.is_none_or(|period| !iteration.is_multiple_of(period));
        let update =
            Update { relaxation: if is_relaxed { state.relaxation } else { 1.0 }, ..state.plain_update() };
        state.passes.finish_division(self.filter, update, volumes(&state.u, &state.gradient, &state.field))
    }
}

/// Minimises `½ ⟨u - f, W (u - f)⟩ + α Σ |∇u|` on a lone worker, for the FBP `f` and the `W` of the filter.
pub(crate) fn solve_local<'a>(
    worker: &'a Worker,
    fbp: Variable<'a>,
    filter: &CosineFilter,
    regularisation: &Regularisation,
    scheme: &Scheme,
    mut reuse: Option<Reuse>,
    watcher: Watcher,
) -> Result<(Variable<'a>, History)> {
    let [y, z, x] = fbp.dim();
    let mut state = State::at_fit(worker, Shape::new(z, y, x), regularisation, scheme, fbp)?;
    let mut stopping = Stopping::new(scheme.stopping, state.scalars.initial);
    if let Some(reuse) = &mut reuse {
        state.start_local(worker, reuse)?;
        stopping = stopping.after_start(reuse.iterations_of_start());
    }
    let monitor = Monitor::start(worker, stopping, &mut state, None, watcher)?;
    let history =
        iterate(&mut state, &mut ExactDivision { filter, unrelaxed_every: scheme.unrelaxed_every }, monitor)?;
    if let Some(reuse) = reuse {
        state.store(reuse, &history)?;
    }
    Ok((state.into_volume(), history))
}
