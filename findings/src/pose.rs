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

    /// From this confidence, neither chance nor motion has misled the search.
    pub const SURE: f64 = 0.6;

    /// Whether the axis is sure, and the tilt at least decided.
    pub fn is_sure(self) -> bool {
        self.axis_confidence >= Self::SURE && self.tilt_confidence >= Self::DECIDED
    }

    pub fn decided_axis(self) -> Option<f64> {
        (self.axis_confidence >= Self::DECIDED).then_some(self.axis)
    }

    pub fn decided_tilt(self) -> Option<f64> {
        (self.tilt_confidence >= Self::DECIDED).then_some(self.tilt)
    }
}

/// Where a parameter's value came from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Origin {
    /// From the settings.
    Given,
    /// From what the scan's file records.
    Read,
    /// From the views. That includes finding that no correction is needed.
    Found,
    /// From none of those. It was not looked for, or the views could not decide.
    #[default]
    Default,
}

/// The origin of each part of the geometry, and of the choice of each correction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Origins {
    pub lamino_angle: Origin,
    pub rotation_axis: Origin,
    pub roll: Origin,
    pub motion: Origin,
    /// Their sense, their unit, and their places among numbered files.
    pub angles: Origin,
    pub half_acquisition: Origin,
    pub stripes: Origin,
    pub zingers: Origin,
    pub masks: Origin,
}

/// How the listed angles become the true ones. By default they are those.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct AngleCorrection {
    /// It is negative for a stage that turns the other way, and far from 1 for a wrong unit.
    pub factor: f64,
    /// Whether a range of angles skips those of the files that are missing.
    pub follows_file_numbers: bool,
    #[serde(default)]
    pub lost_frames: Option<LostFrames>,
}

impl AngleCorrection {
    /// The true angle of the view with this number.
    pub fn of_view(self, view: usize, listed: f64) -> f64 {
        let further = self.lost_frames.map_or(0.0, |lost| lost.further_at(view));
        self.factor * listed + self.factor.signum() * further + 0.0
    }
}

/// Frames that were lost in mid-scan, of which the listed angles know nothing. Degrees have the sense of those.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LostFrames {
    /// The number of the first view after them.
    pub before: usize,
    /// How far the sample has turned in them.
    pub degrees: f64,
    /// By how much each listed step is too long, if the whole arc was spread over the frames that are left.
    pub excess_of_step: f64,
}

impl LostFrames {
    /// How much further than its listed angle the sample had turned at the view with this number.
    pub fn further_at(self, view: usize) -> f64 {
        (if view < self.before { 0.0 } else { self.degrees }) - self.excess_of_step * view as f64
    }
}

impl Default for AngleCorrection {
    fn default() -> Self {
        Self { factor: 1.0, follows_file_numbers: false, lost_frames: None }
    }
}

/// The corrections that only some scans need, whether they were asked for or found to be needed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Remedies {
    pub angles: AngleCorrection,
    pub removes_stripes: bool,
    pub is_half_acquisition: bool,
    /// Whether a cone's source lies on the other side of the plate than the tilt's sign says.
    #[serde(default)]
    pub has_source_opposite: bool,
    #[serde(default)]
    pub masks: Masks,
    /// Whether the gaps of the views get the detail that the other views predict.
    #[serde(default)]
    pub completes_gaps: bool,
}

/// The pixels that have values, but have measured no sample.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Masks {
    /// The line integral that the views are padded with.
    pub padding: Option<f32>,
    /// The counts of the open beam below which only stray light falls.
    pub unlit_below: Option<f32>,
    /// The line integral above which a broad region is hidden by something that is no part of the sample.
    pub hidden_above: Option<f32>,
}
