//! The step that settles what will be solved, and fits it into this rank's memory.

use std::sync::Arc;

use bytesize::ByteSize;
use lamino_compute_worker::Worker;
use lamino_findings::Pose;
use lamino_fourier::Geometry;
use lamino_memo::Memoizer;
use lamino_scan::{LineIntegrals, Selection};
use lamino_solver::{Checkpoints, MemoryPlan, Needs, Offload, Plan, Request, Subject, Work};

use super::open::{Aligned, Setup};
use crate::admission::{admit, rank_needs};
use crate::error::Result;
use crate::job::Job;
use crate::memo::MemoSetup;
use crate::record::sides;
use crate::resume::volume_flags;
use crate::room::DiskNeeds;

/// A job that has been found to fit, and has allocated nothing large.
pub struct Planned {
    pub(super) setup: Setup,
    pub(super) scan: LineIntegrals,
    pub(super) pose: Pose,
    pub(super) plan: Plan,
    pub(super) resources: Resources,
}

/// What a rank solves with, beside its worker.
pub(super) struct Resources {
    pub(super) memory: MemoryPlan,
    /// The peak memory if nothing were offloaded.
    pub(super) unlimited_bytes: f64,
    pub(super) memo: Option<Arc<Memoizer>>,
    pub(super) offload: Option<Arc<Offload>>,
    pub(super) checkpoints: Option<Checkpoints>,
    pub(super) checkpoint_request: Request,
}

impl Aligned {
    /// Surveys the scan, and fits the job into memory.
    pub fn plan(self) -> Result<Planned> {
        let Self { mut setup, mut scan, mut pose } = self;
        let memo = setup.memo.take();
        setup.worker = setup.worker.with_archive(setup.job.archive_of(&scan));
        let (plan, earlier) = setup.job.make_plan(&setup.worker, &mut scan, &mut pose)?;
        let job = &setup.job;
        let resources =
            job.on_every_rank(|| Resources::new(&setup, memo, &plan, earlier, scan.selection()))?;
        let resumes = resources.checkpoints.as_ref().map(Checkpoints::resumes);
        job.check_ranks_alike(&(&plan, resources.memo.is_some(), resumes))?;

        setup.worker = resources.equip(setup.worker);
        let planned = Planned { setup, scan, pose, plan, resources };
        planned.announce();
        Ok(planned)
    }
}

impl Resources {
    fn new(
        setup: &Setup,
        mut memo: Option<MemoSetup>,
        plan: &Plan,
        earlier: Option<Work>,
        selection: &Selection,
    ) -> Result<Self> {
        let Setup { job, worker, allowance, .. } = setup;
        let planes = worker.share(plan.geometry().planes_dim()[1]).len();
        let in_loop = memo.as_mut().map(|memo| (memo, planes));
        let searching = job.planning_bytes(worker, plan, job.cluster.ranks());
        let needs = rank_needs(
            job,
            worker,
            plan.needs(worker, None).after_peak_of(searching),
            selection,
            in_loop,
            *allowance,
        );
        let memory = admit(*allowance, &needs)?;
        // This takes its room on the disk at once.
        let offload = start_offload(job, &memory)?;
        let disk_needs = disk_needs(setup, plan, &needs, &memory);
        if job.is_rank_zero() {
            disk_needs.check(|warning| job.warn(warning))?;
        }
        job.memo.leave_room_for(&disk_needs);
        let checkpoint_request = Request::default();
        Ok(Self {
            memory,
            unlimited_bytes: needs.whole(),
            memo: memo.map(|memo| Arc::new(memo.start(job, worker))),
            offload,
            checkpoints: open_checkpoints(job, worker, plan, earlier, checkpoint_request.clone())?,
            checkpoint_request,
        })
    }

    fn equip(&self, mut worker: Worker) -> Worker {
        if let Some(memo) = &self.memo {
            worker = worker.with_memo(memo.clone());
        }
        if let Some(offload) = &self.offload {
            worker = worker.with_store(offload.clone());
        }
        worker.with_scan_passes(self.memory.scan_passes).relying_on_device(self.memory.relies_on_device)
    }
}

fn disk_needs(setup: &Setup, plan: &Plan, needs: &Needs, memory: &MemoryPlan) -> DiskNeeds {
    let mut disk_needs = DiskNeeds::default();
    if let Some(targets) = &setup.targets {
        disk_needs.add_volume(targets.volume(), sides(plan.output.shape()), setup.job.settings.figure.dtype);
    }
    if let (Some(folder), Some(whole)) = (&setup.job.settings.large.checkpoint, needs.checkpoint_bytes()) {
        let growth = (whole - Checkpoints::bytes_in(folder) as f64).max(0.0);
        // Tiles are added one by one, but a state is written beside the one that it replaces.
        let passing = if plan.tiles().is_some() { 0.0 } else { whole };
        disk_needs.add_files(folder, growth, passing);
    }
    if let Some(bytes) = memory.tiles.and_then(|schedule| schedule.scratch_bytes) {
        disk_needs.add_files(&setup.job.scratch_folder(), bytes as f64, 0.0);
    }
    disk_needs
}

