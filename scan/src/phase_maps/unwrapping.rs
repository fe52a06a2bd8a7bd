//! Adds whole turns to a wrapped phase, along the smoothest paths first.

use std::f32::consts::{PI, TAU};

use ndarray::{Array2, ArrayViewMut2};

/// The steps between neighbours are sorted into so many classes by their size.
const CLASSES: usize = 32;

/// Pixels that are not finite stay so. A map that spans more than a turn has been unwrapped, and is left alone.
pub(super) fn unwrap(mut phase: ArrayViewMut2<f32>) {
    let span = phase.fold(f32::MIN, |most, &value| most.max(value))
        - phase.fold(f32::MAX, |least, &value| least.min(value));
    if !(PI..1.001 * TAU).contains(&span) {
        return;
    }
    let (rows, columns) = phase.dim();
    let mut is_done = phase.mapv(f32::is_nan);
    // Each pixel that waits comes with its neighbour's unwrapped phase.
    let mut waiting: [Vec<([usize; 2], f32)>; CLASSES] = Default::default();
    let mut last = 0.0;
    let middle_first = [(rows / 2, columns / 2)].into_iter().chain(ndarray::indices((rows, columns)));
    for seed in middle_first {
        // A part that a gap cuts off is joined to what was unwrapped before it.
        if is_done[seed] {
            last = if phase[seed].is_nan() { last } else { phase[seed] };
            continue;
        }
        waiting[0].push((seed.into(), last));
        while let Some((pixel, near)) = waiting.iter_mut().find_map(Vec::pop) {
            if !std::mem::replace(&mut is_done[pixel], true) {
                phase[pixel] = near + wrapped(phase[pixel] - near);
                queue_neighbours(&phase, &is_done, pixel, &mut waiting);
            }
        }
    }
}

fn wrapped(step: f32) -> f32 {
    step - TAU * (step / TAU).round()
}

fn queue_neighbours(
    phase: &ArrayViewMut2<f32>,
    is_done: &Array2<bool>,
    pixel @ [row, column]: [usize; 2],
    waiting: &mut [Vec<([usize; 2], f32)>; CLASSES],
) {
    let around =
        [[row.wrapping_sub(1), column], [row + 1, column], [row, column.wrapping_sub(1)], [row, column + 1]];
    for neighbour in around.into_iter().filter(|&neighbour| is_done.get(neighbour) == Some(&false)) {
        let size = wrapped(phase[neighbour] - phase[pixel]).abs() / PI;
        waiting[((size * CLASSES as f32) as usize).min(CLASSES - 1)].push((neighbour, phase[pixel]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steep_hill_comes_back_around_a_hole_and_across_a_gap() {
        let hill = Array2::from_shape_fn((40, 50), |(row, column)| match (row, column) {
            (10..15, 20..30) | (30, _) => f32::NAN,
            _ => 25.0 * (-((row as f32 - 18.0).powi(2) + (column as f32 - 22.0).powi(2)) / 150.0).exp(),
        });
        let mut found = hill.mapv(wrapped);
        unwrap(found.view_mut());
        let offset = found[[0, 0]] - hill[[0, 0]];
        assert!((found - hill).iter().all(|error| error.is_nan() || (error - offset).abs() < 1e-3));
    }
}
