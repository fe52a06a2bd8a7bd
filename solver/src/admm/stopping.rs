//! When to stop, and how far off that is.

use crate::recipe::StoppingRule;

/// A tolerance that is weighed suits a sample whose total variation is this share of the objective. A smaller one tightens it.
const USUAL_VARIATION_SHARE: f64 = 0.3;
const LEAST_SHARE: f64 = 0.125;

/// An objective that moves this many times less than the tolerance, twice running, needs no longer look.
const STILL: f64 = 4.0;

/// A run that has not converged stops here.
const MOST_ITERATIONS: usize = 500;

/// The movement falls about as this power of the iteration count.
const DECAY: f64 = 2.5;

pub(super) struct Stopping {
    rule: StoppingRule,
    /// The iterations before which no run has converged.
    least: usize,
    /// A movement of the objective that rounding could explain.
    resolution: f64,
    /// The share of the objective that the tolerance applies to.
    share: f64,
}

impl Stopping {
    /// `initial` is the objective at `u = 0`.
    pub(super) fn new(rule: StoppingRule, initial: f64) -> Self {
        Self { rule, least: 0, resolution: rule.resolution * initial + f64::MIN_POSITIVE, share: 1.0 }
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
            rule: StoppingRule { tolerance: 2.0 * self.rule.tolerance, ..self.rule },
            ..self
        }
    }

    /// Takes note of the total variation's share of the objective. The rest is mostly noise, and a small sample in a
    /// large view would stop too soon if that counted.
    pub(super) fn weigh(&mut self, variation_share: f64) {
        if self.rule.weighs_variation {
            self.share = (variation_share / USUAL_VARIATION_SHARE).clamp(LEAST_SHARE, 1.0);
        }
    }

    pub(super) fn fixed_count(&self) -> Option<usize> {
        self.rule.count
    }

    pub(super) fn converged(&self, objective: &[f64]) -> bool {
        self.excess(objective).is_some_and(|excess| excess <= 1.0)
    }

    /// The iterations expected in all. It equals those done only when the run is over.
    pub(super) fn expected(&self, objective: &[f64]) -> usize {
        let done = objective.len();
        self.rule.count.unwrap_or_else(|| match self.excess(objective) {
            // The first steps say little about the tail.
            None => self.rule.usual_iterations,
            Some(..=1.0) => done.max(self.least),
            Some(excess) => {
                let middle = (done - self.rule.period) as f64 * excess.powf(1.0 / DECAY);
                (middle.min(MOST_ITERATIONS as f64) as usize + self.rule.period)
                    .max(done + 1)
                    .min(MOST_ITERATIONS)
            }
        })
    }

    /// The recent movement of the objective, in tolerances.
    fn excess(&self, objective: &[f64]) -> Option<f64> {
        let is_still = self.excess_over(1, objective).is_some_and(|excess| STILL * excess <= 1.0);
        if self.rule.heeds_stillness && is_still || self.has_settled_early(objective) {
            Some(0.0)
        } else {
            self.excess_over(self.rule.period, objective)
        }
    }

    fn has_settled_early(&self, objective: &[f64]) -> bool {
        let tolerance = self.rule.early_tolerance.filter(|_| objective.len() == self.rule.usual_iterations);
        tolerance
            .zip(self.excess_over(1, objective))
            .is_some_and(|(early, excess)| excess * self.rule.tolerance <= early)
    }

    fn excess_over(&self, period: usize, objective: &[f64]) -> Option<f64> {
        let window = 2 * period;
        let recent = &objective[objective.len().checked_sub(window + 1)?..];
        let movement = (recent[0] - recent[period]).abs() + (recent[period] - recent[window]).abs();
        Some(
            movement
                / window as f64
                / (self.rule.tolerance * self.share * recent[window].abs() + self.resolution),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recipe::Scheme;

    fn run(count: Option<usize>, objective: impl Fn(f64) -> f64) -> (usize, bool) {
        let stopping = Stopping::new(StoppingRule { count, ..StoppingRule::STRICT }, 1.0);
        let mut history = Vec::new();
        while history.len() < stopping.expected(&history) {
            history.push(objective(history.len() as f64));
        }
        (history.len(), stopping.converged(&history))
    }

    #[test]
    fn a_good_start_ends_in_three_iterations_but_one_flat_step_ends_nothing() {
        let stopping = Stopping::new(StoppingRule::ON_SLAB, 1.0);
        assert!(stopping.converged(&[1.0002, 1.0001, 1.0]));
        assert!(!stopping.converged(&[1.002, 1.001, 1.0]));
        assert!(!stopping.converged(&[1.2, 1.1, 1.05, 1.0, 1.0]));
    }

    #[test]
    fn a_guided_tile_that_is_slow_at_first_is_held_to_the_usual_tolerance() {
        let stopping = Stopping::new(Scheme::GUIDED.stopping, 1.0);
        assert!(stopping.converged(&[1.3, 1.35, 1.2, 1.01, 1.012, 1.0]));
        assert!(!stopping.converged(&[1.3, 1.35, 1.2, 1.03, 1.03, 1.0]));
        assert!(!stopping.converged(&[1.3, 1.35, 1.2, 1.03, 1.03, 1.0, 0.999, 0.998]));
    }

    #[test]
    fn stops_on_a_flat_objective_a_count_or_the_limit() {
        assert_eq!(run(None, |_| 0.0), (2 * StoppingRule::STRICT.period + 1, true));
        // The ten steps that start from 1 + 2⁻⁹ are the first to average under the tolerance.
        assert_eq!(run(None, |k| 1.0 + 2_f64.powf(-k)), (20, true));
        assert_eq!(run(Some(30), |_| 1.0), (30, true));
        assert_eq!(run(None, |k| 1.0 + k % 2.0), (MOST_ITERATIONS, false));
    }
}
