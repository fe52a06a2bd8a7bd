//! Completing an outline with what is found today.

use lamino_compute_worker::{Views, Worker};
use lamino_findings::{FrameFindings, Origin, Pose, difference};
use lamino_scan::Selection;
use lamino_solver::{Plan, Problem, Recipe, Work};

use super::outline::{Earlier, Outline};
use super::sketch::Sketch;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::settings::{Model, Preparing};

/// Rounding every pixel differently moves a sketch by under this share of the norm.
const ROUNDING: f64 = 2e-7;

/// Other corrections may move it by this share. Another sample moves it by far more.
const CORRECTIONS: f64 = 0.02;

impl Job {
    pub(crate) fn follow_outline(&mut self, outline: Box<Outline>) -> Result<()> {
        let model = if outline.tile_count().is_some() { Model::Local } else { Model::Exact };
        let asked = std::mem::replace(&mut self.settings.solving.model, model);
        if ![Model::Auto, model].contains(&asked) {
            return Err(self.other_checkpoint(&[format!("it is of --model {model}, and this run of --model {asked}")]));
        }
        if outline.is_of_first_release {
            let preparing = &self.settings.preparing;
            if preparing.flat_linear == Some(true) {
                return Err(self.other_checkpoint(&["it was begun without --flat-linear".into()]));
            }
            let zinger_threshold = (preparing.dezinger > 0).then_some(Preparing::HIGHEST_THRESHOLD);
            self.findings.frames = Some(FrameFindings { zinger_threshold, ..FrameFindings::default() });
            self.warn(
                "the checkpoint's run corrected no bad frames, unsteady beam or opaque parts, and so this one does not; \
                 start afresh to have them corrected",
            );
        }
        self.earlier = Some(Earlier::Older(outline));
        Ok(())
    }
}

impl Outline {
    /// The tilt and the axis that its run had. Those that are given must be the same.
    pub(crate) fn pose(&self, job: &Job, selection: &Selection, today: Pose) -> Result<Pose> {
        let size = self.identity.size.1.map(|side| side as usize);
        let lamino_angle = self.identity.tilt.1[0];
        let rotation_axis = selection.pixels().raw_column(self.identity.axis.1[0]);
        let tilt = difference("the tilt (--lamino-angle)", lamino_angle, today.lamino_angle);
        let axis = difference("the axis (--rotation-axis)", rotation_axis, today.rotation_axis);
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

    pub(crate) fn completed_recipe(&self, problem: Problem) -> Result<Recipe> {
        Ok(self.recipe(problem.fresh_recipe()?))
    }

    /// Its work, once the plan's views are seen to be those that it was done on. This reads them all.
    pub(crate) fn recognised_work(self, job: &Job, worker: &Worker, plan: &Plan, scan: &mut dyn Views) -> Result<Work> {
        if plan.tiles() != self.tile_count() {
            return Err(job.other_checkpoint(&["its tiles were cut by another --tile-size".into()]));
        }
        let own = job.on_every_rank(|| Sketch::of_share(worker, plan.geometry(), &mut *plan.views(scan)).map_err(Error::from))?;
        let distance = self.sketch.distance(&job.cluster.gather(&own)?);
        if distance > CORRECTIONS {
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
