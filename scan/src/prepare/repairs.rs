//! What reading the views had to repair.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// In a dim scan, chance leaves a few pixels without light. They do no harm, and get no warning. A dead pixel does,
/// since it is in every view.
const STRAY_SHARE: f64 = 1e-5;
const VIEWS_PER_STRAY: usize = 10;

/// It is known only for the views that have been read.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Repairs {
    /// The pixels filled in, for each view in use.
    pub(super) filled: Vec<Option<usize>>,
    /// Blank views, and the views that stand in for them.
    pub(super) replaced: BTreeMap<usize, usize>,
    /// Whether a raw view had a value that is not finite, which chance does not explain.
    pub(super) has_invalid_values: bool,
    pixels_per_view: usize,
}

impl Repairs {
    pub(super) fn new(views: usize, pixels_per_view: usize) -> Self {
        Self { filled: vec![None; views], pixels_per_view, ..Self::default() }
    }

    /// Adds what another reader of the same views found.
    pub fn merge(&mut self, other: Self) {
        for (own, other) in self.filled.iter_mut().zip(other.filled) {
            *own = own.or(other);
        }
        self.replaced.extend(other.replaced);
        self.has_invalid_values |= other.has_invalid_values;
    }

    pub fn unread(&self) -> Vec<usize> {
        (0..self.filled.len()).filter(|&view| self.filled[view].is_none()).collect()
    }

    /// Pixels that were `masked` on purpose need none.
    pub fn warnings(&self, is_masked: bool) -> Vec<String> {
        let mut warnings = Vec::new();
        let filled = self.filled.iter().flatten().sum::<usize>();
        let share = filled as f64 / (self.filled.len() * self.pixels_per_view) as f64;
        let are_strays =
            !self.has_invalid_values && share <= STRAY_SHARE && filled * VIEWS_PER_STRAY <= self.filled.len();
        if filled > 0 && !are_strays && !is_masked {
            let share = 100.0 * share;
            warnings.push(format!(
                "{filled} pixels ({share:.3} %) were dead, not finite or without light, and were filled from their neighbours"
            ));
        }
        if let Some((blank, other)) = self.replaced.first_key_value() {
            let count = self.replaced.len();
            warnings.push(format!(
                "{count} blank view(s) were replaced by the nearest in angle, first view {blank} by view {other}"
            ));
        }
        warnings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dead_pixel_is_warned_of_and_a_few_strays_are_not() {
        let warns = |pixels_per_view: usize, views_with_one: usize| {
            let mut repairs = Repairs::new(100, pixels_per_view);
            repairs.filled[..views_with_one].fill(Some(1));
            !repairs.warnings(false).is_empty()
        };
        assert!(warns(2048 * 2048, 100) && warns(20 * 20, 2));
        assert!(!warns(80 * 80, 2) && !warns(20 * 20, 0));
    }
}
