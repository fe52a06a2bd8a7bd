//! From aligned views to a plan: the sample is found, unless it is known, and the recipe is chosen or read.

use lamino_compute_worker::Worker;
use lamino_compute_worker::archive::Kind;
use lamino_findings::{Origin, Pose, Sample};
use lamino_fourier::Geometry;
use lamino_scan::LineIntegrals;
use lamino_solver::{Coarse, Method, ModelChoice, Options, Plan, Problem, Route, SlabChoice, Work};

use crate::device_copy::DeviceCopy;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::migrate::outline::Earlier;
use crate::pose::geometry_of;
use crate::views::ScanViews;

impl Job {
    /// The sample, and the overview if one was made to find it. Every rank must ask.
    pub(crate) fn settle_sample(
        &mut self,
        worker: &Worker,
        geometry: &Geometry,
        options: &Options,
        scan: &mut LineIntegrals,
    ) -> Result<(Sample, Option<Coarse>)> {
        self.on_every_rank(|| Ok(options.slab.given(geometry)?))?;
        let origin = match options.slab {
            SlabChoice::None => Origin::Default,
            SlabChoice::Auto | SlabChoice::Within(_) => Origin::Found,
            SlabChoice::Given(_) => Origin::Given,
        };
        let noise =
            self.decide_once(Kind::Survey, scan, &(), |scan| Ok(lamino_estimate::find_noise(scan)?))?;
        // Findings of a run that left the views as blurred as they were have another noise, and the other way round.
        let is_of_these_views = |known: &&Sample| {
            self.is_resuming() || scan.blur().is_none() || known.noise.is_white() == noise.is_white()
        };
        if let Some(known) = self.findings.sample.as_ref().filter(is_of_these_views) {
            if !known.fits(geometry) {
                return Err(Error::Input(
                    "the findings do not fit this scan: their sample cannot be in its views".into(),
                ));
            }
            let known_bounds = known.slab.as_ref().and_then(|slab| slab.bounds.clone());
            if origin == self.findings.slab_origin
                && (self.is_resuming() || known_bounds == options.slab.bounds())
            {
                return Ok((known.clone(), None));
            }
            if origin == Origin::Default && options.method != Method::Tv {
                return Ok((Sample { slab: None, bulk: None, ..known.clone() }, None));
            }
        }
        let (sample, overview) = self.on_every_rank(|| {
            Ok(lamino_estimate::find_sample(
                worker,
                geometry,
                &options.slab,
                noise,
                &mut ScanViews::new(self, scan),
            )?)
        })?;
        self.findings.sample = Some(sample.clone());
        self.findings.slab_origin = origin;
        Ok((sample, overview))
    }

    /// Tries the local model's weights on left-out views, unless they are known or not needed. Every rank must ask.
    pub(crate) fn settle_weights(
        &mut self,
        worker: &Worker,
        geometry: &Geometry,
        options: &Options,
        sample: &mut Sample,
        scan: &mut LineIntegrals,
    ) -> Result<()> {
        if options.method != Method::Tv || sample.weights.is_some() || self.earlier.is_some() {
            return Ok(());
        }
        let recipe =
            self.on_every_rank(|| Ok(Problem { geometry, options, sample, recipe: None }.fresh_recipe()?))?;
        if recipe.model.choice() == ModelChoice::Local {
            self.on_every_rank(|| self.admit_trial(worker, geometry, sample, scan))?;
            let find = || {
                Ok(lamino_estimate::find_weights(worker, geometry, sample, &mut ScanViews::new(self, scan))?)
            };
            sample.weights = Some(self.on_every_rank(find)?);
            self.findings.sample = Some(sample.clone());
        }
        Ok(())
    }

    /// The plan, and the work of the checkpoint that it goes on from. That checkpoint may change the `pose`.
    pub(crate) fn make_plan(
        &mut self,
        worker: &Worker,
        scan: &mut LineIntegrals,
        pose: &mut Pose,
    ) -> Result<(Plan, Option<Work>)> {
        if let Some(Earlier::Older(outline)) = &self.earlier {
            *pose = self.on_every_rank(|| outline.pose(self, scan.selection(), *pose))?;
            self.findings.pose = Some(*pose);
        }
        let (options, geometry) = &self.on_every_rank(|| {
            let asked = geometry_of(*pose, scan.selection(), self.settings.surveyed_shape())?;
            Ok(self.options().in_perspective(scan.selection().perspective(), &asked)?)
        })?;
        self.check_ranks_alike(&(geometry, options, self.earlier.is_some()))?;
        *self.device_copy() = DeviceCopy::wanted();
        let (mut sample, overview) = self.settle_sample(worker, geometry, options, scan)?;
        self.settle_weights(worker, geometry, options, &mut sample, scan)?;
        if let Some(Earlier::Older(outline)) = &self.earlier {
            sample.slab = sample.slab.map(|today| outline.slab(today, geometry));
            self.findings.sample = Some(sample.clone());
        }
        let problem = Problem { geometry, options, sample: &sample, recipe: None };

        let earlier = self.earlier.take();
        let recipe = self.on_every_rank(|| {
            let recipe = match &earlier {
                None => return Ok(None),
                Some(Earlier::Current(recipe, _)) => (**recipe).clone(),
                Some(Earlier::Older(outline)) => outline.recipe(problem)?,
            };
            let differences = recipe.differences(geometry, options);
            if differences.is_empty() { Ok(Some(recipe)) } else { Err(self.other_checkpoint(&differences)) }
        })?;
        let mut views = ScanViews::new(self, scan);
        let problem = Problem { recipe: recipe.as_ref(), ..problem };
        let plan = self.on_every_rank(|| Ok(Plan::new(worker, problem, overview, &mut views)?))?;
        let work = match earlier {
            None => None,
            Some(Earlier::Current(_, work)) => Some(work),
            Some(Earlier::Older(outline)) => Some(outline.recognised_work(self, worker, &plan, &mut views)?),
        };
        self.measure_resolution(worker, &plan, scan)?;
        // The planes grow as the views go, if this rank reads every view in turn and so leaves none behind.
        let reads_all = self.cluster.ranks() == 1 && work.is_none() && !self.memo.archive.is_on();
        if reads_all && plan.route() == Some(Route::Planes) {
            scan.use_up_views();
        } else {
            scan.release_views();
        }
        if plan.route().is_some() {
            self.device_copy().use_up();
        } else {
            self.device_copy().give_up();
        }
        for warning in &plan.warnings {
            self.warn(warning);
        }
        Ok((plan, work))
    }
}
