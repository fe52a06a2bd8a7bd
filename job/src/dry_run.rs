//! The memory, scratch space and time that a job would take.

use std::path::PathBuf;

use lamino_compute_worker::Worker;
use lamino_fourier::{Geometry, bytes};
use lamino_scan::{Scan, Selection};
use lamino_solver::{MemoryPlan, Needs, Plan, process_bytes};
use serde::Serialize;

use crate::admission::{admit, rank_needs};
use crate::cluster::Supervision;
use crate::error::{Error, Result};
use crate::input::Input;
use crate::job::Job;
use crate::memo::MemoSetup;
use crate::pose::geometry_of;
use crate::record::sides;

/// What a job would take. Sizes are per rank, but for those of the checkpoint and the output.
#[derive(Clone, Debug, Serialize)]
pub struct DryRun {
    /// The views, rows and columns that would be used.
    #[serde(skip)]
    pub scan: [usize; 3],
    /// The volume's z, y and x.
    pub shape: [usize; 3],
    /// The model, unless the views could not be read or the method has none.
    pub model: Option<String>,
    /// The Z of the first and of the last slice that hold the sample, if they are known.
    pub slab: Option<[isize; 2]>,
    /// Whether the views were read. If not, the plan is for a sample that fits in the view.
    pub surveyed: bool,
    pub ranks: usize,
    pub estimated_bytes: u64,
    pub unlimited_bytes: u64,
    /// The smallest limit that would do.
    pub least_bytes: u64,
    /// The peak memory with no limit, if the sample leaves the view.
    pub wide_sample_bytes: u64,
    /// The smallest limit that would do then.
    #[serde(skip)]
    pub wide_sample_least_bytes: u64,
    pub scratch_bytes: u64,
    #[serde(skip)]
    pub scratch_folder: PathBuf,
    pub offloaded: Vec<String>,
    /// How often the scan would be read.
    pub scan_passes: usize,
    /// The size of a checkpoint, if the method has any.
    pub checkpoint_bytes: Option<u64>,
    pub output_bytes: u64,
    /// The iterations that the time assumes.
    pub iterations: usize,
    /// The time, to about a factor of two.
    pub seconds: f64,
}

impl Job {
    /// Plans the job for so many ranks, or for those of its cluster, and writes nothing. Only rank 0 gets the plan.
    pub fn dry_run(mut self, input: impl Into<Input>, ranks: Option<usize>) -> Result<Option<DryRun>> {
        let opened = self.open_scan(input.into());
        let (scan, selection) = self.on_every_rank(|| opened)?;
        // Only rank 0 plans, so the steps are taken by a job that has no other ranks.
        let mut alone = self.sibling(self.settings.clone(), 0.0)?;
        alone.findings = self.findings.clone();
        alone.mosaic = self.mosaic.clone();
        alone.distortion = self.distortion.clone();
        alone.is_dry_run = true;
        // A checkpoint that would be refused is no reason not to plan.
        if alone.follow_checkpoint().is_err() {
            alone.settings = self.settings.clone();
            alone.findings = self.findings.clone();
            alone.earlier = None;
        }
        self.on_rank_zero(|| self.forecast(alone, scan, &selection, ranks.unwrap_or(self.cluster.ranks())))
    }

