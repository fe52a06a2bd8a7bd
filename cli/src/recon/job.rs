//! A reconstruction that has been checked, and found to fit in this rank's memory.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use bytesize::ByteSize;
use lamino_compute_worker::Worker;
use lamino_fourier::Geometry;
use lamino_scan::{LineIntegrals, Selection};
use lamino_solver::{Budget, Checkpoints, Existing, Needs, Offload, Plan, Request};

use super::targets;
use crate::arguments::{Method, Recon};
use crate::failure::{Failure, Result, say};
use crate::machine::Room;
use crate::memo::Session;
use crate::source::{Pose, Source};

pub(super) struct Job {
    pub(super) pose: Pose,
    pub(super) geometry: Geometry,
    pub(super) source: Source,
    pub(super) plan: Plan,
    pub(super) session: Option<Session>,
    pub(super) budget: Budget,
    pub(super) offload: Option<Arc<Offload>>,
    pub(super) checkpoints: Option<Checkpoints>,
    /// This rank's peak memory if nothing were offloaded.
    pub(super) unlimited: f64,
    /// What had to be assumed about the file.
    pub(super) notes: Vec<String>,
}

/// The way to run in this room, or a refusal that names the smallest room that would do.
pub(super) fn admit(room: Room, needs: &Needs) -> Result<Budget> {
    const REMEDY: &str = "try that much, more ranks, or a smaller --shape with --pad none";
    let job = || format!("solving for {} voxels", needs.geometry().shape());
    needs.within(room.bytes as f64).ok_or_else(|| room.refusal(&job(), needs.least(), REMEDY))
}

/// Opens the scan. Only its views tell the true need, but a job that is hopeless here is refused unread.
pub(super) fn open(arguments: &Recon, worker: &Worker, room: Room) -> Result<Source> {
    let (scan, preparation) = arguments.scan.open()?;
    let selection = Selection::new(&scan, &preparation)?;
    let geometry =
        arguments.placement.provisional(&selection).geometry(&selection, arguments.solver.shape)?;
    let [unseen, _] = Plan::needs_unseen(worker, &geometry, &arguments.solver.options(), None)?
        .map(|needs| needs.beside(selection.bytes()));
    if unseen.least() > room.machine as f64 {
        admit(room, &unseen)?;
    }
    Ok(Source(LineIntegrals::new(scan, &preparation)?))
}

impl Job {
    pub(super) fn new(
        arguments: &Recon,
        worker: &Worker,
        room: Room,
        (mut source, pose): (Source, Pose),
        supervised: bool,
        request: Request,
    ) -> Result<Self> {
        let (options, reading, mut notes) =
            (arguments.solver.options(), source.0.selection().bytes(), source.0.notes().to_vec());
        let geometry = pose.geometry(source.0.selection(), arguments.solver.shape)?;
        source.0.remove_stripes(pose.axis)?;
        let plan = Plan::new(&geometry, &options, &mut source)?;
        let (mut needs, mut session) = (plan.needs(worker).beside(reading), None);
        if arguments.solver.method == Method::Tv && arguments.memoization.nodes().is_some() {
            needs = needs.memoized();
            // A job that has to offload anyway gives the memo some of the memory of its frames.
            let spare = match room.bytes as f64 - needs.whole() {
                spare @ 0.0.. => spare,
                _ => (room.bytes as f64 - needs.least()).max(0.0) / 2.0,
            };
            session = arguments.memoization.start(worker, plan.geometry(), spare, supervised)?;
            needs = needs.beside(session.as_ref().map_or(0.0, |session| session.bytes));
        }
        let budget = admit(room, &needs)?;

        let (large, scratch) = (&arguments.large, targets::scratch(arguments));
        let offload = budget
            .paging
            .map(|paging| Offload::new(paging, &scratch, large.policy()).map(Arc::new))
            .transpose()?;
        if offload.as_ref().is_some_and(|offload| offload.is_in_memory()) {
            notes.push(format!(
                "{} is RAM-backed, so offloading there frees no memory; give --scratch a disk",
                scratch.display()
            ));
        }
        let existing = match (large.resume, arguments.overwrite) {
            (true, _) => Existing::Resume,
            (_, true) => Existing::Replace,
            _ => Existing::Refuse,
        };
        let checkpoints = match &large.checkpoint {
            Some(_) if arguments.solver.method != Method::Tv => {
                return Err(Failure::Input(
                    "--checkpoint needs --method tv; FBP has no iterations to go on from".into(),
                ));
            }
            Some(folder) => {
                let every = large.checkpoint_every.map(usize::from);
                let checkpoints = plan.checkpoints(worker, folder, existing, every, request)?;
                if large.resume && checkpoints.resumes().is_none() {
                    notes.push(format!(
                        "{} holds no checkpoint yet, so the run starts from the beginning",
                        folder.display()
                    ));
                }
                Some(checkpoints)
            }
            None => None,
        };
        Ok(Self {
            pose,
            geometry,
            source,
            plan,
            session,
            budget,
            offload,
            checkpoints,
            unlimited: needs.whole(),
            notes,
        })
    }

    /// Gives the worker this job's memo and store.
    pub(super) fn equip(&self, mut worker: Worker) -> Worker {
        if let Some(session) = &self.session {
            worker = worker.with_memo(session.memoizer.clone());
        }
        if let Some(offload) = &self.offload {
            worker = worker.with_store(offload.clone());
        }
        worker.with_scan_passes(self.budget.scan_passes)
    }

    /// Ranks whose fingerprints differ would not take the same steps.
    pub(super) fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        (
            format!("{:?}", self.plan),
            self.session.is_some(),
            self.checkpoints.as_ref().map(Checkpoints::resumes),
        )
            .hash(&mut hasher);
        hasher.finish()
    }

    pub(super) fn announce(&self) {
        let Self { pose, geometry, plan, budget, .. } = self;
        let [views, rows, columns] = geometry.views_dim();
        let [tilt, axis] = pose.confidence.map(|found| {
            found.map_or(String::new(), |confidence| format!(" (found, confidence {confidence:.2})"))
        });
        say(format_args!(
            "{views} views of {rows} x {columns}, tilt {:.2}°{tilt}, axis {}{axis}, volume {}",
            pose.tilt,
            pose.axis,
            geometry.shape()
        ));
        if plan.overhangs() {
            say(
                "the sample leaves the view, so the edges of the views are continued (--pad none turns this off)",
            );
        }
        let memory = ByteSize(budget.bytes as u64);
        match plan.alpha() {
            Some(alpha) => say(format_args!(
                "solving for {} voxels in {memory}, noise {:.2e}, α {alpha:.3e}",
                plan.geometry().shape(),
                plan.noise()
            )),
            None => say(format_args!("back-projecting in {memory}")),
        }
        if let Some(paging) = budget.paging {
            let (whole, scratch) = (ByteSize(self.unlimited as u64), ByteSize(paging.scratch_bytes));
            say(format_args!(
                "it would take {whole} in memory, so the rest goes through {scratch} of scratch space"
            ));
        }
        if let Some(done) = self.checkpoints.as_ref().and_then(Checkpoints::resumes) {
            say(format_args!("going on from the checkpoint of iteration {done}"));
        }
    }
}
