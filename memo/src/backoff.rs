//! When reuse is worth trying.

/// Applications without a hit after which memoization rests. A cold cache needs several to fill.
const PATIENCE: usize = 12;

/// Applications that it tries again for, between rests that double.
const RETRY: usize = 6;

/// Rests a stage whose lookups all miss, so that they cost next to nothing.
pub(crate) struct Backoff {
    tries: usize,
    resting: usize,
    next_rest: usize,
}

impl Default for Backoff {
    fn default() -> Self {
        Self { tries: PATIENCE, resting: 0, next_rest: 2 * PATIENCE }
    }
}

impl Backoff {
    /// Whether to look anything up in this application.
    pub(crate) fn is_awake(&mut self) -> bool {
        let awake = self.resting == 0;
        self.resting = self.resting.saturating_sub(1);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stage_that_never_hits_is_tried_less_and_less_and_a_hit_wakes_it() {
        let mut backoff = Backoff::default();
        let mut awake = |hit| backoff.is_awake().then(|| backoff.record(hit)).is_some();
        assert_eq!((0..240).filter(|_| awake(false)).count(), PATIENCE + 3 * RETRY);
        while !awake(true) {}
        assert!((0..PATIENCE).all(|_| awake(false)) && !awake(false));
    }
}
