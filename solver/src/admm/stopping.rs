//! When to stop, and how far off that is.

/// A run has converged when its objective moves by less than this share per iteration.
const TOLERANCE: f64 = 2e-4;

/// Iterations over which that movement is taken, so that one flat step does not end a run.
const WINDOW: usize = 3;

/// A run that has not converged stops here.
const LIMIT: usize = 500;

/// The movement falls about as this power of the iteration count.
const DECAY: f64 = 2.5;

/// Single precision knows the objective to about this share of its value at `u = 0`.
const RESOLUTION: f64 = 1e-8;

pub(super) struct Stopping {
    fixed: Option<usize>,
    resolution: f64,
}

impl Stopping {
    /// `initial` is the objective at `u = 0`.
    pub(super) fn new(fixed: Option<usize>, initial: f64) -> Self {
        Self { fixed, resolution: RESOLUTION * initial + f64::MIN_POSITIVE }
    }

    pub(super) fn converged(&self, objective: &[f64]) -> bool {
        objective.len() > WINDOW && self.excess(objective) <= 1.0
    }

    /// The iterations expected in all. It equals those done only when the run is over.
    pub(super) fn expected(&self, objective: &[f64]) -> usize {
        let done = objective.len();
        self.fixed.unwrap_or_else(|| match done {
            _ if self.converged(objective) => done,
            // The first steps say little about the tail; this is a usual count.
            0..=WINDOW => 50,
            _ => ((done as f64 * self.excess(objective).powf(1.0 / DECAY)) as usize).max(done + 1).min(LIMIT),
        })
    }

    /// The recent movement of the objective, in tolerances.
    fn excess(&self, objective: &[f64]) -> f64 {
        let recent = &objective[objective.len() - 1 - WINDOW..];
        let movement = recent.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum::<f64>() / WINDOW as f64;
        movement / (TOLERANCE * recent[WINDOW].abs() + self.resolution)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(fixed: Option<usize>, objective: impl Fn(f64) -> f64) -> (usize, bool) {
        let (stopping, mut history) = (Stopping::new(fixed, 1.0), Vec::new());
        while history.len() < stopping.expected(&history) {
            history.push(objective(history.len() as f64));
        }
        (history.len(), stopping.converged(&history))
    }

    #[test]
    fn stops_on_a_flat_objective_a_count_or_the_limit() {
        assert_eq!(run(None, |_| 0.0), (WINDOW + 1, true));
        // Steps of 2⁻¹², 2⁻¹³ and 2⁻¹⁴ are the first three to average under the tolerance.
        assert_eq!(run(None, |k| 1.0 + 2_f64.powf(-k)), (15, true));
        assert_eq!(run(Some(30), |_| 1.0), (30, true));
        assert_eq!(run(None, |k| 1.0 + k % 2.0), (LIMIT, false));
    }
}
