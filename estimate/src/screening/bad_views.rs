//! Views that do not show the sample as their neighbours do.

use std::f64::consts::TAU;

use lamino_findings::Fault;
use lamino_fourier::angles::{by_angle, widest_gap};

use crate::statistics::{difference, mean, quantile, spread};

/// A view is blank below this share of the usual light.
const BLANK: f32 = 0.05;

/// A step from one view to the next is a jump at this many times the steps around it,
const JUMP: f32 = 4.0;
/// and at this share of a view's contrast.
const NOTICEABLE: f32 = 0.5;

/// The most views between two jumps that are taken for bad, and the most between a jump and an end.
const LONGEST_RUN: usize = 32;
const LONGEST_END: usize = 3;

/// Fewer views are too unlike each other to be compared.
const FEWEST: usize = 16;

/// Each view's fault, from the line integrals in its cells.
pub(super) fn faults(pictures: &[Vec<f32>], degrees: &[f64]) -> Vec<Option<Fault>> {
    let brightest: Vec<_> = pictures.iter().map(|cells| quantile(cells.iter().copied(), 0.1)).collect();
    let blank = quantile(brightest.iter().copied(), 0.25) - BLANK.ln();
    let mut faults: Vec<_> = brightest.iter().map(|&level| (level > blank).then_some(Fault::Blank)).collect();
    let sound = |faults: &[Option<Fault>]| (0..faults.len()).filter(|&view| faults[view].is_none()).collect();

    let views: Vec<_> = sound(&faults);
    if views.len() < FEWEST {
        return faults;
    }
    let shadow = quantile(views.iter().map(|&view| mean(&pictures[view])), 0.5);
    let contrast = quantile(views.iter().map(|&view| spread(&pictures[view])), 0.5);
    for view in views {
        let level = mean(&pictures[view]);
        let own_contrast = spread(&pictures[view]);
        let is_empty = level < 0.2 * shadow && own_contrast < 0.4 * contrast;
        let is_bare = level.abs() < 0.05 * shadow && shadow > 5.0 * own_contrast;
        if shadow > 0.0 && (is_empty || is_bare) {
            faults[view] = Some(Fault::Lit);
        }
    }

    let views: Vec<_> = sound(&faults);
    if views.len() < FEWEST {
        return faults;
    }
    let turn = along_the_turn(&views, degrees);
    let step =
        |pair: &[(usize, f32)]| distance(&pictures[pair[0].0], &pictures[pair[1].0]) / pair[1].1.max(1.0);
    let steps: Vec<_> = turn.windows(2).map(step).collect();
    for place in between_jumps(&steps, NOTICEABLE * contrast) {
        faults[turn[place].0] = Some(Fault::Odd);
    }
    faults
}

/// It ignores the flux, and the few cells that a small dense part enters or leaves.
fn distance(a: &[f32], b: &[f32]) -> f32 {
    let changes = difference(a, b);
    let usual = quantile(changes.iter().copied(), 0.5);
    quantile(changes.iter().map(|change| (change - usual).abs()), 0.9)
}

/// The views from one end of the turn to the other, each with the gap before it in usual gaps.
pub(super) fn along_the_turn(views: &[usize], degrees: &[f64]) -> Vec<(usize, f32)> {
    let mut order = by_angle(&views.iter().map(|&view| degrees[view]).collect::<Vec<_>>(), 360.0);
    let (start, widest) = widest_gap(&order);
    // Evenly spaced views end where the scan does, since the sample may have crept since its start.
    let count = order.len();
    let before = |at: usize| (at + count - 1) % count;
    let views_apart = |at: usize| order[at].1.abs_diff(order[before(at)].1);
    let seam = (0..count).max_by_key(|&at| views_apart(at)).unwrap_or(start);
    let has_no_ends = widest * (count as f64) < 2.5 * TAU;
    order.rotate_left(if has_no_ends { seam } else { start });
    let gap = |at: usize| (order[at].0 - order[before(at)].0).rem_euclid(TAU) as f32;
    let usual = quantile((0..count).map(gap), 0.75).max(f32::MIN_POSITIVE);
    (0..count).map(|at| (views[order[at].1], gap(at) / usual)).collect()
}

/// The places of short runs that are cut off by jumps. Step `i` leads from place `i` to the next.
fn between_jumps(steps: &[f32], least: f32) -> Vec<usize> {
    let usual = quantile(steps.iter().copied(), 0.5);
    let is_jump = |&at: &usize| {
        let before = &steps[at.saturating_sub(3)..at];
        let after = &steps[at + 1..steps.len().min(at + 4)];
        // Inside a run of noise all steps are large, so the calmer side counts.
        let sides = [before, after].into_iter().filter(|side| !side.is_empty());
        let around = sides.map(|side| quantile(side.iter().copied(), 1.0)).fold(f32::INFINITY, f32::min);
        steps[at] > least.max(JUMP * usual.max(around))
    };
    let jumps: Vec<_> = (0..steps.len()).filter(is_jump).collect();
    let longest = LONGEST_RUN.min(steps.len() / 8);
    let mut places = Vec::new();
    let mut rest = &jumps[..];
    while let [first, others @ ..] = rest {
        rest = others;
        match others.first() {
            Some(&second) if second - first <= longest => {
                places.extend(first + 1..=second);
                rest = &others[1..];
            }
            _ if *first < LONGEST_END => places.extend(0..=*first),
            _ if steps.len() - first <= LONGEST_END => places.extend(first + 1..=steps.len()),
            _ => {}
        }
    }
    places
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_runs_and_ends_are_cut_off_but_not_a_lasting_change() {
        let with_jumps = |jumps: &[usize]| {
            let steps: Vec<_> = (0..80).map(|at| if jumps.contains(&at) { 9.0 } else { 1.0 }).collect();
            between_jumps(&steps, 2.0)
        };
        assert_eq!(with_jumps(&[10, 11, 40, 43]), [11, 41, 42, 43]);
        assert_eq!(with_jumps(&[0, 79]), [0, 80]);
        assert!(with_jumps(&[20, 60]).is_empty());
    }
}
