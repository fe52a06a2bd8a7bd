//! Where a scan's rotation axis is, how it is tilted, and how the views have moved.

use serde::{Deserialize, Serialize};

/// The tilt, the axis and the roll. What was found has a confidence, from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pose {
    /// In degrees.
    pub lamino_angle: f64,
    pub lamino_angle_confidence: Option<f64>,
    /// A column of the raw detector.
    pub rotation_axis: f64,
    pub rotation_axis_confidence: Option<f64>,
    /// The degrees by which each view is turned counterclockwise.
    pub roll: f64,
}

/// How far the picture of each view of the scan has moved, in raw rows and columns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Shifts(pub Vec<[f64; 2]>);

/// An axis and a tilt. A confidence is 1 less the ratio of the best rival's score to the winner's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alignment {
    /// The column of the raw detector.
    pub axis: f64,
    pub axis_confidence: f64,
    /// In degrees. If the data cannot decide it is the guess, or 0.
    pub tilt: f64,
    pub tilt_confidence: f64,
}

impl Alignment {
    /// Below this confidence, the data cannot decide.
    pub const DECIDED: f64 = 0.3;
}

/// Where a parameter's value came from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Origin {
    /// From the settings.
    Given,
    /// From the scan.
    Found,
    /// From neither.
    #[default]
    Default,
}

/// The origin of each part of the geometry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Origins {
    pub lamino_angle: Origin,
    pub rotation_axis: Origin,
    pub roll: Origin,
    pub motion: Origin,
}
