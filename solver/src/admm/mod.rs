//! ADMM for `½ |L u - d|² + α Σ |∇u|`.

mod conjugate_gradients;
mod exact;
mod fixed_step;
mod laplacian;
mod monitor;
mod preconditioner;
mod resident_step;
mod start;
mod state;
mod steps;
mod stopping;

use lamino_compute_worker::{Result, Usage, Variable, Worker, cosine_filter, passes};
use lamino_fourier::Shape;

use crate::reuse::Reuse;
pub(crate) use cosine_filter::CosineFilter;
pub(crate) use exact::solve_exact;
pub(crate) use fixed_step::rows_at_once;
use monitor::Monitor;
pub use monitor::{History, Hooks, Progress};
use passes::ShrinkSums;
pub(crate) use state::Regularisation;
use state::State;
pub(crate) use steps::{Steps, has_free_steps, usual_cg_steps};
use stopping::Stopping;
pub(crate) use stopping::{USUAL_ITERATIONS, USUAL_LOCAL_ITERATIONS, USUAL_SLAB_ITERATIONS};

/// A way to lower `Q(u) = ½ |L u - d|² + ρ/2 |∇u - target|²`. It is all that ADMM knows of `L` and `d`.
trait LinearStep {
    /// Moves `u`. Iterations count from 1.
    fn lower(&mut self, state: &mut State, iteration: usize) -> Result<()>;

    /// `½ |L u - d|²` once the field has followed `u`. Most steps keep `Q` up to date, and so know it already.
    fn misfit(&mut self, state: &mut State, sums: &ShrinkSums) -> Result<f64> {
        Ok(state.scalars.quadratic - sums.penalty_before)
    }

    /// Makes the state exact again if any step since the last call was an estimate, and returns the drift.
    fn remove_drift(&mut self, _: &mut State) -> Result<Option<f64>> {
        Ok(None)
    }

    /// The work that `L*L` has done.
    fn usage(&self) -> Usage {
        Usage::default()
    }
}

/// The linear step of the local model. Its `L*L` is diagonal in the cosine basis, so one division solves it.
struct ExactDivision<'a> {
    worker: &'a Worker,
    filter: &'a CosineFilter,
}

impl LinearStep for ExactDivision<'_> {
    fn lower(&mut self, state: &mut State, _: usize) -> Result<()> {
        let descent = self.filter.minimise(self.worker, &state.gradient, state.scalars.rho, &state.u)?;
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
    let history = iterate(&mut state, &mut ExactDivision { worker, filter }, monitor)?;
    if let Some(reuse) = reuse {
        state.store(reuse, &history)?;
    }
    Ok((state.into_volume(), history))
}
