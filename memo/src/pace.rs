//! When reuse is worth trying, and how strictly.

use lamino_compute_worker::Review;

/// Applications without a hit after which memoization rests. A cold cache needs several to fill.
const PATIENCE: usize = 12;

/// Applications that it tries again for, between rests that double.
const RETRY: usize = 6;

/// Rests a stage whose lookups all miss, so that they cost next to nothing.
pub(crate) struct Rest {
    tries: usize,
    resting: usize,
    next_rest: usize,
}

impl Default for Rest {
    fn default() -> Self {
        Self { tries: PATIENCE, resting: 0, next_rest: 2 * PATIENCE }
    }
}

impl Rest {
    /// Whether to look anything up in this application.
    pub(crate) fn is_awake(&mut self) -> bool {
        let awake = self.resting == 0;
        self.resting -= usize::from(!awake);
        awake
    }

    pub(crate) fn record(&mut self, any_hit: bool) {
        *self = match self.tries {
            _ if any_hit => Self::default(),
            1 => Self { tries: RETRY, resting: self.next_rest, next_rest: 2 * self.next_rest },
            tries => Self { tries: tries - 1, ..*self },
        };
    }
}

/// A carried gradient that is wrong by less than this share still leads downhill.
const LARGE_DRIFT: f64 = 0.5;

/// Raises τ when the exact refreshes show that reuse does harm.
pub(crate) struct Guard {
    asked: f32,
    /// Each halves the distance from τ to 1.
    strikes: i32,
    /// At the last review.
    drift: f64,
}

impl Guard {
    const LAST_STRIKE: i32 = 6;

    pub(crate) fn new(tau: f32) -> Self {
        Self { asked: tau, strikes: 0, drift: 1.0 }
    }

    /// `None` once reuse has been stopped.
    pub(crate) fn tau(&self) -> Option<f32> {
        (self.strikes < Self::LAST_STRIKE).then(|| 1.0 - (1.0 - self.asked) / 2_f32.powi(self.strikes))
    }

    /// Drift shrinks as a healthy run settles, so a large one that grows is a warning.
    pub(crate) fn review(&mut self, Review { drift, rose }: Review) {
        let growing = drift > LARGE_DRIFT && drift > self.drift;
        self.strikes +=
            i32::from(rose) + i32::from(growing) + if drift.is_finite() { 0 } else { Self::LAST_STRIKE };
        self.drift = drift;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stage_that_never_hits_is_tried_less_and_less_and_a_hit_wakes_it() {
        let mut rest = Rest::default();
        let mut awake = |hit| rest.is_awake().then(|| rest.record(hit)).is_some();
        assert_eq!((0..240).filter(|_| awake(false)).count(), PATIENCE + 3 * RETRY);
        while !awake(true) {}
        assert!((0..PATIENCE).all(|_| awake(false)) && !awake(false));
    }

    #[test]
    fn harm_raises_tau_and_then_stops_reuse() {
        let after = |reviews: &[(f64, bool)]| {
            let mut guard = Guard::new(0.75);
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
