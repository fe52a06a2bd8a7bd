//! Setting ADMM up for the exact model.

use lamino_compute_worker::{Block, Measured, Normal, Result, Views, Worker};
use lamino_fourier::Geometry;

use super::conjugate_gradients::ConjugateGradients;
use super::fixed_step::FixedStep;
use super::monitor::Monitor;
use super::state::State;
use super::stopping::Stopping;
use super::{
    History, Hooks, LinearStep, Regularisation, Steps, has_free_steps, iterate, preconditioner,
    usual_cg_steps,
};
use crate::checkpoint::{Checkpoints, Sketched};
use crate::options::Options;
use crate::reuse::{Problem, Reuse};

/// The state's five, and two for the linear step or for the set-up.
const VOLUMES: usize = 7;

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

    let measured = read_scan(worker, geometry, options, scan, checkpoints.as_deref_mut())?;
    let resident = worker.for_exact_model(geometry, options.pipeline, VOLUMES)?;
    let worker = resident.as_ref().unwrap_or(worker);
    let mut normal = Normal::of_measured(worker, geometry, measured)?;
    let z_weight = regularisation.z_weight;
    let steps = match Steps::new(options, geometry) {
        Steps::Fixed if worker.memo().is_some() => Steps::Conjugate(usual_cg_steps(options)),
        steps => steps,
    };
    let preconditioner = if is_free {
        normal.pack_kernels()?;
        Some(preconditioner::with_sines(worker, geometry, z_weight, &mut normal)?)
    } else {
        let make = || preconditioner::with_cosines(worker, geometry, z_weight, &mut normal);
        options.preconditioner.then(make).transpose()?
    };
    let mut state = State::at_zero(worker, geometry.shape(), options, regularisation, &mut normal)?;
    let resumed = checkpoints.as_ref().and_then(|checkpoints| checkpoints.scalars());
    if let Some(reuse) = reuse.as_mut().filter(|_| resumed.is_none()) {
        state.start_exact(reuse, &mut normal, geometry, steps)?;
    }
    let is_fixed = steps == Steps::Fixed;
    let changes_steps = resumed.is_some_and(|scalars| scalars.gradient_stays_at_zero != is_fixed);
    // Only a memo's drift calls for another gradient.
    let needs_data = worker.memo().is_some();
    if !needs_data && !changes_steps {
        normal.forget_data();
    }
    state.scalars.gradient_stays_at_zero = is_fixed;
    let iterations_of_start = reuse.as_ref().and_then(Reuse::iterations_of_start);
    let mut stopping = Stopping::new(options.iterations, state.scalars.initial);
    if is_free {
        state.relax_less();
        if iterations_of_start.is_none() {
            state.ease_in(geometry);
        }
        let is_on_slab = regularisation.sample_slices.is_some();
        stopping = Stopping::prompt(options.iterations, state.scalars.initial, geometry, is_on_slab);
    }
    let stopping = stopping.after_start(iterations_of_start);
    if is_fixed {
        // The fixed step has a buffer of its own.
        worker.release();
    }
    let monitor = Monitor::start(worker, stopping, &mut state, checkpoints, hooks)?;
    if changes_steps {
        state.change_steps(worker, geometry, &mut normal, steps)?;
        if !needs_data {
            normal.forget_data();
        }
    }
    let mut linear_step: Box<dyn LinearStep> = match preconditioner {
        Some(filter) if is_fixed => Box::new(FixedStep::new(normal.into_descent(filter, z_weight)?)),
        filter => {
            Box::new(ConjugateGradients::new(worker, geometry, options, steps.count(), normal, filter)?)
        }
    };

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

/// A checkpoint to go on from must be of the same data.
fn read_scan<'a>(
    worker: &'a Worker,
    geometry: &Geometry,
    options: &Options,
    scan: &mut dyn Views,
    checkpoints: Option<&mut Checkpoints>,
) -> Result<Measured<'a>> {
    let Some(checkpoints) = checkpoints else {
        return Measured::new(worker, geometry, options.pipeline, scan);
    };
    let mut scan = Sketched::new(scan, geometry);
    let measured = Measured::new(worker, geometry, options.pipeline, &mut scan)?;
    checkpoints.recognise(scan.finish(worker)?)?;
    Ok(measured)
}
