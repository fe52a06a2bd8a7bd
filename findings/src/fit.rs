//! How well a volume explains the views in the geometry of a run.

use serde::{Deserialize, Serialize};

/// What fits the views clearly better than the geometry of a run. Lengths are raw pixels, and angles degrees.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Doubt {
    Axis(f64),
    Tilt(f64),
    /// So much more roll.
    Roll(f64),
    /// Shifts with this root mean square.
    Motion(f64),
    /// All angles times this.
    Angles(f64),
    /// A cone beam that opens so far to each side.
    Cone(f64),
    /// The rows and the columns swapped.
    Sideways,
    /// Frames were lost before the view of this number, so from there on the sample had turned so much further.
    Lost {
        before: usize,
        degrees: f64,
    },
    /// None, since the views show nothing but noise.
    Empty,
    /// Nothing that was tried, though this share of the detail is unexplained.
    Unexplained(f64),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Check {
    /// The root mean square of the error in predicting left-out views, over what noise and binning explain. Scans that are too small have none.
    pub fit: Option<f64>,
    /// The same for some views that were not left out, each with its number in the scan.
    pub fit_by_view: Vec<(usize, f64)>,
    pub doubts: Vec<Doubt>,
    /// The views that fit far worse than the rest, if nothing else is in doubt.
    pub poor_views: Vec<usize>,
    /// The scan was too small for any check.
    pub is_skipped: bool,
}
