//! Findings that are given back, from a file or a checkpoint. What still holds of them is not estimated again.

use std::path::Path;

use lamino_files::first_bytes;
use lamino_findings::{
    AngleCorrection, Findings, Flags, Masks, Origin, Origins, Pose, ScanHashes, difference, flag_differences,
};
use serde::Deserialize;

use crate::error::{Error, Result};
use crate::job::Job;
use crate::migrate::outline::Earlier;
use crate::record::to_json;
use crate::settings::{DetectorPlane, FileType, Number, Preparing, Settings, StripeMethod};

/// Far more than the findings of the most views that a scan may have.
const LARGEST_FILE: u64 = 64 << 20;

/// Parsed findings take up to so many bytes for each of their text.
const BYTES_PER_BYTE: u64 = 16;

pub(crate) const TILT: &str = "the tilt (--lamino-angle)";
pub(crate) const AXIS: &str = "the axis (--rotation-axis)";
const ROLL: &str = "the roll (--rotate-proj-angle)";

const WHERE_FROM: &str = "give what lamino align --json prints, the file of recon --stats, or a volume";

/// The flags that the frames' findings follow from. The roll, the motion and the angles are findings themselves,
/// and so is whether a correction is off.
pub(crate) fn preparing_flags(settings: &Settings) -> Flags {
    let defaults = to_json(&Preparing::default());
    let given = to_json(&settings.preparing);
    let differing = given.as_object().into_iter().flatten().filter(|(key, value)| {
        let is_off = matches!(
            (key.as_str(), value.as_str()),
            ("remove_stripe_method", Some("none")) | ("file_type", Some("standard"))
        );
        defaults[key] != **value
            && !is_off
            && !["motion", "rotate_proj_angle", "correct_angles"].contains(&key.as_str())
    });
    let mut flags: Flags = differing
        .map(|(key, value)| {
            (format!("--{}", key.replace('_', "-")), value.as_str().map_or(value.to_string(), Into::into))
        })
        .collect();
    // Only phase retrieval depends on it.
    let pixel_size = settings.reading.pixel_size.filter(|_| flags.contains_key("--retrieve-phase-method"));
    flags.extend(pixel_size.map(|size| ("--pixel-size".into(), size.to_string())));
    let reading = &settings.reading;
    if let Some(distance) = reading.detector_distance {
        let lengths = serde_json::json!([reading.source_distance, distance, reading.pixel_size]);
        flags.insert("the distances and the pixel size".into(), lengths.to_string());
    }
    if reading.detector_plane == DetectorPlane::Parallel {
        flags.insert("--detector-plane".into(), reading.detector_plane.to_string());
    }
    flags.extend(settings.reading.pixel_aspect.map(|aspect| ("--pixel-aspect".into(), aspect.to_string())));
    flags
}

fn read_findings(path: &Path, memory: u64) -> Result<Findings> {
    #[derive(Deserialize)]
    struct Holder<T> {
        findings: T,
    }

    #[derive(Deserialize)]
    struct Versioned {
        format_version: u32,
    }

    let refusal =
        |problem: &dyn std::fmt::Display| Error::Input(format!("--findings {}: {problem}", path.display()));
    let largest = LARGEST_FILE.min(memory / BYTES_PER_BYTE);
    let bytes = match lamino_scan::read_record(path) {
        Some(record) => record.to_string().into_bytes(),
        None => first_bytes(path, largest + 1).map_err(|error| refusal(&error))?,
    };
    if bytes.len() as u64 > largest {
        return Err(refusal(&format_args!("is over {}; {WHERE_FROM}", bytesize::ByteSize(largest))));
    }
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    let garbled = |error| refusal(&format_args!("holds no findings ({error}); {WHERE_FROM}"));
    let version = serde_json::from_str::<Holder<Versioned>>(&text).map_err(garbled)?.findings.format_version;
    if version > Findings::FORMAT_VERSION {
        return Err(refusal(&format_args!(
            "has format version {version}, and this Lamino reads up to {}; use a newer one",
            Findings::FORMAT_VERSION
        )));
    }
    Ok(serde_json::from_str::<Holder<Findings>>(&text).map_err(garbled)?.findings)
}

