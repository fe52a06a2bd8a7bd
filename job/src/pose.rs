//! Where a scan's rotation axis is, and how it is tilted.

use lamino_fourier::{Geometry, GeometryError, Shape};
use lamino_scan::{Alignment, LineIntegrals, Selection, Tilt};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::input::Input;
use crate::job::Job;
use crate::settings::{Number, Settings};

/// The tilt and the axis, each with a confidence from 0 to 1 if it was found and not given.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pose {
    /// In degrees.
    pub lamino_angle: f64,
    /// For a tilt that was found.
    pub lamino_angle_confidence: Option<f64>,
    /// A column of the raw detector.
    pub rotation_axis: f64,
    /// For an axis that was found.
    pub rotation_axis_confidence: Option<f64>,
}

impl Pose {
    /// What was given. Until a search has found them, the tilt is 0 and the axis is among the columns in use.
    pub(crate) fn provisional(settings: &Settings, selection: &Selection) -> Self {
        let rotation_axis = match settings.rotation_axis {
            // TomocuPy writes -1 for the middle.
            None | Some(Number::Given(-1.0)) => selection.middle(),
            Some(Number::Auto) => selection.raw_column((selection.dim()[2] / 2) as f64),
            Some(Number::Given(axis)) => axis,
        };
        Self {
            lamino_angle: settings.lamino_angle.given().unwrap_or(0.0),
            lamino_angle_confidence: None,
            rotation_axis,
            rotation_axis_confidence: None,
        }
    }

    pub(crate) fn needs_search(settings: &Settings) -> bool {
        settings.lamino_angle == Number::Auto || settings.rotation_axis == Some(Number::Auto)
    }

    /// Searches for whatever is `auto`.
    pub(crate) fn settle(settings: &Settings, scan: &mut LineIntegrals) -> Result<Self> {
        let mut pose = Self::provisional(settings, scan.selection());
        if !Self::needs_search(settings) {
            return Ok(pose);
        }
        let found =
            lamino_scan::align(scan, settings.lamino_angle.given().map_or(Tilt::Unknown, Tilt::Known))?;
        if settings.lamino_angle == Number::Auto {
            let remedy = "give --lamino-angle, which lamino try --sweep tilt can help to find";
            check_decided("tilt", found.tilt_confidence, remedy)?;
            pose.lamino_angle = found.tilt;
            pose.lamino_angle_confidence = Some(found.tilt_confidence);
        }
        if settings.rotation_axis == Some(Number::Auto) {
            let remedy = "give --rotation-axis, which lamino try can help to find";
            check_decided("axis", found.axis_confidence, remedy)?;
            pose.rotation_axis = found.axis;
            pose.rotation_axis_confidence = Some(found.axis_confidence);
        }
        Ok(pose)
    }

    /// The geometry of the prepared views, with the default volume unless a shape is given.
    pub(crate) fn geometry(&self, selection: &Selection, shape: Option<Shape>) -> Result<Geometry> {
        let [_, rows, columns] = selection.dim();
        let shape = shape.unwrap_or_else(|| Shape::seen_by(rows, columns, self.lamino_angle));
        let axis = selection.prepared_column(self.rotation_axis);
        match Geometry::new(shape, rows, columns, selection.angles(), self.lamino_angle, axis) {
            Err(GeometryError::Axis(..)) => Err(Error::Input(format!(
                "--rotation-axis: {} is off the detector, whose columns in use run from {} to {}",
                self.rotation_axis,
                selection.columns().start,
                selection.columns().end - 1
            ))),
            geometry => Ok(geometry?),
        }
    }
}

impl Job {
    /// Searches for the axis and the tilt, and warns of whichever the data cannot decide.
    /// A tilt in the settings is only a guess here.
    pub fn find_alignment(mut self, input: impl Into<Input>) -> Result<Alignment> {
        let mut scan = self.read_with_little_memory(input.into(), "aligning this scan")?;
        let guess = self.settings.lamino_angle.given();
        let found = lamino_scan::align(&mut scan, guess.map_or(Tilt::Unknown, Tilt::Guess))?;
        for (name, confidence) in [("axis", found.axis_confidence), ("tilt", found.tilt_confidence)] {
            if confidence < Alignment::DECIDED {
                self.warn(undecided(name, confidence));
            }
        }
        Ok(found)
    }
}

fn check_decided(name: &str, confidence: f64, remedy: &str) -> Result<()> {
    if confidence >= Alignment::DECIDED {
        return Ok(());
    }
    Err(Error::Input(format!("{}; {remedy}", undecided(name, confidence))))
}

fn undecided(name: &str, confidence: f64) -> String {
    format!("the data cannot decide the {name} (confidence {confidence:.2}, below {})", Alignment::DECIDED)
}
