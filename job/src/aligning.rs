//! A search of the whole geometry, with no reconstruction.

use std::path::Path;

use lamino_estimate::Unknowns;
use lamino_findings::{Alignment, Findings, Origin, Pose};

use crate::error::{Error, Result};
use crate::input::Input;
use crate::job::Job;
use crate::searching::{TOO_SMALL, undecided};

/// What a search of the whole geometry gives.
#[derive(Clone, Debug)]
pub struct FoundPose {
    pub alignment: Alignment,
    /// The degrees for `--rotate-proj-angle`, if the data can decide them.
    pub roll: Option<f64>,
    /// If the views have moved or that was asked, how far each view's picture has moved, in raw rows and columns.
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
        if shifts_file.is_some() && !self.settings.preparing.finds_motion() {
            return Err(Error::Input("only --motion auto finds shifts to write".into()));
        }
        self.settings.tilt_is_guess = true;
        self.settings.insisted.motion |= shifts_file.is_some();
        let (scan, selection) = self.open_scan(input.into())?;
        if self.settings.insisted.motion && !lamino_estimate::can_register(&selection) {
            return Err(Error::Input(TOO_SMALL.into()));
        }
        let mut claims = self.claims(overwrite);
        let target = shifts_file.map(|path| claims.file(path)).transpose()?;
        self.warn_if_exposed(&claims);
        self.admit_reading("aligning this scan", &selection, self.estimating_bytes(&selection))?;
        let mut scan = self.prepare_scan(scan)?;
        let mut pose = self.settings.provisional_pose(&selection);
        let unknowns = Unknowns { axis: None, ..self.unknowns(&scan, pose) };
        let alignment = self.search(&mut scan, unknowns)?.expect("the axis is unknown").preferred.alignment;
        for (name, confidence) in [("axis", alignment.axis_confidence), ("tilt", alignment.tilt_confidence)] {
            undecided(name, confidence).into_iter().for_each(|warning| self.warn(warning));
        }
        pose.roll = scan.preparation().roll;
        pose = self.with_what_is_decided(pose, alignment);
        self.findings.pose = Some(pose);
        self.tell_of_angles();
        self.tell_of_corrections(&scan, pose);
        self.warn_if_inputs_changed();
        let shifts = self.findings.shifts.clone().map(|shifts| shifts.0).or(self.diagnosis.shifts.take());
        if let (Some(target), Some(shifts)) = (target, &shifts) {
            target.write_bytes(lamino_scan::shifts_as_text(shifts).as_bytes())?;
        }
        let roll = (self.findings.origins.roll != Origin::Default).then_some(pose.roll);
        Ok(FoundPose { alignment, roll, shifts, findings: self.findings })
    }

    /// The rest keeps what was given, or else an origin that says it is not known.
    fn with_what_is_decided(&mut self, mut pose: Pose, found: Alignment) -> Pose {
        let origins = &mut self.findings.origins;
        if let Some(tilt) = found.decided_tilt() {
            pose.lamino_angle = tilt;
            pose.lamino_angle_confidence = Some(found.tilt_confidence);
            origins.lamino_angle = Origin::Found;
        }
        if let Some(axis) = found.decided_axis() {
            pose.rotation_axis = axis;
            pose.rotation_axis_confidence = Some(found.axis_confidence);
            origins.rotation_axis = Origin::Found;
        }
        // A roll or a steadiness that was found in an unknown geometry says nothing.
        if found.decided_axis().and(found.decided_tilt()).is_none() {
            if origins.roll == Origin::Found && pose.roll == 0.0 {
                origins.roll = Origin::Default;
            }
            if origins.motion == Origin::Found && self.findings.shifts.is_none() {
                origins.motion = Origin::Default;
            }
            if origins.angles == Origin::Found {
                origins.angles = Origin::Default;
            }
        }
        pose
    }
}
