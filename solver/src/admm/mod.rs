//! ADMM for `½ |L u - d|² + α Σ |∇u|`.

mod conjugate_gradients;
mod exact;
mod fixed_step;
mod linear_step;
mod monitor;
mod preconditioner;
mod start;
mod state;
mod steps;
mod stopping;

use lamino_compute_worker::{Result, Variable, Worker};
use lamino_fourier::Shape;

use crate::reuse::Reuse;
pub(crate) use exact::solve_exact;
pub(crate) use lamino_compute_worker::{CosineFilter, rows_at_once};
use linear_step::LinearStep;
use monitor::Monitor;
pub use monitor::{History, Hooks, Progress};
pub(crate) use state::Regularisation;
use state::State;
pub(crate) use steps::{Steps, has_free_steps, usual_cg_steps};
use stopping::Stopping;
pub(crate) use stopping::{USUAL_ITERATIONS, USUAL_LOCAL_ITERATIONS, USUAL_SLAB_ITERATIONS};

/// The linear step of the local model. Its `L*L` is diagonal in the cosine basis, so one division solves it.
struct ExactDivision<'a> {
    filter: &'a CosineFilter,
}

impl LinearStep for ExactDivision<'_> {
    fn lower(&mut self, state: &mut State, _: usize) -> Result<()> {
        let descent = state.passes.minimise(self.filter, &state.gradient, state.scalars.rho, &state.u)?;
        state.scalars.quadratic -= 0.5 * descent;
        Ok(())
    }
}

fn iterate(state: &mut State, linear_step: &mut dyn LinearStep, mut monitor: Monitor) -> Result<History> {
    while !monitor.should_stop() {
        let iteration = monitor.start_iteration();
        linear_step.lower(state, iteration)?;
        let sums = state.shrink(iteration)?;
        let misfit = linear_step.misfit(state, &sums)?;
        state.record(misfit, &sums);
        state.balance_penalty(sums.residuals)?;
        monitor.end_iteration(state, linear_step)?;
    }
    Ok(History { normal: linear_step.usage(), ..monitor.finish(state) })
}

/// Minimises `½ ⟨u - f, W (u - f)⟩ + α Σ |∇u|` on a lone worker, for the FBP `f` and the `W` of the filter.
pub(crate) fn solve_local<'a>(
    worker: &'a Worker,
    fbp: Variable<'a>,
    filter: &CosineFilter,
    regularisation: &Regularisation,
    iterations: Option<usize>,
    mut reuse: Option<Reuse>,
    hooks: Hooks,
) -> Result<(Variable<'a>, History)> {
    let [y, z, x] = fbp.dim();
    let mut state = State::at_fit(worker, Shape::new(z, y, x), regularisation, fbp)?;
    let mut stopping = Stopping::for_local_model(iterations, state.scalars.initial);
    if let Some(reuse) = &mut reuse {
        state.start_local(worker, reuse)?;
        stopping = stopping.after_start(reuse.iterations_of_start());
    }
    let monitor = Monitor::start(worker, stopping, &mut state, None, hooks)?;
    let history = iterate(&mut state, &mut ExactDivision { filter }, monitor)?;
    if let Some(reuse) = reuse {
        state.store(reuse, &history)?;
    }
    Ok((state.into_volume(), history))
}
