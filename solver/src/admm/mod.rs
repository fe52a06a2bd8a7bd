//! ADMM for `½ |L u - d|² + α Σ |∇u|`.

mod conjugate_gradients;
mod monitor;
mod passes;
mod preconditioner;
mod state;
mod stencil;
mod stopping;

use lamino_compute_worker::{Block, Normal, Result, Variable, Views, Worker};
use lamino_fourier::Geometry;

use crate::checkpoint::{Checkpoints, Sketched};
use crate::options::Options;
use conjugate_gradients::ConjugateGradients;
pub(crate) use conjugate_gradients::inner_steps;
use monitor::Monitor;
pub use monitor::{History, Hooks, Progress};
pub(crate) use state::Regularisation;
use state::State;
pub(crate) use stopping::USUAL_ITERATIONS;

/// A way to lower `Q(u) = ½ |L u - d|² + ρ/2 |∇u - target|²`. It is all that ADMM knows of `L` and `d`.
trait LinearStep {
    /// Sets `gradient` to that of the misfit at `u = 0`, and returns that misfit.
    fn gradient_at_zero(&mut self, zeros: &Variable, gradient: &Variable) -> Result<f64>;

    /// Moves `u`, and keeps the state's `Q` and its gradient up to date. Iterations count from 1.
    fn lower(&mut self, state: &mut State, iteration: usize) -> Result<()>;

    /// Makes the state exact again if any step since the last call was an estimate, and returns the drift.
    fn remove_drift(&mut self, state: &mut State) -> Result<Option<f64>>;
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

pub(crate) fn reconstruct(
    worker: &Worker,
    geometry: &Geometry,
    options: &Options,
    regularisation: Regularisation,
    scan: &mut dyn Views,
    mut checkpoints: Option<&mut Checkpoints>,
    hooks: Hooks,
) -> Result<(Block, History)> {
    let normal = read_scan(worker, geometry, options, scan, checkpoints.as_deref_mut())?;
    let mut linear_step = ConjugateGradients::new(worker, geometry, options, normal)?;
    let mut state = State::new(worker, geometry.shape(), options, regularisation, &mut linear_step)?;
    let monitor = Monitor::start(worker, options.iterations, &mut state, checkpoints, hooks)?;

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
