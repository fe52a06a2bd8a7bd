//! The corrections that follow from the pose: of stripes, of a half acquisition, and of the detector's blur.

use lamino_compute_worker::Alone;
use lamino_compute_worker::archive::Kind;
use lamino_findings::{Blur, Origin, Pose};
use lamino_scan::LineIntegrals;
use ndarray::Axis;

use crate::error::Result;
use crate::job::Job;
use crate::settings::{FileType, Method, Number, StripeMethod};

impl Job {
    /// Removes them about this `axis`, in place of any earlier removal. They are looked for about the `best` one.
    pub(crate) fn settle_stripes(&mut self, scan: &mut LineIntegrals, axis: f64, best: f64) -> Result<()> {
        scan.use_stripes(None)?;
        let preparing = &self.settings.preparing;
        if preparing.remove_stripe_method != StripeMethod::Auto {
            self.findings.remedies.removes_stripes = preparing.asks_for_destriping();
        } else if self.is_open(self.findings.origins.stripes) {
            let look = |scan: &mut _| Ok(lamino_estimate::has_stripes(scan, best)?);
            let has_stripes = self.decide_once(Kind::Check, scan, &("stripes", best), look)?;
            self.findings.origins.stripes = Origin::Found;
            if std::mem::replace(&mut self.findings.remedies.removes_stripes, has_stripes) != has_stripes {
                self.outdate_pose(vec!["the stripes are treated otherwise".into()])?;
            }
        }
        if !self.findings.remedies.removes_stripes {
            return Ok(());
        }
        if !self.settings.preparing.asks_for_destriping() {
            let bytes = lamino_estimate::stripes_bytes(scan.selection());
            self.admit_remedy("removing this scan's stripes", scan, bytes, "--remove-stripe-method none")?;
        }
        let method = self.settings.preparing.stripes();
        let archive = self.archive_of(scan);
        let find = || Ok(lamino_estimate::find_stripes(scan, method, axis)?.insert_axis(Axis(0)));
        let offsets = self.on_every_rank(|| archive.array(Kind::Stripes, &(method, axis), &Alone, find))?;
        Ok(scan.use_stripes(Some(offsets.remove_axis(Axis(0))))?)
    }

    /// The last corrections, which no search for the geometry needs. The views are then ready for this method.
    pub(crate) fn finish_views(
        &mut self,
        scan: &mut LineIntegrals,
        pose: Pose,
        method: Method,
    ) -> Result<()> {
        self.complete_gaps(scan, pose)?;
        self.settle_half_acquisition(scan, pose)?;
        self.name_remedies();
        let Some(blur) = self.blur_to_undo(scan, method) else { return Ok(()) };
        self.note(format!(
            "the detector's blur of {} px is undone, which raises the finest detail {:.1} times",
            blur.width,
            blur.sharpening(0.5)
        ));
        Ok(scan.use_sharpening(blur)?)
    }

    /// FBP would pass the raised noise on, so it gets only a sharpening that is asked for.
    pub(crate) fn blur_to_undo(&self, scan: &LineIntegrals, method: Method) -> Option<Blur> {
        match self.settings.preparing.detector_blur {
            Number::Auto => scan.blur().filter(|_| method == Method::Tv),
            Number::Given(0.0) => None,
            Number::Given(width) => {
                let perfect = Blur { width, white_noise: Blur::LEAST_WHITE_NOISE, noise: 0.0 };
                Some(Blur { width, ..scan.blur().unwrap_or(perfect) })
            }
        }
    }

    /// The record has what `auto` came to.
    fn name_remedies(&mut self) {
        let remedies = self.findings.remedies;
        let preparing = &mut self.settings.preparing;
        if preparing.remove_stripe_method == StripeMethod::Auto {
            preparing.remove_stripe_method =
                if remedies.removes_stripes { StripeMethod::VoAll } else { StripeMethod::None };
        }
        preparing.file_type =
            if remedies.is_half_acquisition { FileType::DoubleFov } else { FileType::Standard };
    }

    fn settle_half_acquisition(&mut self, scan: &mut LineIntegrals, pose: Pose) -> Result<()> {
        let file_type = self.settings.preparing.file_type;
        if file_type != FileType::Auto {
            self.findings.remedies.is_half_acquisition = file_type == FileType::DoubleFov;
        } else if self.is_open(self.findings.origins.half_acquisition) {
            let is_half = self.decide(|| Ok(lamino_estimate::is_half_acquisition(scan, pose)?))?;
            self.findings.origins.half_acquisition = Origin::Found;
            if std::mem::replace(&mut self.findings.remedies.is_half_acquisition, is_half) != is_half {
                // The fit is that of the measured columns alone, and still holds.
                self.findings.sample = None;
            }
        }
        if !self.findings.remedies.is_half_acquisition {
            return Ok(());
        }
        if file_type == FileType::Auto {
            self.note(
                "the axis is near an edge, as in a half acquisition, so the views and the volume are widened",
            );
            let bytes = lamino_estimate::widening_bytes(scan.selection());
            self.admit_remedy("widening this half acquisition", scan, bytes, "--file-type standard")?;
            scan.reserve(bytes);
        }
        self.widen(scan, pose)
    }

    /// Fills in the other side of a half acquisition.
    fn widen(&self, scan: &mut LineIntegrals, pose: Pose) -> Result<()> {
        let Pose { lamino_angle: tilt, rotation_axis: axis, .. } = pose;
        let archive = self.archive_of(scan);
        let find = || Ok(lamino_estimate::find_widening(scan, tilt, axis)?);
        let projections =
            self.on_every_rank(|| archive.array(Kind::Widening, &(tilt, axis), &Alone, find))?;
        if let Some(wide_views) = lamino_estimate::wide_views(scan.selection(), axis, projections) {
            scan.use_widening(wide_views)?;
        }
        Ok(())
    }
}
