//! Settles the unit, the sense and the spacing of a scan's angles.

use lamino_compute_worker::archive::Kind;
use lamino_estimate::{SteadyPose, Tilt};
use lamino_findings::{AngleCorrection, LostFrames, Origin, Pose};
use lamino_scan::LineIntegrals;

use crate::error::Result;
use crate::job::Job;

impl Job {
    /// All but the sense, which is found with the tilt.
    pub(crate) fn settle_angles(&mut self, scan: &mut LineIntegrals, tilt: Tilt) -> Result<()> {
        if self.is_open(self.findings.origins.angles) {
            let doubts_unit = !self.settings.reading.settles_unit();
            let find = |scan: &mut _| Ok(lamino_estimate::find_angles(scan, tilt, doubts_unit)?);
            let found = self.decide_once(Kind::Check, scan, &("angles", tilt, doubts_unit), find)?;
            self.findings.origins.angles = Origin::Found;
            return self.correct_angles(scan, found);
        }
        Ok(scan.use_angles(self.findings.remedies.angles)?)
    }

    /// Looks for them anew with this pose. Returns whether that has changed the angles.
    pub(crate) fn settle_lost_frames(&mut self, scan: &mut LineIntegrals, pose: &SteadyPose) -> Result<bool> {
        let Some(before) = scan.sudden_step() else { return Ok(false) };
        let so_far = self.findings.remedies.angles;
        let listed = AngleCorrection { lost_frames: None, ..so_far };
        let find = |scan: &mut _| Ok(lamino_estimate::find_lost_frames(scan, pose, (listed, before))?);
        let lost_frames =
            self.decide_once(Kind::Check, scan, &("lost frames", pose, listed, before), find)?;
        self.correct_angles(scan, AngleCorrection { lost_frames, ..so_far })?;
        Ok(lost_frames != so_far.lost_frames)
    }

    pub(crate) fn reverse_angles(&mut self, scan: &mut LineIntegrals) -> Result<()> {
        let so_far = self.findings.remedies.angles;
        self.correct_angles(scan, AngleCorrection { factor: -so_far.factor, ..so_far })
    }

    fn correct_angles(&mut self, scan: &mut LineIntegrals, correction: AngleCorrection) -> Result<()> {
        if std::mem::replace(&mut self.findings.remedies.angles, correction) != correction {
            self.outdate_pose(vec!["the angles are corrected".into()])?;
        }
        Ok(scan.use_angles(correction)?)
    }

    pub(crate) fn tell_of_angles(&self) {
        let AngleCorrection { factor, follows_file_numbers, lost_frames } = self.findings.remedies.angles;
        if factor.abs() != 1.0 {
            let unit = if factor.abs() > 1.0 { "radians" } else { "degrees" };
            self.warn(format!(
                "the views fit only if the angles are {unit}, so they are taken as that; --angle-unit {unit} settles it"
            ));
        }
        if follows_file_numbers {
            self.warn(
                "numbered files are missing, so the range of angles is spread over all that there would be",
            );
        }
        if let Some(LostFrames { before, degrees, excess_of_step }) = lost_frames {
            let steps =
                if excess_of_step == 0.0 { "" } else { ", and all steps are shortened to keep the arc" };
            self.warn(format!(
                "the views fit only if frames were lost before view {before}, so {:.1}° are skipped there{steps}; \
                 --correct-angles none keeps the angles as they are listed",
                degrees.abs()
            ));
        }
    }

    /// A tilt with the opposite sense of rotation casts the same shadows as the opposite tilt, of a mirrored sample.
    pub(crate) fn tell_of_mirror(&self, pose: Pose) {
        const MIRROR: &str = "the views cannot tell the sample from its mirror image";
        let tilt = pose.lamino_angle;
        if self.findings.remedies.angles.factor < 0.0 {
            self.warn(format!(
                "the views fit only if the stage turns the other way, so the angles are negated. But {MIRROR}: \
                 if it is the tilt that has the wrong sign, the volume is mirrored, and --lamino-angle {} puts it right",
                -tilt
            ));
        } else if self.findings.origins.lamino_angle != Origin::Given && tilt.abs() > Tilt::LEAST_WITH_SENSE {
            let message = format!(
                "{MIRROR}: if the stage turns the other way, the tilt is {}° and the volume is mirrored",
                -tilt
            );
            // Most instruments count their tilt as positive.
            if tilt < 0.0 {
                self.warn(format!("the tilt is negative, and {message}"))
            } else {
                self.note(message)
            }
        }
    }
}
