//! ADMM for `½ |L u - d|² + α Σ |∇u|`.

mod passes;
mod preconditioner;
mod stencil;
mod steps;
mod stopping;

use std::time::{Duration, Instant};

use lamino_compute_worker::{Block, Error, Normal, Result, Usage, Views, Worker};
use lamino_fourier::Geometry;

use crate::checkpoint::{Checkpoints, Sketched};
use crate::options::Options;
use steps::Admm;
pub(crate) use steps::Weights;
pub(crate) use stopping::USUAL;
use stopping::{PERIOD, Stopping};

/// The plain solver balances ρ for this many iterations. ADMM converges only once ρ stays put.
const BALANCING: usize = 8;

/// The state after an outer iteration.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// Iterations done.
    pub iteration: usize,
    /// Iterations expected in all: exact if a count was given, otherwise a forecast.
    pub expected: usize,
    /// `½ |L u - d|² + α Σ |∇u|`.
    pub objective: f64,
}

/// The course of a run.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct History {
    /// The objective after each outer iteration.
    pub objective: Vec<f64>,
    /// How many of those iterations came from a checkpoint.
    pub resumed: usize,
    /// Whether the last iteration met the convergence test.
    pub converged: bool,
    /// The work of `L*L` on this rank, that of the set-up included.
    pub normal: Usage,
    /// The drift that memoization had caused, at each exact refresh. Where it is infinite, the run started again.
    pub drift: Vec<f64>,
    /// The time in the outer iterations.
    pub iteration_time: Duration,
    /// The bytes that this rank sent to others in them.
    pub iteration_bytes: u64,
}

pub(crate) fn inner_steps(options: &Options) -> usize {
    options.inner.unwrap_or(if options.preconditioner { 2 } else { 4 })
}

/// The gradient falls a thousandfold in the first iterations, so an error made then would swamp it.
fn exact_iterations(options: &Options) -> usize {
    let usual = if options.preconditioner { 3 } else { BALANCING };
    options.iterations.map_or(usual, |count| usual.min(count / 4))
}

pub(crate) fn reconstruct(
    worker: &Worker,
    geometry: &Geometry,
    options: &Options,
    weights: Weights,
    scan: &mut dyn Views,
    mut checkpoints: Option<&mut Checkpoints>,
    observe: &mut dyn FnMut(&Progress),
) -> Result<(Block, History)> {
    let normal = match &mut checkpoints {
        None => Normal::new(worker, geometry, options.pipeline, scan)?,
        Some(checkpoints) => {
            let mut scan = Sketched::new(scan, geometry);
            let normal = Normal::new(worker, geometry, options.pipeline, &mut scan)?;
            checkpoints.recognise(scan.finish(worker)?)?;
            normal
        }
    };
    let (mut admm, mut history) =
        (Admm::new(worker, geometry, options, weights, normal)?, History::default());
    if let Some(checkpoints) = &checkpoints
        && let Some(course) = checkpoints.load(worker, &admm.variables())?
    {
        history.resumed = course.objective.len();
        history.objective = admm.resume(course);
    }

    let (started, sent) = (Instant::now(), worker.communicator().bytes_sent());
    let (stopping, exact) = (Stopping::new(options.iterations, admm.initial()), exact_iterations(options));
    let mut expected = stopping.expected(&history.objective);
    while history.objective.len() < expected {
        let iteration = history.objective.len() + 1;
        worker.store().start_iteration();
        admm.least_squares(inner_steps(options), iteration <= exact)?;
        admm.shrink(!options.preconditioner && iteration <= BALANCING)?;

        history.objective.push(admm.objective());
        // No run ends on an estimate, or goes on from one that cannot be right.
        let rose = history.objective.last_chunk().is_some_and(|&[before, now]| now > 1.1 * before);
        let last = iteration == stopping.expected(&history.objective);
        let save =
            checkpoints.as_mut().map(|checkpoints| checkpoints.is_due(worker, iteration)).transpose()?;
        if iteration % PERIOD == 0 || rose || !admm.is_plausible() || last || save == Some(true) {
            let drift = admm.refresh()?;
            if drift == Some(f64::INFINITY) && Some(iteration) == options.iterations {
                return Err(Error::Failed(
                    "memoization ruined the last iterations; raise --tau, or use --memo off".into(),
                ));
            }
            history.drift.extend(drift);
        }
        let objective = admm.objective();
        if !objective.is_finite() {
            return Err(Error::Failed("the solver overflowed; the scan's values or α are too large".into()));
        }
        history.objective[iteration - 1] = objective;
        expected = stopping.expected(&history.objective);
        if let Some(checkpoints) =
            checkpoints.as_mut().filter(|_| save == Some(true) || iteration == expected)
        {
            checkpoints.save(worker, &admm.variables(), admm.course(&history.objective))?;
        }
        observe(&Progress { iteration, expected, objective });
    }
    history.converged = stopping.converged(&history.objective);
    history.iteration_bytes = worker.communicator().bytes_sent() - sent;
    history.iteration_time = started.elapsed();
    let (u, usage) = admm.finish();
    history.normal = usage;
    worker.release();
    Ok((u.to_block()?, history))
}
