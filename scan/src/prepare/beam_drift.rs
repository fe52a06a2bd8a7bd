//! How the open beam changes between the flats before the views and those after.

use ndarray::{Array2, Axis, Zip};

use super::filters::smooth;
use crate::least_squares;

/// The creep is fitted to about so many pixels.
const SAMPLES: usize = 1 << 16;

/// Both are shares of the mean of the two flats.
pub(super) struct BeamDrift {
    /// From the first flat to the second.
    pub(super) change: Array2<f32>,
    /// What a straight line misses halfway. A pattern that creeps is sharper there than the mean of the two flats.
    pub(super) bend: Array2<f32>,
}

impl BeamDrift {
    /// `gain` is one over the mean of the two flats, and NaN at dead pixels.
    pub(super) fn new(difference: Array2<f32>, gain: &Array2<f32>) -> Self {
        let change = difference * gain;
        let mut bend = Array2::zeros(change.dim());
        for (axis, creep) in creep(&change, gain).into_iter().enumerate() {
            Zip::indexed(&mut bend).for_each(|place, bend| {
                let part = creep / 8.0 * slope(&change, place.into(), Axis(axis));
                *bend += if part.is_finite() { part } else { 0.0 };
            });
        }
        Self { change, bend }
    }

    /// Gives a view the counts that it would have had in the mean flat's beam. `time` runs from -½ to ½.
    pub(super) fn undo(&self, view: &mut Array2<f32>, dark: &Array2<f32>, time: f32) {
        let halfway = 1.0 - 4.0 * time * time;
        Zip::from(view).and(dark).and(&self.change).and(&self.bend).for_each(|counts, dark, change, bend| {
            *counts = dark + (*counts - dark) / (1.0 + time * change + halfway * bend);
        });
    }
}

fn slope(image: &Array2<f32>, place: [usize; 2], axis: Axis) -> f32 {
    let mut before = place;
    let mut after = place;
    before[axis.index()] = place[axis.index()].saturating_sub(1);
    after[axis.index()] = (place[axis.index()] + 1).min(image.len_of(axis) - 1);
    (image[after] - image[before]) / (after[axis.index()] - before[axis.index()]).max(1) as f32
}

/// The rows and columns by which the beam's pattern has moved. It is near zero if the beam has changed in another way.
fn creep(change: &Array2<f32>, gain: &Array2<f32>) -> [f32; 2] {
    // The pixels' own gains stay put, and smoothing leaves little of them.
    let darkness = smooth(gain.ln(), [1, 1]);
    let change = smooth(change.clone(), [1, 1]);
    let mut curves = vec![Vec::new(); 3];
    let mut values = Vec::new();
    // An odd step visits every column of the usual detectors.
    for (place, &value) in change.indexed_iter().step_by((change.len() / SAMPLES) | 1) {
        let terms = [1.0, slope(&darkness, place.into(), Axis(0)), slope(&darkness, place.into(), Axis(1))];
        if value.is_finite() && terms.iter().all(|term| term.is_finite()) {
            values.push(f64::from(value));
            for (curve, term) in curves.iter_mut().zip(terms) {
                curve.push(f64::from(term));
            }
        }
    }
    let weights = least_squares::weights(&curves, &values);
    [weights[1] as f32, weights[2] as f32]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The largest error of the beam halfway through the scan, as a share of it.
    fn error_halfway(beam: impl Fn(f32, f32, f32) -> f32) -> f32 {
        let pixel_gain = |row: usize, column: usize| 1.0 + 0.03 * ((row * 61 + column).pow(2) as f32).sin();
        let at = |time: f32| {
            Array2::from_shape_fn((60, 61), |(row, column)| {
                pixel_gain(row, column) * beam(row as f32, column as f32, time)
            })
        };
        let mut gain = 2.0 / (at(-0.5) + at(0.5));
        gain[[30, 30]] = f32::NAN;
        let mut view = at(0.0);
        BeamDrift::new(at(0.5) - at(-0.5), &gain).undo(&mut view, &Array2::zeros(gain.dim()), 0.0);
        let mut errors = (view * gain - 1.0).abs();
        assert_eq!(errors.iter().filter(|error| error.is_nan()).count(), 1);
        errors.slice_mut(ndarray::s![29..32, 29..32]).fill(0.0);
        errors.slice(ndarray::s![1..59, 1..60]).fold(0.0, |most, &error| most.max(error))
    }

    #[test]
    fn a_pattern_that_creeps_is_followed_in_any_direction() {
        for [down, across] in [[0.7, 0.0], [0.0, -0.7], [0.5, 0.4]] {
            let stripes = |row: f32, column: f32, time: f32| {
                1.0 + 0.15 * (down * row + across * column - 0.7 * time).sin()
            };
            // A straight line is off by 0.15 (1 - cos 0.35) / 0.85, which is 0.011.
            assert!(error_halfway(stripes) < 0.003, "{}", error_halfway(stripes));
        }
    }

    #[test]
    fn a_pattern_that_grows_or_a_beam_that_fades_stays_on_the_straight_line() {
        let growing = |row: f32, _, time: f32| 1.0 + (0.1 + 0.1 * time) * (0.7 * row).sin();
        let fading = |row: f32, _, time: f32| (1.0 - 0.2 * time) * (1.0 + 0.1 * (0.7 * row).sin());
        assert!(error_halfway(growing) < 5e-4 && error_halfway(fading) < 5e-4);
    }
}
