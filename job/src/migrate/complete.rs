//! Completing an outline with what is found today.

use lamino_compute_worker::{Views, Worker};
use lamino_findings::{Origin, Pose, ReferenceFindings, ViewFindings, difference};
use lamino_scan::Selection;
use lamino_solver::{Plan, Work};

use super::outline::{Earlier, Outline};
use super::sketch::Sketch;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::recall::{AXIS, TILT};
use crate::settings::{Model, Number, Preparing, Settings};

/// Rounding every pixel differently moves a sketch by under this share of the norm.
const ROUNDING: f64 = 2e-7;

/// Other corrections may move it by this share. Another sample moves it by far more.
const CORRECTIONS: f64 = 0.02;

/// The share by which it may move if the plate's shadow was taken out. That rests on the surfaces, which are found anew.
const SURFACES: f64 = 0.15;

impl Job {
    pub(crate) fn follow_outline(&mut self, outline: Box<Outline>) -> Result<()> {
        let model = if outline.tile_count().is_some() { Model::Local } else { Model::Exact };
        let asked = std::mem::replace(&mut self.settings.solving.model, model);
        if ![Model::Auto, model].contains(&asked) {
            return Err(self
                .other_checkpoint(&[format!("it is of --model {model}, and this run of --model {asked}")]));
        }
        self.leave_out_newer_corrections();
        if outline.is_of_first_release {
            let preparing = &self.settings.preparing;
            if preparing.flat_linear == Some(true) {
                return Err(self.other_checkpoint(&["it was begun without --flat-linear".into()]));
            }
            if preparing.zinger_width().is_some() {
                self.settings.preparing.dezinger_threshold.get_or_insert(Preparing::HIGHEST_THRESHOLD);
            }
        }
        self.earlier = Some(Earlier::Older(outline));
        Ok(())
    }

    /// Its run corrected and searched for only what it was asked to.
    fn leave_out_newer_corrections(&mut self) {
        let Settings { tilt_is_guess, rotation_axis, insisted, preparing, .. } = &mut self.settings;
        *tilt_is_guess = false;
        if !insisted.motion && !insisted.roll {
            rotation_axis.get_or_insert(Number::Given(-1.0));
        }
        if preparing.dezinger == Number::Auto {
            preparing.dezinger = Number::Given(0.0);
        }
        let origins = &mut self.findings.origins;
        let unasked = [(&mut origins.roll, !insisted.roll), (&mut origins.motion, !insisted.motion)];
        let unasked = unasked.into_iter().filter_map(|(origin, is_unasked)| is_unasked.then_some(origin));
        for origin in
            unasked.chain([&mut origins.angles, &mut origins.stripes, &mut origins.half_acquisition])
        {
            *origin = Origin::Given;
        }
    }

    /// Changes what is found of the flats and darks to what an older checkpoint's run used, if there is one.
    pub(crate) fn keep_older_references(&self, references: &mut ReferenceFindings) {
        if let Some(Earlier::Older(outline)) = &self.earlier
            && outline.is_of_first_release
            && std::mem::take(references) != ReferenceFindings::default()
        {
            self.warn_of_uncorrected("bad flats or darks, or a beam that drifts");
        }
    }

    /// The same for the views.
    pub(crate) fn keep_older_views(&self, views: &mut ViewFindings, selection: &Selection) {
        let Some(Earlier::Older(outline)) = &self.earlier else { return };
        if !outline.is_of_first_release {
            outline.keep_its_views(views, selection);
        } else if views.corrects_flux || views.floor.is_some() || !views.left_out.is_empty() {
            *views = ViewFindings::default();
            self.warn_of_uncorrected("bad views, an unsteady beam or opaque parts");
        }
    }

    fn warn_of_uncorrected(&self, troubles: &str) {
        self.warn(format!(
            "the scan has {troubles}, which the checkpoint's run did not correct and so this one does not; \
             start afresh to have them corrected"
        ));
    }
}

impl Outline {
    /// The tilt and the axis that its run had. Those that are given must be the same.
    pub(crate) fn pose(&self, job: &Job, selection: &Selection, today: Pose) -> Result<Pose> {
        let size = self.identity.size.1.map(|side| side as usize);
        let lamino_angle = self.identity.tilt.1[0];
        let rotation_axis = selection.pixels().raw_column(self.identity.axis.1[0]);
        let tilt = difference(TILT, lamino_angle, today.lamino_angle);
        let axis = difference(AXIS, rotation_axis, today.rotation_axis);
        let mut differences = Vec::new();
        if size != selection.dim() {
            differences.push(format!("the scan's size was {size:?} and is {:?}", selection.dim()));
        } else if !self.has_angles(selection.angles()) {
            differences.push("the angles differ".into());
        }
        let origins = job.findings.origins;
        differences.extend(tilt.clone().filter(|_| origins.lamino_angle == Origin::Given));
        differences.extend(axis.clone().filter(|_| origins.rotation_axis == Origin::Given));
        if !differences.is_empty() {
            return Err(job.other_checkpoint(&differences));
        }
        // The stored numbers have been through radians, so those that agree stay as they are.
        Ok(Pose {
            lamino_angle: tilt.map_or(today.lamino_angle, |_| lamino_angle),
            rotation_axis: axis.map_or(today.rotation_axis, |_| rotation_axis),
            ..today
        })
    }

    /// Its work, once the plan's views are seen to be those that it was done on. This reads them all.
    pub(crate) fn recognised_work(
        self,
        job: &Job,
        worker: &Worker,
        plan: &Plan,
        scan: &mut dyn Views,
    ) -> Result<Work> {
        if plan.tiles() != self.tile_count() {
            return Err(job.other_checkpoint(&["its tiles were cut by another --tile-size".into()]));
        }
        let own = job.on_every_rank(|| {
            Sketch::of_share(worker, plan.geometry(), &mut *plan.views(scan)).map_err(Error::from)
        })?;
        let distance = self.sketch.distance(&job.cluster.gather(&own)?);
        let is_levelled = plan.tiles().is_none() && plan.thickness().is_some();
        if distance > if is_levelled { SURFACES } else { CORRECTIONS } {
            return Err(job.other_checkpoint(&["the scan's values or their corrections differ".into()]));
        }
        let mut work = self.work;
        work.is_of_other_corrections = distance > ROUNDING;
        if work.is_of_other_corrections {
            job.warn(format!(
                "the views differ by about {distance:.1e} of their size from those of the checkpoint, which other corrections would explain; \
                 if the scan is not the same, start afresh"
            ));
        }
        Ok(work)
    }
}
