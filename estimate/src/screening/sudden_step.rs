//! The place where the views change more suddenly than their angles explain.

use crate::statistics::{difference, mean, place_of_largest, quantile};

/// A step from one view to the next is compared with so many on each side.
const NEIGHBOURS: usize = 4;

/// One lost frame doubles the change, unless the views are far apart or noisy. It only calls for a closer look.
const SUDDEN: f64 = 1.25;

/// The place of the view after it. The pictures are in the order of the scan.
pub(super) fn sudden_step(pictures: &[Vec<f32>], degrees: &[f64]) -> Option<usize> {
    if pictures.len() <= 2 * NEIGHBOURS {
        return None;
    }
    let turned: Vec<_> = degrees.windows(2).map(|pair| (pair[1] - pair[0]).abs() as f32).collect();
    let usual = quantile(turned.iter().copied(), 0.5);
    let steps = || pictures.windows(2).map(|pair| without_level(difference(&pair[1], &pair[0])));
    // Far from the axis, a cell may show something new at every step. Those that change least tell most.
    let mut squares = vec![f32::MIN_POSITIVE; pictures[0].len()];
    for step in steps() {
        squares.iter_mut().zip(step).for_each(|(sum, change)| *sum += change * change);
    }
    let size = |(step, turned): (Vec<f32>, &f32)| {
        let shares = step.iter().zip(&squares).map(|(change, squares)| change * change / squares);
        shares.sum::<f32>().sqrt() / (turned / usual).max(1.0)
    };
    let changes: Vec<_> = steps().zip(&turned).map(size).collect();
    let suddenness = |at: usize| {
        let around = &changes[at.saturating_sub(NEIGHBOURS)..changes.len().min(at + NEIGHBOURS + 1)];
        f64::from(changes[at] / quantile(around.iter().copied(), 0.5).max(f32::MIN_POSITIVE))
    };
    let ratios: Vec<_> = (0..changes.len()).map(suddenness).collect();
    let at = place_of_largest(&ratios);
    (ratios[at] > SUDDEN).then_some(at + 1)
}

/// The level follows the flux.
fn without_level(mut cells: Vec<f32>) -> Vec<f32> {
    let level = mean(&cells);
    cells.iter_mut().for_each(|cell| *cell -= level);
    cells
}