fn start_offload(job: &Job, memory: &MemoryPlan) -> Result<Option<Arc<Offload>>> {
    let Some(paging) = memory.paging else { return Ok(None) };
    let scratch = job.scratch_folder();
    let offload = Offload::new(paging, &scratch, job.settings.large.policy())?;
    if offload.is_in_memory() {
        job.warn(format!(
            "{} is RAM-backed, so offloading there frees no memory; give --scratch a disk",
            scratch.display()
        ));
    }
    Ok(Some(Arc::new(offload)))
}

fn open_checkpoints(
    job: &Job,
    worker: &Worker,
    plan: &Plan,
    earlier: Option<Work>,
    request: Request,
) -> Result<Option<Checkpoints>> {
    let large = &job.settings.large;
    let (Some(folder), Some(recipe)) = (&large.checkpoint, &plan.recipe) else { return Ok(None) };
    let subject = Subject {
        volume_flags: volume_flags(&job.settings),
        findings: job.findings.clone(),
        recipe: recipe.clone(),
    };
    let audience = job.inputs.audience_in(folder);
    let checkpoints =
        Checkpoints::open(worker, folder, job.existing_checkpoint(), subject, earlier, audience)?;
    let observer = Arc::clone(&job.observer);
    // Where all ranks learn of a failure, one of them tells of it.
    let tells = job.is_rank_zero() || plan.tiles().is_some();
    let warn = move |warning: String| {
        if tells {
            observer.warning(&warning);
        }
    };
    let checkpoints = checkpoints.due(request, large.checkpoint_every).warning_with(warn);
    if checkpoints.solves_tiles_again() {
        job.warn(
            "the checkpoint's tiles had fewer iterations than this run asks for, so they are solved again",
        );
    }
    if large.resume && checkpoints.resumes().is_none() {
        job.warn(format!(
            "{} holds no checkpoint yet, so the run starts from the beginning",
            folder.display()
        ));
    }
    Ok(Some(checkpoints))
}

impl Planned {
    /// The peak memory of this rank.
    pub fn estimated_bytes(&self) -> u64 {
        self.resources.memory.bytes as u64
    }

    /// The volume that it will give.
    pub(crate) fn output(&self) -> &Geometry {
        &self.plan.output
    }

    fn announce(&self) {
        let Self { setup: Setup { job, .. }, pose, plan, resources, .. } = self;
        let geometry = &plan.output;
        let [views, rows, columns] = geometry.views_dim();
        let found = |confidence: Option<f64>| {
            confidence.map_or(String::new(), |confidence| format!(" (found, confidence {confidence:.2})"))
        };
        job.note(format!(
            "{views} views of {rows} x {columns}, tilt {:.2}°{}, axis {}{}, volume {}",
            pose.lamino_angle,
            found(pose.lamino_angle_confidence),
            pose.rotation_axis,
            found(pose.rotation_axis_confidence),
            geometry.shape()
        ));
        if let Some([lowest, last]) = plan.slab_ends().filter(|_| !job.settings.figure.flatten) {
            let first = geometry.slices().start;
            job.note(format!(
                "the slab is Z = {lowest} to {last}, which is slices {} to {} of the volume",
                lowest - first,
                last - first
            ));
        }
        if let Some(model) = plan.model() {
            job.note(format!("the {model} model, because {}", plan.reason_for_model));
        }
        if resources.memo.is_some() && !job.settings.has_slow_loop() {
            job.note("reuse inside the loop saves no time with this solver; --memo-dir DIR, with no other flag of memoization, does");
        }
        if plan.overhangs() {
            job.note("the sample leaves the view, so the edges of the views are continued (--pad none turns this off)");
        }
        match plan.thickness() {
            Some(thickness) => job.note(format!(
                "the plate's level rests on its thickness, taken as {thickness:.1} voxels; --slab Z0:Z1 gives its true surfaces"
            )),
            None if plan.overhangs() => job.note("so the level of each slice is not known, only its detail"),
            None => {}
        }
        let memory = ByteSize(self.estimated_bytes());
        match plan.alpha() {
            Some(alpha) => job.note(format!(
                "solving for {} voxels in {memory}, noise {:.2e}, α {alpha:.3e}, z weight {}{}",
                plan.geometry().shape(),
                plan.sample.noise.deviation,
                plan.z_weight().unwrap_or(1.0),
                if plan.spares_edges() == Some(true) { ", edges spared" } else { "" }
            )),
            None => job.note(format!("back-projecting in {memory}")),
        }
        if let Some(paging) = resources.memory.paging {
            let whole = ByteSize(resources.unlimited_bytes as u64);
            let scratch = ByteSize(paging.scratch_bytes);
            job.note(format!(
                "it would take {whole} in memory, so the rest goes through {scratch} of scratch space"
            ));
        }
        if let Some(scratch) = resources.memory.tiles.and_then(|schedule| schedule.scratch_bytes) {
            let whole = ByteSize(resources.unlimited_bytes as u64);
            let waiting = match resources.memory.scan_passes {
                1 => "the scan's planes and the finished tiles".into(),
                passes => format!("the scan is read {passes} times, and finished tiles"),
            };
            let scratch = ByteSize(scratch);
            job.note(format!(
                "it would take {whole} in memory, so {waiting} wait in {scratch} of scratch space"
            ));
        }
        if let Some(done) = resources.checkpoints.as_ref().and_then(Checkpoints::resumes) {
            job.note(match plan.tiles() {
                Some(tiles) => format!("going on from the checkpoint of {done} of {tiles} tiles"),
                None => format!("going on from the checkpoint of iteration {done}"),
            });
        }
    }
}
