//! Whether a job fits into a rank's memory.

use lamino_compute_worker::Worker;
use lamino_findings::Sample;
use lamino_fourier::Geometry;
use lamino_scan::{LineIntegrals, Selection};
use lamino_solver::{MemoryPlan, Needs, PROGRAM_BYTES, Plan, process_bytes};

use crate::error::Result;
use crate::job::Job;
use crate::machine::MemoryAllowance;
use crate::memo::MemoSetup;
use crate::pose::geometry_of;

/// The solver's needs with those of reading, estimating and memoization. The memo's rank has so many planes.
pub(crate) fn rank_needs(
    job: &Job,
    worker: &Worker,
    solver_needs: Needs,
    selection: &Selection,
    memo: Option<(&mut MemoSetup, usize)>,
    allowance: MemoryAllowance,
) -> Needs {
    let estimating = process_bytes(worker, job.cluster.ranks()) + job.estimating_bytes(selection);
    let needs = solver_needs
        .after_peak_of(estimating)
        .beside(job.bytes_throughout(selection) + job.layers_bytes(selection))
        .with_optional(job.bytes_of_views);
    match memo {
        Some((memo, planes)) => memo.reserve(needs, planes, allowance),
        None => needs,
    }
}

/// The way to run within the allowance, or a refusal that names the least memory that would do.
pub(crate) fn admit(allowance: MemoryAllowance, needs: &Needs) -> Result<MemoryPlan> {
    const REMEDY: &str = "try that much, more ranks, or a smaller --shape with --pad none";
    needs.plan_for_limit(allowance.bytes).ok_or_else(|| {
        allowance.refusal(&format!("solving for {} voxels", needs.geometry().shape()), needs.least(), REMEDY)
    })
}

impl Job {
    /// What it holds in every step: for reading, for its archive, and for its caller.
    fn bytes_throughout(&self, selection: &Selection) -> f64 {
        selection.bytes() + self.archive_bytes() + self.held_bytes
    }

    /// A plate has no more slices than a view has rows.
    fn layers_bytes(&self, selection: &Selection) -> f64 {
        if self.settings.figure.finds_layers {
            lamino_estimate::layers_bytes(selection.dim()[1])
        } else {
            0.0
        }
    }

    /// The memory that finding the geometry and checking it take, beside that of reading.
    pub(crate) fn estimating_bytes(&self, selection: &Selection) -> f64 {
        let finding = match self.settings.insisted.motion {
            true => lamino_estimate::registering_bytes(selection, true),
            false => lamino_estimate::search_bytes(selection.dim()),
        };
        finding.max(lamino_estimate::check_bytes(selection)).max(self.remedy_bytes)
    }

    /// Refuses a correction that the scan turns out to need, if it would pass the limit. The flag `off` does without it.
    pub(crate) fn admit_remedy(
        &mut self,
        work: &str,
        scan: &mut LineIntegrals,
        bytes: f64,
        off: &str,
    ) -> Result<()> {
        self.remedy_bytes = self.remedy_bytes.max(bytes);
        let bytes = PROGRAM_BYTES + self.bytes_throughout(scan.selection()) + bytes;
        self.make_room(scan, bytes);
        let remedy = format!("try that much, --binning, or {off}");
        self.on_every_rank(|| {
            if self.is_dry_run { Ok(()) } else { self.memory_allowance().admit(work, bytes, &remedy) }
        })
    }

    pub(crate) fn admit_registering(&mut self, scan: &mut LineIntegrals, motion: bool) -> Result<()> {
        let bytes = lamino_estimate::registering_bytes(scan.selection(), motion);
        match motion {
            true => self.admit_remedy("finding this scan's motion", scan, bytes, "--motion none"),
            false => self.admit_remedy("finding this scan's roll", scan, bytes, "--rotate-proj-angle none"),
        }
    }

    /// Lets raw views take half of the memory that the searches leave on one of so many ranks.
    pub(crate) fn allow_for_views(
        &mut self,
        worker: &Worker,
        selection: &Selection,
        ranks: usize,
    ) -> Result<()> {
        let settings = &self.settings;
        let geometry =
            geometry_of(settings.provisional_pose(selection), selection, settings.surveyed_shape())?;
        let estimating = process_bytes(worker, ranks) + self.estimating_bytes(selection);
        let searching = estimating.max(self.slab_search_bytes(worker, &geometry, ranks));
        let beside = self.bytes_throughout(selection);
        let allowance = self.memory_allowance();
        self.room_for_views = (allowance.bytes.min(allowance.available) - searching - beside) / 2.0;
        Ok(())
    }

