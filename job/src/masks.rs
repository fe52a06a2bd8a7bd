//! Settles which pixels are left out beside those that were given, and what fills the gaps.

use lamino_compute_worker::Alone;
use lamino_compute_worker::archive::Kind;
use lamino_estimate::{SteadyPose, Unknowns};
use lamino_findings::{Masks, Origin, Pose};
use lamino_scan::LineIntegrals;

use crate::error::Result;
use crate::job::Job;

impl Job {
    /// Those that the views show by themselves. Returns whether it has looked, and so an obstacle is to be looked for too.
    pub(crate) fn settle_masks(&mut self, scan: &mut LineIntegrals) -> Result<bool> {
        let is_open = self.is_open(self.findings.origins.masks);
        let mut masks = self.findings.remedies.masks;
        if is_open {
            masks =
                self.decide_once(Kind::Check, scan, &"masks", |scan| Ok(lamino_estimate::find_masks(scan)?))?;
            self.findings.origins.masks = Origin::Found;
        }
        self.use_masks(scan, masks)?;
        Ok(is_open)
    }

    /// Gives the pose of the views without it, if there is one.
    pub(crate) fn settle_obstacle(
        &mut self,
        scan: &mut LineIntegrals,
        unknowns: Unknowns,
        pose: &SteadyPose,
    ) -> Result<Option<SteadyPose>> {
        let masks = self.findings.remedies.masks;
        let find = |scan: &mut _| Ok(lamino_estimate::find_obstacle(scan, unknowns, (masks, pose))?);
        let Some((darkest, pose)) =
            self.decide_once(Kind::Check, scan, &("obstacle", unknowns, pose), find)?
        else {
            return Ok(None);
        };
        self.use_masks(scan, Masks { hidden_above: Some(darkest), ..masks })?;
        Ok(Some(pose))
    }

    fn use_masks(&mut self, scan: &mut LineIntegrals, masks: Masks) -> Result<()> {
        if std::mem::replace(&mut self.findings.remedies.masks, masks) != masks {
            self.outdate_pose(vec!["other pixels are masked".into()])?;
        }
        Ok(scan.use_masks(masks)?)
    }

    pub(crate) fn tell_of_masks(&self) {
        let Masks { padding, unlit_below, hidden_above } = self.findings.remedies.masks;
        if let Some(value) = padding {
            self.note(format!("the views are padded with {value}, and those pixels are masked"));
        }
        if let Some(counts) = unlit_below {
            self.note(format!(
                "pixels with under {counts:.0} counts in the flats get only stray light, and are masked"
            ));
        }
        if let Some(darkest) = hidden_above {
            self.warn(format!(
                "something that is no part of the sample hides part of the views, so broad regions above a line integral \
                 of {darkest:.2} are masked; the report shows them, and --mask FILE gives your own"
            ));
        }
    }

    /// Gives wide gaps the detail that the other views predict. A checkpoint goes on as it was begun.
    pub(crate) fn complete_gaps(&mut self, scan: &mut LineIntegrals, pose: Pose) -> Result<()> {
        if !self.is_resuming() {
            let is_wanted = self.settings.reading.mask.as_deref() != Some("none");
            self.findings.remedies.completes_gaps =
                self.decide(|| Ok(is_wanted && lamino_estimate::has_wide_gaps(scan)?))?;
        }
        if !self.findings.remedies.completes_gaps {
            return Ok(());
        }
        let bytes = lamino_estimate::completion_bytes(scan.selection());
        self.admit_remedy("filling this scan's gaps", scan, bytes, "--mask none")?;
        let archive = self.archive_of(scan);
        let find = || Ok(lamino_estimate::find_missing_detail(scan, pose)?);
        let inputs = ("gaps", pose.lamino_angle, pose.rotation_axis);
        let projections = self.on_every_rank(|| archive.array(Kind::Widening, &inputs, &Alone, find))?;
        scan.reserve(size_of::<f32>() as f64 * projections.len() as f64);
        if let Some(detail) = lamino_estimate::missing_detail(scan.selection(), projections) {
            scan.use_missing_detail(detail)?;
        }
        Ok(())
    }
}
