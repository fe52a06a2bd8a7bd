//! From counts to line integrals.

use lamino_fourier::Isa;
use ndarray::{Array2, ArrayViewMut1, ArrayViewMut2, Axis, Zip};

use super::logarithm::minus_ln;
use super::summary::responds;

/// A pixel whose open beam is below this share of the mean shows only noise.
const DEAD: f32 = 0.01;

/// One over the open beam, and NaN at dead pixels, unless all are dead.
pub(super) fn gain(open_beam: Array2<f32>) -> Option<Array2<f32>> {
    let lit = || open_beam.iter().filter(|&&light| light > 0.0).map(|&light| f64::from(light));
    let mean = (lit().sum::<f64>() / lit().count() as f64) as f32;
    (mean > 0.0).then(|| open_beam.mapv(|light| if light > DEAD * mean { 1.0 / light } else { f32::NAN }))
}

/// Without flats, only values that already look like transmission may go through -log.
pub(super) fn check_transmission(view: &Array2<f32>) -> std::result::Result<(), String> {
    let share =
        |test: fn(f32) -> bool| view.iter().filter(|&&value| test(value)).count() as f64 / view.len() as f64;
    let found = match (share(|value| value > 2.0), share(|value| value <= 0.0)) {
        (bright, _) if bright > 0.1 => format!("{:.0} % of its values are above 2", 100.0 * bright),
        (_, dark) if dark > 0.05 => format!("{:.0} % of its values are not positive", 100.0 * dark),
        _ => return Ok(()),
    };
    Err(format!(
        "has no flats and is not transmission: {found}. \
         Give them with --flat-file-name, or pass --minus-log false if it already holds line integrals"
    ))
}

/// Gives the pixels that work at least the counts of this transmission.
pub(super) fn raise_to(floor: f32, view: &mut Array2<f32>, dark: &Array2<f32>, gain: &Array2<f32>) {
    Zip::from(view).and(dark).and(gain).for_each(|counts, &dark, gain| {
        if responds(*counts, dark) {
            *counts = counts.max(dark + floor / gain);
        }
    });
}

/// Corrects a view in place. Returns how many pixels were filled in, or `None` if none was usable.
pub(super) fn correct(
    mut view: ArrayViewMut2<f32>,
    dark: &Array2<f32>,
    gain: &Array2<f32>,
    minus_log: bool,
) -> Option<usize> {
    let isa = Isa::best();
    let mut unusable = 0;
    // Each of these loops is simple enough to become vector code, and a row stays in cache between them.
    for ((mut row, dark), gain) in view.outer_iter_mut().zip(dark.outer_iter()).zip(gain.outer_iter()) {
        Zip::from(&mut row).and(dark).and(gain).for_each(|value, dark, gain| *value = (*value - dark) * gain);
        if minus_log {
            minus_ln(isa, row.as_slice_mut().expect("rows are contiguous"));
        }
        unusable += row.fold(0, |count, value| count + u32::from(!value.is_finite())) as usize;
    }
    if unusable > 0 {
        // Along rows first; rows with nothing usable are then filled from above and below.
        for axis in [Axis(1), Axis(0)] {
            view.lanes_mut(axis).into_iter().for_each(bridge);
        }
    }
    (unusable < view.len()).then_some(unusable)
}

/// Draws a straight line over each run of values that are not finite.
fn bridge(mut line: ArrayViewMut1<f32>) {
    let mut start = 0;
    for end in 0..=line.len() {
        let after = line.get(end).copied();
        if after.is_some_and(|value| !value.is_finite()) {
            continue;
        }
        let before = (start > 0).then(|| line[start - 1]);
        if let Some(from) = before.or(after) {
            let to = after.unwrap_or(from);
            for at in start..end {
                let along = (at - start + 1) as f32 / (end - start + 1) as f32;
                line[at] = (1.0 - along) * from + along * to;
            }
        }
        start = end + 1;
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    #[test]
    fn counts_become_line_integrals_and_bad_pixels_take_their_neighbours() {
        let counts = |integral: f32| 10.0 + 100.0 * (-integral).exp();
        let gain = gain(array![[100.0, 0.0, 100.0, 100.0], [100.0, 100.0, 100.0, 0.5]]).unwrap();
        let mut view = array![[counts(1.0), 10.0, counts(3.0), 4.0], [f32::NAN, 10.0, 0.0, 11.0]];
        assert_eq!(correct(view.view_mut(), &Array2::from_elem((2, 4), 10.0), &gain, true), Some(6));
        let wanted = array![[1.0, 2.0, 3.0, 3.0], [1.0, 2.0, 3.0, 3.0]];
        assert!((&view - &wanted).iter().all(|error| error.abs() < 1e-5), "{view}");
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn any_counts_give_finite_values_or_a_blank_view(
            values in prop::collection::vec(prop::num::f32::ANY, 36),
            minus_log: bool,
        ) {
            let frame = |index: usize| Array2::from_shape_vec((3, 4), values[12 * index..][..12].into()).unwrap();
            let mut view = frame(0);
            let dark = frame(1);
            if let Some(gain) = gain(frame(2) - &dark) {
                let usable = correct(view.view_mut(), &dark, &gain, minus_log).is_some();
                prop_assert_eq!(usable, view.iter().all(|value| value.is_finite()));
            }
        }
    }
}
