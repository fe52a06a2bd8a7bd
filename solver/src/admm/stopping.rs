//! When to stop, and how far off that is.

use lamino_fourier::Geometry;

use crate::fbp::is_full_turn;

/// A run has converged when its objective moves by less than this share per iteration.
const TOLERANCE: f64 = 2.5e-4;

/// Memoization's error is cleared every so many iterations, so objectives this far apart err alike.
pub(super) const REFRESH_PERIOD: usize = 5;

/// The local model's steps are exact, so a few of them show its pace. What it would still gain after this is less
/// than the error of the model.
const LOCAL_TOLERANCE: f64 = 2e-3;
const SHORT_PERIOD: usize = 2;

/// The air around a slab settles its broad features early. What the objective gains after this is not seen in the volume.
const SLAB_TOLERANCE: f64 = 2e-3;

/// That tolerance suits a sample whose total variation is this share of the objective. A smaller one tightens it.
const USUAL_VARIATION_SHARE: f64 = 0.3;
const LEAST_SHARE: f64 = 0.125;

/// An objective that moves this many times less than the tolerance, twice running, needs no longer look.
const STILL: f64 = 4.0;

/// The iterations that most scans take, roughly.
pub(crate) const USUAL_ITERATIONS: usize = 50;
pub(crate) const USUAL_SLAB_ITERATIONS: usize = 20;
pub(crate) const USUAL_LOCAL_ITERATIONS: usize = 12;

/// A run that has not converged stops here.
const MOST_ITERATIONS: usize = 500;

/// The movement falls about as this power of the iteration count.
const DECAY: f64 = 2.5;

/// Single precision knows the objective to about this share of its value at `u = 0`.
const RESOLUTION: f64 = 1e-8;

pub(super) struct Stopping {
    fixed: Option<usize>,
    /// The iterations before which no run has converged.
    least: usize,
    resolution: f64,
    tolerance: f64,
    /// The objective is compared across two of these, so that one flat stretch does not end a run.
    period: usize,
    heeds_stillness: bool,
    /// The share of the objective that the tolerance applies to, if not all of it.
    share: Option<f64>,
}

impl Stopping {
    /// `initial` is the objective at `u = 0`.
    pub(super) fn new(fixed: Option<usize>, initial: f64) -> Self {
        Self {
            fixed,
            least: 0,
            resolution: RESOLUTION * initial + f64::MIN_POSITIVE,
            tolerance: TOLERANCE,
            period: REFRESH_PERIOD,
            heeds_stillness: false,
            share: None,
        }
    }

    pub(super) fn for_local_model(fixed: Option<usize>, initial: f64) -> Self {
        Self { tolerance: LOCAL_TOLERANCE, period: SHORT_PERIOD, ..Self::new(fixed, initial) }
    }

    /// For the exact model's own choice of steps. It also ends a run whose start was good already.
    pub(super) fn prompt(fixed: Option<usize>, initial: f64, geometry: &Geometry, is_on_slab: bool) -> Self {
        let (tolerance, period) = match (is_on_slab, is_full_turn(geometry)) {
            (true, true) => (SLAB_TOLERANCE, SHORT_PERIOD),
            (true, false) => (SLAB_TOLERANCE / 2.0, SHORT_PERIOD),
            (false, _) => (TOLERANCE, REFRESH_PERIOD),
        };
        // The fixed step takes the objective anew from large terms, each time with other rounding errors.
        Self {
            tolerance,
            period,
            heeds_stillness: true,
            share: is_on_slab.then_some(1.0),
            ..Self::new(fixed, 10.0 * initial)
        }
    }

    /// For a run that starts from a stored state, if it does, which took so many iterations.
    ///
    /// That state was itself still moving by the tolerance, so twice as much is allowed. But a small new feature
    /// barely shows in the objective, and needs its iterations all the same.
    pub(super) fn after_start(self, iterations: Option<usize>) -> Self {
        const ENOUGH: usize = 12;
        const SHARE: f64 = 0.45;
        let Some(iterations) = iterations else { return self };
        Self {
            least: ENOUGH.min((SHARE * iterations as f64) as usize),
            tolerance: 2.0 * self.tolerance,
            ..self
        }
    }

