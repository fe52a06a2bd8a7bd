//! All that is known of one scan. docs/files.md gives the format.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::fit::Check;
use crate::frames::{ReferenceFindings, ViewFindings};
use crate::noise::Blur;
use crate::pose::{Origin, Origins, Pose, Remedies, Shifts};
use crate::sample::Sample;

/// Flags that do not have their default, each with its value.
pub type Flags = BTreeMap<String, String>;

/// Each part follows from those before it. One that is `None` has not been looked for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Findings {
    pub format_version: u32,
    pub scan: Option<ScanHashes>,
    /// How the views were picked and corrected.
    pub flags: Flags,
    pub frames: Option<FrameFindings>,
    pub pose: Option<Pose>,
    /// The motion, if the views are put back.
    pub shifts: Option<Shifts>,
    #[serde(default)]
    pub remedies: Remedies,
    pub origins: Origins,
    pub check: Option<Check>,
    pub sample: Option<Sample>,
    /// Where the sample's slab came from, or would have if there were one.
    pub slab_origin: Origin,
}

impl Findings {
    /// Raised when the meaning of a key changes.
    pub const FORMAT_VERSION: u32 = 2;
}

impl Default for Findings {
    fn default() -> Self {
        Self {
            format_version: Self::FORMAT_VERSION,
            scan: None,
            flags: Flags::new(),
            frames: None,
            pose: None,
            shifts: None,
            remedies: Remedies::default(),
            origins: Origins::default(),
            check: None,
            sample: None,
            slab_origin: Origin::Default,
        }
    }
}

/// What a scan is known by. No correction changes these.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ScanHashes {
    /// Of its size and three whole views, whatever part of it is in use.
    pub identity: String,
    /// Of all raw counts in use.
    pub counts: String,
    /// Of the angles in use.
    pub angles: String,
}

/// What the frames need. By default they are used as they are.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FrameFindings {
    /// The counts above the pixels around it that make a pixel a zinger, if they are removed.
    pub zinger_threshold: Option<f64>,
    pub references: ReferenceFindings,
    pub views: ViewFindings,
    /// The blur that the noise of the flats shows, if it shows any.
    pub blur: Option<Blur>,
}

/// Says that a number was `then` and is `now`, unless they differ by no more than two machines' rounding.
pub fn difference(name: &str, then: f64, now: f64) -> Option<String> {
    const ALIKE: f64 = 1e-5;
    ((then - now).abs() > ALIKE * then.abs().min(1.0))
        .then(|| format!("{name} was {} and is {}", then as f32, now as f32))
}

/// The same for each flag that differs.
pub fn flag_differences(then: &Flags, now: &Flags) -> Vec<String> {
    let names = then.keys().chain(now.keys().filter(|&name| !then.contains_key(name)));
    let difference = |name: &String| {
        let [then, now] = [then, now].map(|flags| flags.get(name).map_or("not given", String::as_str));
        (then != now).then(|| format!("{name} was {then} and is {now}"))
    };
    names.filter_map(difference).collect()
}
