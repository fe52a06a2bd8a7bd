//! What a run tells its caller, on the way and at the end.

use std::time::Duration;

use lamino_compute_worker::{Result, Usage};
use ndarray::Array2;

/// The state after an outer iteration.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    /// Iterations done.
    pub iteration: usize,
    /// Iterations expected in all: exact if a count was given, otherwise a forecast.
    pub expected: usize,
    /// `½ |L u - d|² + α Σ |∇u|`.
    pub objective: f64,
    /// Whether tiles are counted in place of iterations. The objective is then that of the finished tiles.
    pub counts_tiles: bool,
}

#[derive(Clone, Debug, Default)]
pub struct History {
    /// The objective after each outer iteration.
    pub objective: Vec<f64>,
    /// How many of those iterations came from a checkpoint.
    pub resumed: usize,
    /// Whether the last iteration met the convergence test.
    pub converged: bool,
    /// The factor by which α was still above its value, if the run ended before that had been eased down.
    pub alpha_excess: Option<f64>,
    /// Whether the caller ended the run early, and kept the volume.
    pub stopped: bool,
    /// The work of `L*L` on this rank, that of the set-up included.
    pub normal: Usage,
    /// The drift that memoization had caused, at each exact refresh. Where it is infinite, the run started again.
    pub drift: Vec<f64>,
    /// The time in the outer iterations.
    pub iteration_time: Duration,
    /// The bytes that this rank sent to others in them.
    pub iteration_bytes: u64,
    pub resumed_tiles: usize,
    /// Why the checkpoint after the last iteration could not be written, if it could not.
    pub checkpoint_failure: Option<String>,
}

/// Gives a slice of the result as it is now, by its number.
pub type SliceSoFar<'a> = dyn Fn(usize) -> Result<Array2<f32>> + 'a;

/// Is shown the volume while the solver waits, and returns whether to stop and keep it.
pub type Inspector<'a> = dyn FnMut(&Progress, &SliceSoFar) -> bool + 'a;

/// How a run speaks to its caller.
pub struct Hooks<'a> {
    /// Called after each iteration, or after each round of tiles.
    pub observe: &'a mut dyn FnMut(&Progress),
    /// Asked after each iteration, before a checkpoint is considered. One rank's answer serves all.
    pub should_cancel: &'a (dyn Fn() -> bool + Sync),
    /// Called after `observe`. Only a lone rank may have one.
    pub inspect: Option<&'a mut Inspector<'a>>,
}
