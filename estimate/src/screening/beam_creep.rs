//! How far the beam's pattern moves between the flats before the views and those after.

use lamino_scan::slope;
use ndarray::{Array2, Axis};

use crate::filters::smooth;
use crate::least_squares;

/// The creep is fitted to about so many pixels.
const SAMPLES: usize = 1 << 16;

/// The rows and columns by which the beam's pattern has moved. It is near zero if the beam has changed in another way.
pub(super) fn creep(change: Array2<f32>, gain: &Array2<f32>) -> [f32; 2] {
    // The pixels' own gains stay put, and smoothing leaves little of them.
    let darkness = smooth(gain.ln(), [1, 1]);
    let change = smooth(change, [1, 1]);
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
    use lamino_scan::{Arrays, LineIntegrals, Preparation, Reading, Scan, Selection};
    use ndarray::{Array3, s};

    use crate::{ReferenceProfiles, judge_references};

    /// The largest error of the beam halfway through the scan, as a share of it.
    fn error_halfway(beam: impl Fn(f32, f32, f32) -> f32) -> f32 {
        let pixel_gain = |row: usize, column: usize| 1.0 + 0.03 * ((row * 61 + column).pow(2) as f32).sin();
        let frames = |times: &[f32]| {
            Array3::from_shape_fn((times.len(), 60, 61), |(frame, row, column)| match [row, column] {
                [30, 30] => 0.0,
                _ => pixel_gain(row, column) * beam(row as f32, column as f32, times[frame]),
            })
        };
        let arrays = Arrays::new(frames(&[0.0]), vec![0.0]).with_flats(frames(&[-0.5, 0.5]));
        let scan = Scan::from_arrays(arrays, &Reading::default()).unwrap();
        let preparation = Preparation::default();
        let selection = Selection::new(&scan, &preparation).unwrap();
        let mut profiles = ReferenceProfiles::new(&scan);
        let look = |kind, frame: &_| profiles.add(kind, frame);
        let mut scan = LineIntegrals::showing_references(scan, selection, &preparation, look).unwrap();
        let findings = judge_references(&mut scan, &profiles, Some(true)).unwrap();
        scan.use_references(&findings).unwrap();

        let mut errors = scan.read_on_detector(&[0]).unwrap()[0].abs();
        assert!(scan.repairs().warnings(false)[0].starts_with("1 pixels"));
        errors.slice_mut(s![29..32, 29..32]).fill(0.0);
        errors.slice(s![1..59, 1..60]).fold(0.0, |most, &error| most.max(error))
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
