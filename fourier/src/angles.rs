//! The order of a scan's views around the circle. It is not part of the stable interface.

use std::f64::consts::TAU;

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
}