    fn forecast(&self, mut alone: Self, scan: Scan, selection: &Selection, ranks: usize) -> Result<DryRun> {
        if ranks == 0 {
            return Err(Error::Input("--ranks cannot be 0; give at least 1".into()));
        }
        let settings = &self.settings;
        let worker = self.start_worker()?;
        let mut memo = MemoSetup::new(self, Supervision::is_needed(self, ranks))?;
        let provisional =
            geometry_of(settings.provisional_pose(selection), selection, settings.surveyed_shape())?;
        let [narrow, wide] = Plan::needs_unseen(&worker, &provisional, &self.options(), Some(ranks))?;
        let searching = self.slab_search_bytes(&worker, &provisional, ranks);
        alone.allow_for_views(&worker, selection, ranks)?;
        let (plan, in_use) = self.survey(&mut alone, &worker, scan, selection, &provisional)?.unzip();
        let selection = in_use.as_ref().unwrap_or(selection);
        let searching = plan.as_ref().map_or(searching, |plan| self.planning_bytes(&worker, plan, ranks));
        let searching = searching.max(process_bytes(&worker, ranks) + alone.remedy_bytes);
        let geometry = plan.as_ref().map_or(&provisional, |plan| &plan.output).clone();
        let needs = plan.as_ref().map_or(narrow, |plan| plan.needs(&worker, Some(ranks)));
        let allowance = self.memory_allowance();
        let [needs, wide] = [needs, wide].map(|needs| {
            let planes = needs.geometry().planes_dim()[1].div_ceil(ranks);
            rank_needs(
                self,
                &worker,
                needs.after_peak_of(searching).with_optional(alone.bytes_of_views / ranks as f64),
                selection,
                memo.as_mut().map(|memo| (memo, planes)),
                allowance,
            )
        });
        let memory = self.admit_or_take_least(&needs)?;
        let scratch_folder = self.scratch_folder();
        let forecast = needs.forecast(worker, &memory, &scratch_folder, settings.large.policy())?;
        let tile_scratch = memory.tiles.and_then(|schedule| schedule.scratch_bytes);
        let mut offloaded = forecast.choice.map(|choice| choice.offloaded).unwrap_or_default();
        offloaded.extend(tile_scratch.map(|_| "finished tiles"));
        Ok(DryRun {
            scan: selection.dim(),
            shape: sides(geometry.shape()),
            model: plan.as_ref().and_then(Plan::model).map(|model| model.to_string()),
            slab: plan.as_ref().and_then(Plan::slab_ends),
            surveyed: plan.is_some(),
            ranks,
            estimated_bytes: memory.bytes as u64,
            unlimited_bytes: needs.whole() as u64,
            least_bytes: needs.least().ceil() as u64,
            wide_sample_bytes: wide.whole() as u64,
            wide_sample_least_bytes: wide.least().ceil() as u64,
            scratch_bytes: memory.paging.map(|paging| paging.scratch_bytes).or(tile_scratch).unwrap_or(0),
            scratch_folder,
            offloaded: offloaded.into_iter().map(Into::into).collect(),
            scan_passes: memory.scan_passes,
            checkpoint_bytes: needs.checkpoint_bytes().map(|bytes| bytes as u64),
            output_bytes: bytes(geometry.volume_dim()) as u64 / size_of::<f32>() as u64
                * settings.figure.dtype.bytes() as u64,
            iterations: forecast.iterations,
            seconds: forecast.seconds,
        })
    }

    /// The plan that the job would make, and the views that it would use. It is `None`, with a warning, for a scan that has only a header so far.
    fn survey(
        &self,
        alone: &mut Self,
        worker: &Worker,
        scan: Scan,
        selection: &Selection,
        geometry: &Geometry,
    ) -> Result<Option<(Plan, Selection)>> {
        let give_up = |reason: &dyn std::fmt::Display| {
            self.warn(format!("{reason}. This is the plan from the header alone"));
            Ok(None)
        };
        let finding =
            if self.options().may_shrink() { self.slab_search_bytes(worker, geometry, 1) } else { 0.0 };
        if 2.0 * selection.bytes() + finding > self.memory_allowance().available {
            return give_up(&"this machine has too little memory to read the views");
        }
        let mut scan = match alone.prepare_scan(scan) {
            Ok(scan) => scan,
            Err(unreadable) => return give_up(&unreadable),
        };
        let mut pose = match alone.settle_pose(&mut scan) {
            Ok(pose) => pose,
            Err(undecided) => return give_up(&undecided),
        };
        alone.finish_views(&mut scan, pose, self.settings.solving.method)?;
        let resumes = alone.earlier.is_some();
        match alone.make_plan(worker, &mut scan, &mut pose) {
            Ok((plan, _)) => Ok(Some((plan, scan.selection().clone()))),
            Err(refusal @ Error::Input(_)) if resumes => give_up(&refusal),
            Err(failure) => Err(failure),
        }
    }

    /// Jobs are planned on smaller machines than they run on, so only a limit that was given is refused.
    fn admit_or_take_least(&self, needs: &Needs) -> Result<MemoryPlan> {
        match (admit(self.memory_allowance(), needs), needs.plan_for_limit(needs.least())) {
            (Err(refusal), Some(least)) if self.settings.machine.memory_limit.is_none() => {
                self.warn(format!("{refusal}. This is the plan for that least memory"));
                Ok(least)
            }
            (memory, _) => memory,
        }
    }
}