    /// Takes note of the total variation's share of the objective. The rest is mostly noise, and a small sample in a
    /// large view would stop too soon if that counted.
    pub(super) fn weigh(&mut self, variation_share: f64) {
        if let Some(share) = &mut self.share {
            *share = (variation_share / USUAL_VARIATION_SHARE).clamp(LEAST_SHARE, 1.0);
        }
    }

    pub(super) fn fixed_count(&self) -> Option<usize> {
        self.fixed
    }

    fn usual_iterations(&self) -> usize {
        if self.tolerance > TOLERANCE { USUAL_SLAB_ITERATIONS } else { USUAL_ITERATIONS }
    }

    pub(super) fn converged(&self, objective: &[f64]) -> bool {
        self.excess(objective).is_some_and(|excess| excess <= 1.0)
    }

    /// The iterations expected in all. It equals those done only when the run is over.
    pub(super) fn expected(&self, objective: &[f64]) -> usize {
        let done = objective.len();
        self.fixed.unwrap_or_else(|| match self.excess(objective) {
            // The first steps say little about the tail.
            None => self.usual_iterations(),
            Some(..=1.0) => done.max(self.least),
            Some(excess) => {
                let middle = (done - self.period) as f64 * excess.powf(1.0 / DECAY);
                (middle.min(MOST_ITERATIONS as f64) as usize + self.period).max(done + 1).min(MOST_ITERATIONS)
            }
        })
    }

    /// The recent movement of the objective, in tolerances.
    fn excess(&self, objective: &[f64]) -> Option<f64> {
        let is_still = self.excess_over(1, objective).is_some_and(|excess| STILL * excess <= 1.0);
        if self.heeds_stillness && is_still { Some(0.0) } else { self.excess_over(self.period, objective) }
    }

    fn excess_over(&self, period: usize, objective: &[f64]) -> Option<f64> {
        let window = 2 * period;
        let recent = &objective[objective.len().checked_sub(window + 1)?..];
        let movement = (recent[0] - recent[period]).abs() + (recent[period] - recent[window]).abs();
        Some(
            movement
                / window as f64
                / (self.tolerance * self.share.unwrap_or(1.0) * recent[window].abs() + self.resolution),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(fixed: Option<usize>, objective: impl Fn(f64) -> f64) -> (usize, bool) {
        let stopping = Stopping::new(fixed, 1.0);
        let mut history = Vec::new();
        while history.len() < stopping.expected(&history) {
            history.push(objective(history.len() as f64));
        }
        (history.len(), stopping.converged(&history))
    }

    #[test]
    fn a_good_start_ends_in_three_iterations_but_one_flat_step_ends_nothing() {
        let geometry =
            Geometry::new(lamino_fourier::Shape::new(1, 1, 1), 1, 1, &[0.0, 180.0], 0.0, 0.0).unwrap();
        let stopping = Stopping::prompt(None, 1.0, &geometry, true);
        assert!(stopping.converged(&[1.0002, 1.0001, 1.0]));
        assert!(!stopping.converged(&[1.002, 1.001, 1.0]));
        assert!(!stopping.converged(&[1.2, 1.1, 1.05, 1.0, 1.0]));
    }

    #[test]
    fn stops_on_a_flat_objective_a_count_or_the_limit() {
        assert_eq!(run(None, |_| 0.0), (2 * REFRESH_PERIOD + 1, true));
        // The ten steps that start from 1 + 2⁻⁹ are the first to average under the tolerance.
        assert_eq!(run(None, |k| 1.0 + 2_f64.powf(-k)), (20, true));
        assert_eq!(run(Some(30), |_| 1.0), (30, true));
        assert_eq!(run(None, |k| 1.0 + k % 2.0), (MOST_ITERATIONS, false));
    }
}