impl Job {
    /// Takes the findings of `--findings`, if it is given.
    pub(crate) fn recall_file(&mut self) -> Result<()> {
        let Some(given) = self.settings.findings.clone() else { return Ok(()) };
        self.recall(read_findings(&given, self.memory_allowance().for_tables())?)?;
        self.settings
            .check()
            .map_err(|error| Error::Input(format!("--findings {}: {error}", given.display())))
    }

    /// What the settings leave to be found is taken from these findings, if they have it.
    pub(crate) fn recall(&mut self, findings: Findings) -> Result<()> {
        let own = std::mem::replace(&mut self.findings, findings);
        let differences = flag_differences(&self.findings.flags, &own.flags);
        self.findings.flags = own.flags;
        self.outdate_frames(differences)?;

        let recalled = std::mem::replace(&mut self.findings.origins, own.origins);
        self.recall_pose(recalled);
        self.recall_remedies(recalled)
    }

    /// A number that is given is compared later, once the middle of the detector is known.
    fn recall_pose(&mut self, then: Origins) {
        let Some(pose) = self.findings.pose else { return };
        let is_resuming = self.is_resuming();
        let origins = &mut self.findings.origins;
        let settings = &mut self.settings;
        if is_resuming || then.lamino_angle != Origin::Default {
            if settings.lamino_angle == Number::Auto || settings.tilt_is_guess {
                settings.lamino_angle = Number::Given(pose.lamino_angle);
                origins.lamino_angle = then.lamino_angle;
            }
            settings.tilt_is_guess = false;
        }
        if origins.rotation_axis == Origin::Default && (is_resuming || then.rotation_axis != Origin::Default)
        {
            settings.rotation_axis = Some(Number::Given(pose.rotation_axis));
            origins.rotation_axis = then.rotation_axis;
        }
        // What was only turned off has not been looked for.
        let preparing = &mut settings.preparing;
        if origins.roll == Origin::Default && (is_resuming || then.roll == Origin::Found || pose.roll != 0.0)
        {
            preparing.rotate_proj_angle = Number::Given(pose.roll);
            origins.roll = then.roll;
        }
        let shifts = self.findings.shifts.clone();
        if origins.motion == Origin::Default
            && (is_resuming || then.motion == Origin::Found || shifts.is_some())
        {
            preparing.shifts = shifts.map(|shifts| shifts.0);
            origins.motion = then.motion;
        }
    }

    /// What was found holds, unless the settings now turn it off.
    fn recall_remedies(&mut self, then: Origins) -> Result<()> {
        let Findings { origins, remedies, frames, pose, .. } = &mut self.findings;
        let preparing = &self.settings.preparing;
        let has_zingers = frames.as_ref().is_some_and(|frames| frames.zinger_threshold.is_some());
        let has_same_tilt = pose.map(|pose| pose.lamino_angle) == self.settings.lamino_angle.given();
        // A tilt that was found suits the angles as they were.
        let angles_then = if then.lamino_angle == Origin::Found { Origin::Found } else { then.angles };
        let mut differences = Vec::new();
        let mut take = |origin: &mut Origin, then: Origin, is_turned_off: bool, difference: &str| {
            if then == Origin::Found && *origin == Origin::Default {
                *origin = then;
            } else if then == Origin::Found && is_turned_off {
                differences.push(difference.into());
            }
        };
        if has_same_tilt {
            let were_corrected = remedies.angles != AngleCorrection::default();
            take(&mut origins.angles, angles_then, were_corrected, "--correct-angles is none");
        }
        let keeps_stripes = remedies.removes_stripes && preparing.remove_stripe_method == StripeMethod::None;
        take(&mut origins.stripes, then.stripes, keeps_stripes, "--remove-stripe-method is none");
        let stays_narrow = remedies.is_half_acquisition && preparing.file_type == FileType::Standard;
        take(&mut origins.half_acquisition, then.half_acquisition, stays_narrow, "--file-type is standard");
        let keeps_zingers = has_zingers && preparing.dezinger == Number::Given(0.0);
        take(&mut origins.zingers, then.zingers, keeps_zingers, "--dezinger is none");
        take(&mut origins.masks, then.masks, remedies.masks != Masks::default(), "--mask is none");
        if origins.masks != Origin::Found {
            remedies.masks = Masks::default();
        }
        if origins.angles != Origin::Found {
            remedies.angles = AngleCorrection::default();
        }
        self.outdate_frames(differences)
    }

