//! One tilt, axis and grid for all scans, so that their volumes can be subtracted.

use std::ops::Range;

use lamino_findings::Pose;
use lamino_fourier::Shape;

use crate::settings::{Number, Settings};

/// A scan that is further than this from the others has another setup: in degrees, and in binned pixels.
pub(super) const SAME_TILT: f64 = 1.0;
const SAME_ROLL: f64 = 0.3;
const SAME_AXIS: f64 = 0.5;

/// What a first look at a scan has shown. A value that its views could not decide is `None`.
#[derive(Clone, Copy, Default)]
pub(super) struct OwnSetup {
    pub(super) tilt: Option<f64>,
    pub(super) axis: Option<f64>,
    pub(super) roll: Option<f64>,
    /// The rows and the columns of its prepared views.
    pub(super) detector: Option<[usize; 2]>,
}

impl OwnSetup {
    pub(super) fn new(pose: Pose, [_, rows, columns]: [usize; 3], settings: &Settings) -> Self {
        let is_tilt_known = pose.lamino_angle_confidence.is_some() || !settings.tilt_is_guess;
        Self {
            tilt: is_tilt_known.then_some(pose.lamino_angle),
            axis: pose.rotation_axis_confidence.map(|_| pose.rotation_axis),
            roll: Some(pose.roll),
            detector: Some([rows, columns]),
        }
    }
}

pub(super) struct CommonSetup {
    pub(super) values: OwnSetup,
    /// The Z of the slices, where they follow the sample, with the rows and the columns.
    pub(super) grid: Option<(Range<isize>, [usize; 2])>,
}

/// The mean of the largest group of values that agree, to two decimals. Of equal groups, the first counts.
pub(super) fn usual(values: impl Iterator<Item = f64>, tolerance: f64) -> Option<f64> {
    let values: Vec<_> = values.collect();
    let near = |middle: f64| values.iter().filter(move |&value| (value - middle).abs() <= tolerance);
    let middle = *values.iter().rev().max_by_key(|&&value| near(value).count())?;
    Some((100.0 * near(middle).sum::<f64>() / near(middle).count() as f64).round() / 100.0)
}

fn axis_tolerance(settings: &Settings) -> f64 {
    SAME_AXIS * f64::from(1 << settings.preparing.binning)
}

impl CommonSetup {
    pub(super) fn new(setups: &[OwnSetup], settings: &Settings) -> Self {
        let of = |value: fn(&OwnSetup) -> Option<f64>, tolerance| {
            usual(setups.iter().filter_map(value), tolerance)
        };
        let values = OwnSetup {
            tilt: of(|own| own.tilt, SAME_TILT),
            axis: of(|own| own.axis, axis_tolerance(settings)),
            roll: of(|own| own.roll, SAME_ROLL),
            detector: setups.iter().find_map(|own| own.detector),
        };
        Self { values, grid: None }
    }

    pub(super) fn in_words(&self) -> String {
        let [tilt, axis] = [self.values.tilt, self.values.axis]
            .map(|value| value.map_or("as given".into(), |value| value.to_string()));
        format!("all scans get the tilt {tilt} and the axis {axis}")
    }

    /// Gives a scan's settings all that they leave open. Returns a warning for each value that has moved.
    pub(super) fn apply(&self, own: OwnSetup, settings: &mut Settings) -> Vec<String> {
        let mut warnings = Vec::new();
        let mut choose =
            |name: &str, own: Option<f64>, common: Option<f64>, tolerance: f64| match (own, common?) {
                (Some(own), common) if (own - common).abs() > tolerance => {
                    warnings.push(format!(
                    "its {name} has moved to {own}, from the {common} of the other scans, so it keeps its own"
                ));
                    Some(own)
                }
                (_, common) => Some(common),
            };
        let common = self.values;
        if (settings.lamino_angle == Number::Auto || settings.tilt_is_guess)
            && let Some(tilt) = choose("tilt", own.tilt, common.tilt, SAME_TILT)
        {
            settings.lamino_angle = Number::Given(tilt);
            settings.tilt_is_guess = false;
            record(settings, "lamino-angle", Some(tilt.to_string()));
            record(settings, "auto", None);
        }
        if settings.rotation_axis.and_then(Number::given).is_none()
            && let Some(axis) = choose("axis", own.axis, common.axis, axis_tolerance(settings))
        {
            settings.rotation_axis = Some(Number::Given(axis));
            record(settings, "rotation-axis", Some(axis.to_string()));
            record(settings, "rotation-axis-auto", None);
        }
        if settings.preparing.rotate_proj_angle == Number::Auto
            && let Some(roll) = choose("roll", own.roll, common.roll, SAME_ROLL)
        {
            settings.preparing.rotate_proj_angle = Number::Given(roll);
            record(settings, "rotate-proj-angle", Some(roll.to_string()));
        }
        self.apply_grid(own, settings);
        warnings
    }

    fn apply_grid(&self, own: OwnSetup, settings: &mut Settings) {
        if settings.solving.shape.is_some() || settings.lengths.shape.is_some() {
            return;
        }
        let seen = |detector: Option<[usize; 2]>, tilt: Option<f64>| {
            Some(Shape::seen_by(detector?[0], detector?[1], tilt?))
        };
        let common_shape = seen(self.values.detector, self.values.tilt);
        let shape = match &self.grid {
            Some((slices, [rows, columns])) => {
                let z = slices.start + (slices.len() / 2) as isize;
                settings.solving.slab_only = false;
                settings.figure.centre = Some([z, 0, 0]);
                record(settings, "centre", Some(format!("{z},0,0")));
                Some(Shape::new(slices.len(), *rows, *columns))
            }
            None if settings.solving.slab_only || settings.figure.flatten => None,
            None => common_shape.filter(|&common| {
                seen(own.detector, settings.lamino_angle.given()).is_some_and(|own| own != common)
            }),
        };
        if let Some(Shape { z, y, x }) = shape {
            settings.solving.shape = shape;
            record(settings, "shape", Some(format!("{z},{y},{x}")));
        }
    }
}

/// The flags that a common setup may add to a record, or change in it.
pub(super) const FLAGS_OF_SETUP: [&str; 7] =
    ["lamino-angle", "auto", "rotation-axis", "rotation-axis-auto", "rotate-proj-angle", "centre", "shape"];

/// So that the volume's record repeats this run without the other scans.
fn record(settings: &mut Settings, flag: &str, value: Option<String>) {
    let Some(flags) = &mut settings.flags else { return };
    match value {
        Some(value) => flags.insert(flag.into(), value),
        None => flags.remove(flag),
    };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_value_leaves_out_what_has_moved() {
        assert_eq!(usual([30.1, 36.0, 29.9, 30.3].into_iter(), 1.0), Some(30.1));
        assert_eq!(usual([20.0, 25.0].into_iter(), 1.0), Some(20.0));
        assert_eq!(usual([].into_iter(), 1.0), None);
    }
}
