//! ADMM for `½ |L u - d|² + α Σ |∇u|`.

mod conjugate_gradients;
mod cosine_filter;
mod monitor;
mod passes;
mod preconditioner;
mod state;
mod stencil;
mod stopping;

use lamino_compute_worker::{Block, Normal, Result, Variable, Views, Worker};
use lamino_fourier::{Geometry, Shape};

use crate::checkpoint::{Checkpoints, Sketched};
use crate::options::Options;
use conjugate_gradients::ConjugateGradients;
pub(crate) use conjugate_gradients::inner_steps;
pub(crate) use cosine_filter::CosineFilter;
use monitor::Monitor;
pub use monitor::{History, Hooks, Progress};
pub(crate) use state::Regularisation;
use state::State;
use stopping::Stopping;
pub(crate) use stopping::{USUAL_ITERATIONS, USUAL_LOCAL_ITERATIONS};

/// A way to lower `Q(u) = ½ |L u - d|² + ρ/2 |∇u - target|²`. It is all that ADMM knows of `L` and `d`.
trait LinearStep {
    /// Moves `u`, and keeps the state's `Q` and its gradient up to date. Iterations count from 1.
    fn lower(&mut self, state: &mut State, iteration: usize) -> Result<()>;

    /// Makes the state exact again if any step since the last call was an estimate, and returns the drift.
    fn remove_drift(&mut self, state: &mut State) -> Result<Option<f64>>;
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

    fn remove_drift(&mut self, _: &mut State) -> Result<Option<f64>> {
        Ok(None)
    }
}

fn iterate(state: &mut State, linear_step: &mut dyn LinearStep, mut monitor: Monitor) -> Result<History> {
    while !monitor.should_stop() {
        let iteration = monitor.start_iteration();
        linear_step.lower(state, iteration)?;
        let residuals = state.shrink(iteration)?;
        state.balance_penalty(residuals)?;
        monitor.end_iteration(state, linear_step)?;
    }
    Ok(monitor.finish())
}

/// Minimises `½ ⟨u - f, W (u - f)⟩ + α Σ |∇u|` on a lone worker, for the FBP `f` and the `W` of the filter.
pub(crate) fn solve_local<'a>(
    worker: &'a Worker,
    fbp: Variable<'a>,
    filter: &CosineFilter,
    regularisation: &Regularisation,
    iterations: Option<usize>,
    hooks: Hooks,
) -> Result<(Variable<'a>, History)> {
    let [y, z, x] = fbp.dim();
    let mut state = State::at_fit(worker, Shape::new(z, y, x), regularisation, fbp)?;
    let stopping = Stopping::for_local_model(iterations, state.scalars.initial);
    let monitor = Monitor::start(worker, stopping, &mut state, None, hooks)?;
    let history = iterate(&mut state, &mut ExactDivision { worker, filter }, monitor)?;
    Ok((state.into_volume(), history))
}

pub(crate) fn solve_exact(
    worker: &Worker,
    geometry: &Geometry,
    options: &Options,
    regularisation: &Regularisation,
    scan: &mut dyn Views,
    mut checkpoints: Option<&mut Checkpoints>,
    hooks: Hooks,
) -> Result<(Block, History)> {
    let normal = read_scan(worker, geometry, options, scan, checkpoints.as_deref_mut())?;
    let mut linear_step =
        ConjugateGradients::new(worker, geometry, options, regularisation.z_weight, normal)?;
    let gradient_at_zero =
        |zeros: &Variable, gradient: &Variable| linear_step.gradient_at_zero(zeros, gradient);
    let mut state = State::at_zero(worker, geometry.shape(), options, regularisation, gradient_at_zero)?;
    let stopping = Stopping::new(options.iterations, state.scalars.initial);
    let monitor = Monitor::start(worker, stopping, &mut state, checkpoints, hooks)?;

    let mut history = iterate(&mut state, &mut linear_step, monitor)?;

    // The result takes the place of all that is freed here.
    history.normal = linear_step.into_usage();
    let volume = state.into_volume();
    worker.release();
    Ok((volume.to_block()?, history))
}

/// The operator with its data. A checkpoint to go on from must be of the same data.
fn read_scan<'a>(
    worker: &'a Worker,
    geometry: &Geometry,
    options: &Options,
    scan: &mut dyn Views,
    checkpoints: Option<&mut Checkpoints>,
) -> Result<Normal<'a>> {
    let Some(checkpoints) = checkpoints else {
        return Normal::new(worker, geometry, options.pipeline, scan);
    };
    let mut scan = Sketched::new(scan, geometry);
    let normal = Normal::new(worker, geometry, options.pipeline, &mut scan)?;
    checkpoints.recognise(scan.finish(worker)?)?;
    Ok(normal)
}