    /// Notes the pose of this run, which need not be the recalled one.
    pub(crate) fn record_pose(&mut self, mut pose: Pose) -> Result<Pose> {
        if let Some(then) = self.findings.pose {
            let tilt = difference(TILT, then.lamino_angle, pose.lamino_angle);
            let axis = difference(AXIS, then.rotation_axis, pose.rotation_axis);
            let roll = difference(ROLL, then.roll, pose.roll);
            let origins = self.findings.origins;
            if tilt.is_none() && origins.lamino_angle == Origin::Found {
                pose.lamino_angle_confidence = pose.lamino_angle_confidence.or(then.lamino_angle_confidence);
            }
            if axis.is_none() && origins.rotation_axis == Origin::Found {
                pose.rotation_axis_confidence =
                    pose.rotation_axis_confidence.or(then.rotation_axis_confidence);
            }
            self.outdate_pose([tilt, axis, roll].into_iter().flatten().collect())?;
        }
        self.findings.pose = Some(pose);
        Ok(pose)
    }

    /// Notes what the scan is known by. Findings of another scan are refused.
    pub(crate) fn recognise(&mut self, now: ScanHashes) -> Result<()> {
        let Some(then) = self.findings.scan.replace(now.clone()) else { return Ok(()) };
        if let Some(given) =
            self.settings.findings.as_ref().filter(|_| then.identity != now.identity && !self.is_resuming())
        {
            let geometry = self.findings.pose.map_or(String::new(), |pose| {
                format!(
                    "; for their geometry alone, give --lamino-angle {} --rotation-axis {}",
                    pose.lamino_angle, pose.rotation_axis
                )
            });
            return Err(Error::Input(format!(
                "--findings {}: they are of another scan{geometry}",
                given.display()
            )));
        }
        if then.angles != now.angles && self.findings.origins.angles == Origin::Found {
            self.findings.origins.angles = Origin::Default;
        }
        let differences = [
            (then.angles != now.angles, "the angles differ"),
            (then.counts != now.counts, "the scan's values differ"),
        ];
        self.outdate_frames(
            differences.into_iter().filter(|(differ, _)| *differ).map(|(_, words)| words.into()).collect(),
        )
    }

    /// With any `differences`, only the geometry still holds.
    pub(crate) fn outdate_frames(&mut self, differences: Vec<String>) -> Result<()> {
        if !differences.is_empty() && self.findings.frames.take().is_some() {
            self.forget_sample(&differences, "only their geometry is used")?;
        }
        Ok(())
    }

    /// With any `differences`, what follows from the geometry no longer holds.
    pub(crate) fn outdate_pose(&mut self, differences: Vec<String>) -> Result<()> {
        if !differences.is_empty() && self.findings.sample.is_some() {
            self.forget_sample(&differences, "the fit and the sample are found again")?;
        }
        Ok(())
    }

    fn forget_sample(&mut self, differences: &[String], consequence: &str) -> Result<()> {
        if self.is_resuming() {
            return Err(self.other_checkpoint(differences));
        }
        self.findings.check = None;
        self.findings.sample = None;
        self.note(format!("since the findings were made, {}; so {consequence}", differences.join(", and ")));
        Ok(())
    }

    /// Whether its findings are those of a checkpoint, so that none may be given up.
    pub(crate) fn is_resuming(&self) -> bool {
        matches!(self.earlier, Some(Earlier::Current(..)))
    }

    /// Whether it goes on from a checkpoint that holds no findings.
    pub(crate) fn is_migrating(&self) -> bool {
        matches!(self.earlier, Some(Earlier::Older(_)))
    }

    pub(crate) fn other_checkpoint(&self, differences: &[String]) -> Error {
        let folder = self.settings.large.checkpoint.clone().unwrap_or_default();
        Error::Input(format!(
            "{}: the checkpoint is of other data or parameters: {}",
            folder.display(),
            differences.join("; ")
        ))
    }
}
