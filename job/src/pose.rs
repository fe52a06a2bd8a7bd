//! A scan's pose as it is given, and the geometry that follows from one.

use lamino_findings::Pose;
use lamino_fourier::{Geometry, GeometryError, Shape};
use lamino_scan::Selection;

use crate::error::{Error, Result};
use crate::settings::{Number, Settings};

impl Settings {
    /// What was given. Until a search has found them, the tilt is 0 and the axis is the middle.
    pub(crate) fn provisional_pose(&self, selection: &Selection) -> Pose {
        let rotation_axis = match self.rotation_axis {
            Some(Number::Given(-1.0)) => selection.middle(),
            Some(Number::Given(axis)) => axis,
            None | Some(Number::Auto) => selection.middle_in_use(),
        };
        Pose {
            lamino_angle: self.lamino_angle.given().unwrap_or(0.0),
            lamino_angle_confidence: None,
            rotation_axis,
            rotation_axis_confidence: None,
            roll: self.preparing.rotate_proj_angle.given().unwrap_or(0.0),
        }
    }

    /// Whether the tilt or the axis is `auto`.
    pub(crate) fn lacks_pose(&self) -> bool {
        self.lamino_angle == Number::Auto || self.rotation_axis == Some(Number::Auto)
    }
}

/// The geometry of the prepared views, with the default volume unless a shape is given.
pub(crate) fn geometry_of(pose: Pose, selection: &Selection, shape: Option<Shape>) -> Result<Geometry> {
    let [_, rows, columns] = selection.dim();
    let shape = shape.unwrap_or_else(|| Shape::seen_by(rows, columns, pose.lamino_angle));
    let axis = selection.pixels().prepared_column(pose.rotation_axis);
    match Geometry::new(shape, rows, columns, selection.angles(), pose.lamino_angle, axis) {
        Err(GeometryError::Axis(..)) => Err(Error::Input(format!(
            "--rotation-axis: {} is off the detector, whose columns in use run from {} to {}",
            pose.rotation_axis,
            selection.pixels().columns().start,
            selection.pixels().columns().end - 1
        ))),
        geometry => Ok(geometry?),
    }
}
