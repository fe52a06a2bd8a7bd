//! A scan as the solver reads it, and where its axis and tilt are.

use std::ops::Range;

use lamino_compute_worker::{Cause, Views};
use lamino_fourier::{Geometry, GeometryError, Shape};
use lamino_scan::{Alignment, LineIntegrals, Selection, Tilt};
use ndarray::ArrayViewMut3;
use serde::{Deserialize, Serialize};

use crate::arguments::{Auto, Placement};
use crate::failure::{Failure, Result};

pub(crate) struct Source(pub(crate) LineIntegrals);

impl Views for Source {
    fn read(&mut self, views: Range<usize>, out: ArrayViewMut3<f32>) -> std::result::Result<(), Cause> {
        Ok(self.0.read(views, out)?)
    }
}

/// The tilt in degrees and the axis in raw columns, each with its confidence if it was found and not given.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Pose {
    pub(crate) tilt: f64,
    pub(crate) axis: f64,
    pub(crate) confidence: [Option<f64>; 2],
}

impl Pose {
    pub(crate) fn given(tilt: f64, axis: Option<f64>, selection: &Selection) -> Self {
        Self { tilt, axis: axis.unwrap_or(selection.middle()), confidence: [None; 2] }
    }

    /// The geometry of the prepared views, with the default volume unless a shape is given.
    pub(crate) fn geometry(&self, selection: &Selection, shape: Option<Shape>) -> Result<Geometry> {
        let ([_, rows, columns], kept) = (selection.dim(), selection.columns());
        let shape = shape.unwrap_or_else(|| Shape::seen_by(rows, columns, self.tilt));
        Geometry::new(
            shape,
            rows,
            columns,
            selection.angles(),
            self.tilt,
            selection.prepared_column(self.axis),
        )
        .map_err(|error| match error {
            GeometryError::Axis(..) => Failure::Input(format!(
                "--rotation-axis: {} is off the detector, whose columns in use run from {} to {}",
                self.axis,
                kept.start,
                kept.end - 1
            )),
            error => error.into(),
        })
    }
}

impl Placement {
    /// What was given. Until a search has found them, the tilt is 0 and the axis is among the columns in use.
    pub(crate) fn provisional(&self, selection: &Selection) -> Pose {
        let axis = self
            .rotation_axis
            .map(|Auto(axis)| axis.unwrap_or(selection.raw_column((selection.dim()[2] / 2) as f64)));
        Pose::given(self.lamino_angle.0.unwrap_or(0.0), axis, selection)
    }

    /// Searches for whatever is `auto`.
    pub(crate) fn settle(&self, scan: &mut LineIntegrals) -> Result<Pose> {
        let (mut pose, find_axis) =
            (self.provisional(scan.selection()), matches!(self.rotation_axis, Some(Auto(None))));
        if !find_axis && self.lamino_angle.0.is_some() {
            return Ok(pose);
        }
        let found = lamino_scan::align(scan, self.lamino_angle.0.map_or(Tilt::Unknown, Tilt::Known))?;
        let decided = |name, confidence: f64, remedy: &str| match confidence >= Alignment::DECIDED {
            true => Ok(Some(confidence)),
            false => Err(Failure::Input(format!("{}; {remedy}", undecided(name, confidence)))),
        };
        if self.lamino_angle.0.is_none() {
            pose.confidence[0] = decided(
                "tilt",
                found.tilt_confidence,
                "give --lamino-angle, which lamino try --sweep tilt can help to find",
            )?;
            pose.tilt = found.tilt;
        }
        if find_axis {
            pose.confidence[1] = decided(
                "axis",
                found.axis_confidence,
                "give --rotation-axis, which lamino try can help to find",
            )?;
            pose.axis = found.axis;
        }
        Ok(pose)
    }
}

pub(crate) fn undecided(name: &str, confidence: f64) -> String {
    format!("the data cannot decide the {name} (confidence {confidence:.2}, below {})", Alignment::DECIDED)
}
