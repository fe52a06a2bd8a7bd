//! How a scan's views lie around the circle.

use std::f64::consts::{PI, TAU};

/// Each view's angle in radians from 0 to 2π, with its index, in increasing order.
/// `full_turn` gives the unit of `angles`: 360 for degrees, or 2π.
pub fn by_angle(angles: &[f64], full_turn: f64) -> Vec<(f64, usize)> {
    let radians = angles.iter().map(|angle| angle.rem_euclid(full_turn) * (TAU / full_turn));
    let mut order: Vec<_> = radians.zip(0..).collect();
    order.sort_by(|a, b| a.0.total_cmp(&b.0));
    order
}

/// The place in `order` that follows its widest gap, and the width of that gap in radians.
pub fn widest_gap(order: &[(f64, usize)]) -> (usize, f64) {
    let angle_before = |at: usize| match at {
        0 => order[order.len() - 1].0 - TAU,
        _ => order[at - 1].0,
    };
    let gaps = (0..order.len()).map(|at| (at, order[at].0 - angle_before(at)));
    gaps.max_by(|a, b| a.1.total_cmp(&b.1)).expect("a scan has views")
}

/// At most so many views that are spread over the angles, in the order of their angles.
pub fn spread_views(angles: &[f64], full_turn: f64, most: usize) -> Vec<usize> {
    let order = by_angle(angles, full_turn);
    let count = most.min(order.len());
    (0..count).map(|at| order[at * order.len() / count].1).collect()
}

/// How much of the circle a scan's views cover. Its angles are radians.
pub struct Turn {
    arcs: Vec<f64>,
    /// Where the scan has no views, in increasing order, in [0, 4π).
    holes: Vec<(f64, f64)>,
    widest_gap: f64,
}

impl Turn {
    /// A gap of more usual steps than this is a hole, and not just uneven spacing.
    const LONGEST_GAP: f64 = 4.0;

    /// A few views that were left out do little harm.
    const MOST_MISSING: f64 = 0.03;

    pub fn new(radians: &[f64]) -> Self {
        Self::of_order(&by_angle(radians, TAU))
    }

    pub fn of_degrees(degrees: &[f64]) -> Self {
        Self::of_order(&by_angle(degrees, 360.0))
    }

    fn of_order(order: &[(f64, usize)]) -> Self {
        let next = |i: usize| order.get(i + 1).map_or(order[0].0 + TAU, |next| next.0);
        let gaps: Vec<_> = (0..order.len()).map(|i| next(i) - order[i].0).collect();
        // Repeated angles leave tiny gaps, which say nothing about the step.
        let mut steps: Vec<_> =
            gaps.iter().copied().filter(|&gap| gap > 0.1 * TAU / gaps.len() as f64).collect();
        steps.sort_by(f64::total_cmp);
        let step = steps[(steps.len() - 1) / 2];

        let mut arcs = vec![0.0; order.len()];
        let mut holes = Vec::new();
        for (i, &gap) in gaps.iter().enumerate() {
            let hole = gap > Self::LONGEST_GAP * step;
            let half = if hole { step } else { gap } / 2.0;
            arcs[order[i].1] += half;
            arcs[order[(i + 1) % order.len()].1] += half;
            if hole {
                holes.push((order[i].0 + half, next(i) - half));
            }
        }
        // Repeats share their arc evenly, so that each lowers the noise.
        for repeats in order.chunk_by(|a, b| b.0 - a.0 < 0.01 * step) {
            let mean = repeats.iter().map(|&(_, view)| arcs[view]).sum::<f64>() / repeats.len() as f64;
            repeats.iter().for_each(|&(_, view)| arcs[view] = mean);
        }
        Self { arcs, holes, widest_gap: widest_gap(order).1 }
    }

    /// The part of the circle that each view stands for.
    pub fn arcs(&self) -> &[f64] {
        &self.arcs
    }

    pub fn has_holes(&self) -> bool {
        !self.holes.is_empty()
    }

    /// The start and the end of each.
    pub(crate) fn holes(&self) -> &[(f64, f64)] {
        &self.holes
    }

    pub fn covers(&self, angle: f64) -> bool {
        let inside = |&(from, to): &(f64, f64)| (angle - from).rem_euclid(TAU) < to - from;
        !self.holes.iter().any(inside)
    }

    /// Whether the views stand for nearly all of the circle.
    pub fn is_full(&self) -> bool {
        self.arcs.iter().sum::<f64>() > (1.0 - Self::MOST_MISSING) * TAU
    }

    /// Whether the views span half of the circle or more. A half turn usually stops one step short.
    pub fn spans_half(&self) -> bool {
        // Twenty views over half a turn lie on the threshold, whichever way they are rounded.
        self.widest_gap < 1.05 * PI + 1e-9
    }

    /// The largest angle between two neighbouring views.
    pub fn widest_gap(&self) -> f64 {
        self.widest_gap
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn views_are_ordered_around_the_circle_and_the_gap_may_span_zero() {
        let order = by_angle(&[-10.0, 380.0, 5.0], 360.0);
        assert_eq!(order, [(5_f64.to_radians(), 2), (20_f64.to_radians(), 1), (350_f64.to_radians(), 0)]);
        assert_eq!(widest_gap(&order).0, 2);
        assert_eq!(widest_gap(&by_angle(&[3.0, 2.0, 4.0], TAU)), (0, TAU - 2.0));
    }

    #[test]
    fn a_turn_is_full_with_a_small_hole_but_not_with_a_large_one() {
        let up_to = |end: u16| Turn::of_degrees(&(0..end).map(f64::from).collect::<Vec<_>>());
        assert!(up_to(360).is_full() && !up_to(360).has_holes());
        assert!(up_to(352).is_full() && up_to(352).has_holes());
        assert!(!up_to(340).is_full() && up_to(340).covers(1.0) && !up_to(340).covers(-0.1));
    }
}
