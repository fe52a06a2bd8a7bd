//! The steps before the plan: open, prepare and align.

use lamino_compute_worker::Worker;
use lamino_findings::Pose;
use lamino_scan::{LineIntegrals, Scan, Selection};
use lamino_solver::{Checkpoints, Existing, PROGRAM_BYTES, Plan};

use super::plan::{admit, rank_needs};
use crate::cluster::Supervision;
use crate::error::Result;
use crate::input::Input;
use crate::job::Job;
use crate::machine::MemoryAllowance;
use crate::memo::MemoSetup;
use crate::pose::geometry_of;
use crate::publish::Targets;
use crate::settings::{FileType, Model, StripeMethod};

/// All that a job has started and checked before it reads a view.
pub(super) struct Setup {
    pub(super) job: Job,
    pub(super) input_name: String,
    pub(super) worker: Worker,
    pub(super) allowance: MemoryAllowance,
    pub(super) supervision: Option<Supervision>,
    pub(super) memo: Option<MemoSetup>,
    /// Only on rank 0, and only if the job has outputs.
    pub(super) targets: Option<Targets>,
}

/// A job whose scan's headers have been read.
pub struct Opened {
    setup: Setup,
    scan: Scan,
}

/// A job whose views can be read as line integrals.
pub struct Prepared {
    setup: Setup,
    scan: LineIntegrals,
}

/// A job whose tilt and axis are known.
pub struct Aligned {
    pub(super) setup: Setup,
    pub(super) scan: LineIntegrals,
    pub(super) pose: Pose,
}

impl Job {
    /// Starts the devices, reads the scan's headers, and checks the outputs.
    pub fn open(mut self, input: impl Into<Input>) -> Result<Opened> {
        let input = input.into();
        let input_name = input.name();
        let supervision = Supervision::start(&self)?;
        let mut worker = self.on_every_rank(|| self.start_worker())?;
        if let Some(supervision) = &supervision {
            worker = supervision.enrol(&self, worker)?;
        }
        let opened = self.open_scan(input);
        let (scan, selection) = self.on_every_rank(|| opened)?;
        let targets = self.on_rank_zero(|| self.check_outputs())?.flatten();
        let followed = self.follow_checkpoint();
        self.on_every_rank(|| followed)?;
        let allowance = self.memory_allowance();
        let (memo, links) = self.on_every_rank(|| {
            let spare_bytes = self.refuse_if_hopeless(&worker, &selection, allowance)?;
            let memo = MemoSetup::new(&self, supervision.is_some())?;
            Ok((memo, self.connect_memo(supervision.is_some(), spare_bytes)?))
        })?;
        self.memo = links;
        if let (Some(nodes), Some(supervision)) = (&self.memo.nodes, &supervision) {
            supervision.steer(nodes);
        }
        let setup = Setup { job: self, input_name, worker, allowance, supervision, memo, targets };
        Ok(Opened { setup, scan })
    }

    /// From here on, no output may replace the scan's files or be more open than they are.
    pub(crate) fn open_scan(&mut self, input: Input) -> Result<(Scan, Selection)> {
        let scan = input.open_within(&self.settings.reading, self.memory_allowance())?;
        self.inputs_mut().add_sample(scan.inputs());
        let mut selection = self.select(&scan)?;
        if self.settings.preparing.file_type == FileType::DoubleFov {
            selection = selection.widened(self.settings.provisional_pose(&selection).rotation_axis);
        }
        Ok((scan, selection))
    }

    /// The memory that finding the geometry and checking it take, beside that of reading.
    pub(crate) fn estimating_bytes(&self, selection: &Selection) -> f64 {
        let registering = self.settings.preparing.registers();
        let finding = match self.settings.needs_search() {
            true => lamino_estimate::aligning_bytes(
                selection,
                registering,
                self.settings.preparing.finds_motion(),
            ),
            false => 0.0,
        };
        finding.max(lamino_estimate::check_bytes(selection))
    }

