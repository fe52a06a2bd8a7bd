//! Setting ADMM up for the exact model.

use lamino_compute_worker::{Block, Measured, Normal, Pipeline, Result, Views, Worker};
use lamino_fourier::Geometry;

use super::conjugate_gradients::ConjugateGradients;
use super::fixed_step::FixedStep;
use super::iterate::iterate;
use super::linear_step::LinearStep;
use super::monitor::{Monitor, Watcher};
use super::preconditioner;
use super::state::State;
use super::stopping::Stopping;
use crate::checkpoint::Checkpoints;
use crate::progress::History;
use crate::recipe::{Preconditioner, Recipe, Step};
use crate::reuse::{Problem, Reuse};

/// The state's five, and two for the linear step or for the set-up.
const VOLUMES: usize = 7;

pub(crate) fn solve_exact(
    worker: &Worker,
    geometry: &Geometry,
    recipe: &Recipe,
    pipeline: Pipeline,
    scan: &mut dyn Views,
    checkpoints: Option<&mut Checkpoints>,
    watcher: Watcher,
) -> Result<(Block, History)> {
    let Recipe { regularisation, scheme, .. } = recipe;
    let name = scan.name().filter(|_| scheme.uses_archive());
    let reuse = name.and_then(|name| {
        let problem = Problem {
            inputs: &(name, geometry, regularisation, pipeline),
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

    let measured = Measured::new(worker, geometry, pipeline, scan)?;
    let resident = worker.for_exact_model(geometry, pipeline, VOLUMES)?;
    let worker = resident.as_ref().unwrap_or(worker);
    let mut normal = Normal::of_measured(worker, geometry, measured)?;
    if scheme.packs_kernels {
        normal.pack_kernels()?;
    }
    let z_weight = regularisation.z_weight;
    let preconditioner = match scheme.preconditioner {
        Preconditioner::None => None,
        Preconditioner::Cosines => {
            Some(preconditioner::with_cosines(worker, geometry, z_weight, &mut normal)?)
        }
        Preconditioner::Sines => Some(preconditioner::with_sines(worker, geometry, z_weight, &mut normal)?),
    };
    let mut state = State::at_zero(worker, geometry.shape(), regularisation, scheme, &mut normal)?;
    let initial = state.scalars.initial;
    let is_fixed = scheme.step == Step::Fixed;
    let renews_gradient =
        checkpoints.as_ref().is_some_and(|checkpoints| checkpoints.lacks_gradient(is_fixed));
    // Only a memo's drift calls for another gradient.
    let needs_data = worker.memo().is_some();
    if !needs_data && !renews_gradient {
        normal.forget_data();
    }
    state.scalars.gradient_stays_at_zero = is_fixed;
    if scheme.eases_in {
        state.ease_in(geometry);
    }
    let stopping = Stopping::new(scheme.stopping, initial);
    if is_fixed {
        // The fixed step has a buffer of its own.
        worker.release();
    }
    let monitor = Monitor::start(worker, stopping, &mut state, checkpoints, watcher)?;
    if renews_gradient {
        state.scalars.initial = initial;
        state.renew_gradient(worker, geometry, &mut normal, scheme.step)?;
        if !needs_data {
            normal.forget_data();
        }
    }
    let mut linear_step: Box<dyn LinearStep> = match preconditioner {
        Some(filter) if is_fixed => Box::new(FixedStep::new(normal.into_descent(filter, z_weight)?)),
        filter => Box::new(ConjugateGradients::new(worker, geometry, scheme, normal, filter)?),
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
