//! A search of the whole geometry, with no reconstruction.

use std::path::Path;

use lamino_estimate::{Tilt, WholePose};
use lamino_findings::{Alignment, Findings, Origin, Pose};
use lamino_scan::Selection;

use crate::error::{Error, Result};
use crate::input::Input;
use crate::job::Job;

/// What a search of the whole geometry gives.
#[derive(Clone, Debug)]
pub struct FoundPose {
    pub alignment: Alignment,
    /// The degrees for `--rotate-proj-angle`, if the data can decide them.
    pub roll: Option<f64>,
    /// With `--motion auto`, how far each view's picture has moved, in raw rows and columns.
    pub shifts: Option<Vec<[f64; 2]>>,
    /// All of that and what is wrong with the frames, to give back to a reconstruction.
    pub findings: Findings,
}

impl Job {
    /// Searches for the axis, the tilt and the roll, and for the motion if that is `auto`. It warns of what the data
    /// cannot decide. A tilt in the settings is only a guess here. The shifts can be written for `--motion`.
    pub fn find_pose(
        mut self,
        input: impl Into<Input>,
        shifts_file: Option<&Path>,
        overwrite: bool,
    ) -> Result<FoundPose> {
        let motion = self.settings.preparing.finds_motion();
        if shifts_file.is_some() && !motion {
            return Err(Error::Input("only --motion auto finds shifts to write".into()));
        }
        let (scan, selection) = self.open_scan(input.into())?;
        let mut claims = self.claims(overwrite);
        let target = shifts_file.map(|path| claims.file(path)).transpose()?;
        self.warn_if_exposed(&claims);
        self.admit_reading(
            "aligning this scan",
            &selection,
            lamino_estimate::aligning_bytes(&selection, true, motion),
        )?;
        let mut scan = self.prepare_scan(scan)?;
        let prior = self.settings.lamino_angle.given().map_or(Tilt::Unknown, Tilt::Guess);
        let WholePose { alignment, roll, shifts } =
            lamino_estimate::find_whole_pose(&mut scan, prior, motion)?;
        if let Some(shifts) = &shifts {
            self.record_motion(shifts, scan.selection());
        }
        for (name, confidence) in [("axis", alignment.axis_confidence), ("tilt", alignment.tilt_confidence)] {
            if let Some(warning) = lamino_estimate::undecided(name, confidence) {
                self.warn(warning);
            }
        }
        self.record_what_is_decided(alignment, roll, &selection);
        self.warn_if_inputs_changed();
        let shifts = self.findings.shifts.clone().map(|shifts| shifts.0);
        if let (Some(target), Some(shifts)) = (target, &shifts) {
            target.write_bytes(lamino_scan::shifts_as_text(shifts).as_bytes())?;
        }
        Ok(FoundPose { alignment, roll, shifts, findings: self.findings })
    }

    /// The rest keeps what was given, or else an origin that says it is not known.
    fn record_what_is_decided(&mut self, found: Alignment, roll: Option<f64>, selection: &Selection) {
        let given = self.settings.provisional_pose(selection);
        let decided = |confidence| (confidence >= Alignment::DECIDED).then_some(confidence);
        let lamino_angle_confidence = decided(found.tilt_confidence);
        let rotation_axis_confidence = decided(found.axis_confidence);
        let origins = &mut self.findings.origins;
        for (origin, is_found) in [
            (&mut origins.lamino_angle, lamino_angle_confidence.is_some()),
            (&mut origins.rotation_axis, rotation_axis_confidence.is_some()),
            (&mut origins.roll, roll.is_some()),
        ] {
            *origin = match *origin {
                _ if is_found => Origin::Found,
                Origin::Given => Origin::Given,
                _ => Origin::Default,
            };
        }
        self.findings.pose = Some(Pose {
            lamino_angle: lamino_angle_confidence.map_or(given.lamino_angle, |_| found.tilt),
            lamino_angle_confidence,
            rotation_axis: rotation_axis_confidence.map_or(given.rotation_axis, |_| found.axis),
            rotation_axis_confidence,
            roll: roll.unwrap_or(given.roll),
        });
    }
}
