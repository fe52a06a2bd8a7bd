//! ADMM for `½ |L u - d|² + α Σ |∇u|`.

mod conjugate_gradients;
mod cosine_filter;
mod fixed_step;
mod laplacian;
mod monitor;
mod passes;
mod preconditioner;
mod start;
mod state;
mod stencil;
mod steps;
mod stopping;

use lamino_compute_worker::{Block, Normal, Result, Usage, Variable, Views, Worker};
use lamino_fourier::{Geometry, Shape};

use crate::checkpoint::{Checkpoints, Sketched};
use crate::options::Options;
use crate::reuse::{Problem, Reuse};
use conjugate_gradients::ConjugateGradients;
pub(crate) use cosine_filter::CosineFilter;
use fixed_step::FixedStep;
pub(crate) use fixed_step::rows_at_once;
use monitor::Monitor;
pub use monitor::{History, Hooks, Progress};
use passes::ShrinkSums;
pub(crate) use state::Regularisation;
use state::State;
pub(crate) use steps::{Steps, has_free_steps};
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
    Ok(History { normal: linear_step.usage(), ..monitor.finish() })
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

pub(crate) fn solve_exact(
    worker: &Worker,
    geometry: &Geometry,
    options: &Options,
    regularisation: &Regularisation,
    scan: &mut dyn Views,
    mut checkpoints: Option<&mut Checkpoints>,
    hooks: Hooks,
) -> Result<(Block, History)> {
    let is_free = has_free_steps(options) && worker.memo().is_none();
    let name = scan.name().filter(|_| is_free && options.iterations.is_none());
    let mut reuse = name.and_then(|name| {
        let problem = Problem {
            inputs: &(name, geometry, regularisation, options.pipeline),
            place: &regularisation.z_weight,
            shape: geometry.shape(),
            first_slice: geometry.slices().start,
            alpha: regularisation.alpha,
        };
        Reuse::new(worker.archive(), worker, problem)
    });
    // A checkpoint needs all of the state.
    if let Some(reuse) = reuse.as_ref().filter(|_| checkpoints.is_none())
        && let Some((volume, history)) = reuse.solution()?
    {
        return Ok((volume.to_block()?, history));
    }

    let mut normal = read_scan(worker, geometry, options, scan, checkpoints.as_deref_mut())?;
    let z_weight = regularisation.z_weight;
    let steps = match Steps::new(options, geometry) {
        Steps::Fixed if worker.memo().is_some() => Steps::Conjugate(2),
        steps => steps,
    };
    let preconditioner = if is_free {
        normal.pack_kernels()?;
        Some(preconditioner::with_sines(worker, geometry, z_weight, &mut normal)?)
    } else {
        let make = || preconditioner::with_cosines(worker, geometry, z_weight, &mut normal);
        options.preconditioner.then(make).transpose()?
    };
    let gradient_at_zero = |zeros: &Variable, gradient: &Variable| normal.gradient_at_zero(zeros, gradient);
    let mut state = State::at_zero(worker, geometry.shape(), options, regularisation, gradient_at_zero)?;
    let resumes = checkpoints.as_ref().is_some_and(|checkpoints| checkpoints.resumes().is_some());
    if let Some(reuse) = reuse.as_mut().filter(|_| !resumes) {
        state.start_exact(reuse, &mut normal, steps)?;
    }
    // Only a memo's drift calls for another gradient.
    if worker.memo().is_none() {
        normal.forget_data();
    }
    state.gradient_stays_at_zero = steps == Steps::Fixed;
    if is_free {
        state.relax_less();
    }
    let iterations_of_start = reuse.as_ref().and_then(Reuse::iterations_of_start);
    if is_free && iterations_of_start.is_none() {
        state.ease_in(geometry);
    }
    let mut linear_step: Box<dyn LinearStep> = match (steps, preconditioner) {
        (Steps::Fixed, Some(filter)) => Box::new(FixedStep::new(worker, geometry, z_weight, normal, filter)?),
        (_, filter) => {
            Box::new(ConjugateGradients::new(worker, geometry, options, steps.count(), normal, filter)?)
        }
    };
    let is_on_slab = regularisation.sample_slices.is_some();
    let stopping = match is_free {
        true => Stopping::prompt(options.iterations, state.scalars.initial, geometry, is_on_slab),
        false => Stopping::new(options.iterations, state.scalars.initial),
    };
    let monitor =
        Monitor::start(worker, stopping.after_start(iterations_of_start), &mut state, checkpoints, hooks)?;

    let history = iterate(&mut state, &mut *linear_step, monitor)?;

    // The result takes the place of all that is freed here.
    drop(linear_step);
    if let Some(reuse) = reuse {
        state.store(reuse, &history)?;
    }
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