    /// Refuses work that reads the scan, and takes so many bytes beside.
    pub(crate) fn admit_reading(&self, work: &str, selection: &Selection, bytes: f64) -> Result<()> {
        let bytes = PROGRAM_BYTES + selection.bytes() + bytes;
        self.memory_allowance().admit(work, bytes, "try that much, --binning, or fewer rows or columns")
    }

    /// What to do about a checkpoint that is already there.
    pub(super) fn existing_checkpoint(&self) -> Existing {
        if self.settings.large.resume {
            Existing::Resume
        } else if self.outputs.as_ref().is_some_and(|outputs| outputs.overwrite) {
            Existing::Replace
        } else {
            Existing::Refuse
        }
    }

    /// Checks the checkpoint's folder. What is `auto` goes on as a checkpoint was begun.
    pub(crate) fn follow_checkpoint(&mut self) -> Result<()> {
        let Some(folder) = &self.settings.large.checkpoint else { return Ok(()) };
        let Some(begun) = Checkpoints::check_folder(folder, self.existing_checkpoint())? else {
            return Ok(());
        };
        self.resumes_first_release = Checkpoints::began_in_first_release(folder);
        if self.settings.solving.model == Model::Auto {
            let is_local = begun == lamino_solver::Model::Local;
            self.settings.solving.model = if is_local { Model::Local } else { Model::Exact };
        }
        Ok(())
    }

    /// Only the views tell the true need, and a refusal should name it. So a job that is sure to be refused
    /// still gets as far as its survey, unless that is long in coming or would itself pass the limit.
    /// Returns the memory that the job is unlikely to need, whatever the survey finds.
    fn refuse_if_hopeless(
        &self,
        worker: &Worker,
        selection: &Selection,
        allowance: MemoryAllowance,
    ) -> Result<f64> {
        let settings = &self.settings;
        let geometry = geometry_of(settings.provisional_pose(selection), selection, settings.solving.shape)?;
        let with_reading = |needs| rank_needs(self, worker, needs, selection, None, allowance);
        let [needs, widest] = Plan::needs_unseen(worker, &geometry, &self.options(), None)?.map(with_reading);
        let survey_is_far =
            settings.needs_search() || settings.preparing.remove_stripe_method != StripeMethod::None;
        let one_slice = lamino_fourier::bytes([1, geometry.shape().y, geometry.shape().x]);
        let finding = Plan::bytes_to_find_a_smaller_job(worker, &geometry, &self.options());
        let surveying = needs.while_planning().max(finding.unwrap_or(0.0) + selection.bytes());
        let must_fit_now = survey_is_far || surveying > allowance.for_planning();
        if finding.is_some() && one_slice < allowance.available {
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

impl Opened {
    /// The views, rows and columns of the raw scan.
    pub fn dim(&self) -> [usize; 3] {
        self.scan.dim()
    }

    /// Averages the flats and darks, leaves out bad frames, and evens out the beam.
    pub fn prepare(self) -> Result<Prepared> {
        let Self { mut setup, scan } = self;
        let scan = setup.job.prepare_scan(scan)?;
        // Screening times the hosts. Where the shares differ, the devices have been timed, which matters more.
        if setup.worker.has_even_shares() {
            let (views, busy) = setup.job.screened;
            setup.worker.note_pace(views, busy)?;
        }
        Ok(Prepared { setup, scan })
    }
}

impl Prepared {
    /// Finds whatever is `auto`, removes the stripes, and checks the geometry against the views.
    pub fn align(self) -> Result<Aligned> {
        let Self { mut setup, mut scan } = self;
        let pose = setup.job.settle_pose(&mut scan)?;
        setup.job.check_pose(&mut scan, pose)?;
        setup.job.widen(&mut scan, pose)?;
        Ok(Aligned { setup, scan, pose })
    }
}

impl Aligned {
    /// The tilt and the axis.
    pub fn pose(&self) -> Pose {
        self.pose
    }
}
