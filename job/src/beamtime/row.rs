//! What the table says of one scan.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use lamino_findings::Findings;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::publish::{Outputs, picture_and_report_of};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    #[default]
    Solved,
    /// Its volume was there already.
    Kept,
    Failed,
}

/// From the worst to the best.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Trouble {
    Failure,
    /// The sample, the angles or the geometry are in doubt.
    Geometry,
    Frames,
    OtherWarning,
    #[default]
    None,
}

/// A figure that is not known is `None`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ScanRow {
    pub scan: String,
    pub sample_name: Option<String>,
    pub status: Status,
    pub fit: Option<f64>,
    pub lamino_angle: Option<f64>,
    pub rotation_axis: Option<f64>,
    pub roll: Option<f64>,
    pub shape: Option<[usize; 3]>,
    pub z_offset: Option<isize>,
    /// The periods in the plane and in depth, in voxels.
    pub resolution: [Option<f64>; 2],
    pub volume: Option<String>,
    /// For a scan that has failed, the last is the cause.
    pub warnings: Vec<String>,
    #[serde(skip)]
    pub(super) trouble: Trouble,
    #[serde(skip)]
    pub(super) picture_and_report: Option<[PathBuf; 2]>,
}

/// The part of a volume's record that the table needs. That of an earlier release has less.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Recorded {
    pub(super) input: PathBuf,
    pub(super) working_folder: Option<PathBuf>,
    pub(super) options: Option<BTreeMap<String, String>>,
    sample_name: Option<String>,
    fit: Option<f64>,
    pub(super) lamino_angle: Option<f64>,
    pub(super) rotation_axis: Option<f64>,
    pub(super) roll: Option<f64>,
    pub(super) shape: Option<[usize; 3]>,
    pub(super) z_offset: Option<isize>,
    resolution: Value,
    warnings: Vec<String>,
    findings: Option<Findings>,
}

impl Recorded {
    pub(super) fn new(record: Value) -> Self {
        serde_json::from_value(record).unwrap_or_default()
    }

    /// From the volume, or from the statistics if its format holds no record.
    pub(super) fn of_earlier_run(outputs: &Outputs) -> Self {
        let of_stats = || serde_json::from_slice(&std::fs::read(outputs.stats.as_ref()?).ok()?).ok();
        lamino_scan::read_record(&outputs.volume).or_else(of_stats).map(Self::new).unwrap_or_default()
    }

    fn trouble(&self) -> Trouble {
        let findings = self.findings.clone().unwrap_or_default();
        let has_doubts =
            findings.check.is_some_and(|check| !check.doubts.is_empty() || !check.poor_views.is_empty());
        if has_doubts || findings.remedies.angles.lost_frames.is_some() {
            Trouble::Geometry
        } else if findings.frames.is_some_and(|frames| !frames.views.warnings().is_empty()) {
            Trouble::Frames
        } else if self.warnings.is_empty() {
            Trouble::None
        } else {
            Trouble::OtherWarning
        }
    }
}

impl ScanRow {
    pub(super) fn new(scan: &Path, volume: &Path, status: Status, recorded: Recorded) -> Self {
        Self {
            scan: scan.display().to_string(),
            status,
            trouble: recorded.trouble(),
            fit: recorded.fit,
            lamino_angle: recorded.lamino_angle,
            rotation_axis: recorded.rotation_axis,
            roll: recorded.roll,
            shape: recorded.shape,
            z_offset: recorded.z_offset,
            resolution: ["in_plane", "in_depth"]
                .map(|direction| recorded.resolution[direction]["period"].as_f64()),
            sample_name: recorded.sample_name,
            warnings: recorded.warnings,
            volume: Some(volume.display().to_string()),
            picture_and_report: picture_and_report_of(volume),
        }
    }

    pub(super) fn failed(scan: &Path, warnings: Vec<String>) -> Self {
        Self {
            scan: scan.display().to_string(),
            status: Status::Failed,
            warnings,
            trouble: Trouble::Failure,
            ..Self::default()
        }
    }

    pub fn has_failed(&self) -> bool {
        self.status == Status::Failed
    }

    pub(super) fn status_in_words(&self) -> &'static str {
        match self.status {
            Status::Solved => "solved",
            Status::Kept => "kept",
            Status::Failed => "failed",
        }
    }
}

/// A number as the table shows it, or nothing.
pub(super) fn shown(number: Option<f64>) -> String {
    number.map_or(String::new(), |number| format!("{number:.2}"))
}
