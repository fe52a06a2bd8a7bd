//! How strict reuse has to be.

use lamino_compute_worker::Review;

/// A carried gradient that is wrong by less than this share still leads downhill.
const LARGE_DRIFT: f64 = 0.5;

/// Raises τ when the exact refreshes show that reuse does harm.
pub(crate) struct TauGuard {
    initial_tau: f32,
    /// Each halves the distance from τ to 1.
    strikes: i32,
    last_drift: f64,
}

impl TauGuard {
    const LAST_STRIKE: i32 = 6;

    pub(crate) fn new(tau: f32) -> Self {
        Self { initial_tau: tau, strikes: 0, last_drift: 1.0 }
    }

    /// `None` once reuse has been stopped.
    pub(crate) fn tau(&self) -> Option<f32> {
        (self.strikes < Self::LAST_STRIKE).then(|| 1.0 - (1.0 - self.initial_tau) / 2_f32.powi(self.strikes))
    }

    /// Drift shrinks as a healthy run settles, so a large one that grows is a warning.
    pub(crate) fn review(&mut self, Review { drift, rose }: Review) {
        let growing = drift > LARGE_DRIFT && drift > self.last_drift;
        self.strikes += i32::from(rose) + i32::from(growing);
        if !drift.is_finite() {
            self.strikes += Self::LAST_STRIKE;
        }
        self.last_drift = drift;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn harm_raises_tau_and_then_stops_reuse() {
        let after = |reviews: &[(f64, bool)]| {
            let mut guard = TauGuard::new(0.75);
            reviews.iter().for_each(|&(drift, rose)| guard.review(Review { drift, rose }));
            guard.tau()
        };
        assert_eq!(after(&[(0.9, false), (0.6, false), (0.1, false), (0.2, false)]), Some(0.75));
        assert_eq!(after(&[(0.1, false), (0.8, false)]), Some(0.875));
        assert_eq!(after(&[(0.1, true), (0.8, true)]), Some(0.96875));
        assert_eq!(after(&[(0.1, true); 6]), None);
        assert_eq!(after(&[(f64::INFINITY, true)]), None);
    }
}