    /// The views that are held give way to work that takes so many bytes beside them.
    fn make_room(&self, scan: &mut LineIntegrals, bytes: f64) {
        if bytes + scan.held_bytes() > self.memory_allowance().bytes {
            scan.release_views();
        }
    }

    /// Refuses work that reads the scan, and takes so many bytes beside.
    pub(crate) fn admit_reading(&self, work: &str, selection: &Selection, bytes: f64) -> Result<()> {
        let bytes = PROGRAM_BYTES + selection.bytes() + bytes;
        self.memory_allowance().admit(work, bytes, "try that much, --binning, or fewer rows or columns")
    }

    /// The peak of the search for the slab on one of so many ranks, if there is one.
    pub(crate) fn slab_search_bytes(&self, worker: &Worker, geometry: &Geometry, ranks: usize) -> f64 {
        lamino_estimate::slab_search_bytes(worker, geometry, &self.options().slab, ranks)
    }

    /// The peak of all that was found out for a plan, on one of so many ranks.
    pub(crate) fn planning_bytes(&self, worker: &Worker, plan: &Plan, ranks: usize) -> f64 {
        let trying = match plan.sample.weights {
            Some(_) => lamino_estimate::trial_bytes(worker, &plan.measured, &plan.sample, ranks),
            None => 0.0,
        };
        trying.max(self.slab_search_bytes(worker, &plan.measured, ranks))
    }

    /// As with the survey, a job that is sure to be refused goes on to learn its true need, unless that would pass the limit.
    pub(crate) fn admit_trial(
        &self,
        worker: &Worker,
        geometry: &Geometry,
        sample: &Sample,
        scan: &mut LineIntegrals,
    ) -> Result<()> {
        let trying = lamino_estimate::trial_bytes(worker, geometry, sample, self.cluster.ranks());
        let bytes = trying + self.bytes_throughout(scan.selection());
        self.make_room(scan, bytes);
        let allowance = self.memory_allowance();
        if self.is_dry_run || bytes <= allowance.for_planning() {
            return Ok(());
        }
        allowance.admit(
            "trying the weights on this scan",
            bytes,
            "solving it may take more, as --dry-run says",
        )
    }

    /// Only the views tell the true need, and a refusal should name it. So a job that is sure to be refused
    /// still gets as far as its survey, unless that is long in coming or would itself pass the limit.
    /// Returns the memory that the job is unlikely to need, whatever the survey finds.
    pub(crate) fn refuse_if_hopeless(
        &self,
        worker: &Worker,
        selection: &Selection,
        allowance: MemoryAllowance,
    ) -> Result<f64> {
        let settings = &self.settings;
        let geometry =
            geometry_of(settings.provisional_pose(selection), selection, settings.surveyed_shape())?;
        let searching = self.slab_search_bytes(worker, &geometry, self.cluster.ranks());
        let with_reading = |needs: Needs| {
            rank_needs(self, worker, needs.after_peak_of(searching), selection, None, allowance)
        };
        let [needs, widest] = Plan::needs_unseen(worker, &geometry, &self.options(), None)?.map(with_reading);
        let survey_is_far =
            settings.lacks_pose() || settings.insisted.motion || settings.preparing.asks_for_destriping();
        let one_slice = lamino_fourier::bytes([1, geometry.shape().y, geometry.shape().x]);
        let surveying = needs.while_planning();
        let must_fit_now = survey_is_far || surveying > allowance.for_planning();
        if self.options().may_shrink() && one_slice < allowance.available {
            if must_fit_now {
                allowance.admit(
                    "surveying this scan",
                    surveying,
                    "solving it may take more, as --dry-run says",
                )?;
            }
        } else if must_fit_now || needs.least() > allowance.available {
            admit(allowance, &needs)?;
        }
        Ok((allowance.bytes - widest.whole()).max(0.0))
    }
}
