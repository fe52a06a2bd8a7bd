//! The steps before the plan: open, prepare and align.

use lamino_compute_worker::Worker;
use lamino_findings::Pose;
use lamino_scan::{Distortion, LineIntegrals, Scan, Selection};

use crate::cluster::Supervision;
use crate::error::{Error, Result};
use crate::input::Input;
use crate::job::Job;
use crate::machine::MemoryAllowance;
use crate::memo::MemoSetup;
use crate::publish::Targets;
use crate::recall::preparing_flags;
use crate::settings::FileType;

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
        let mut worker = self.start_own_worker()?;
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
        self.memo.archive = self.memo.archive.clone().for_scan_named(&input_name);
        self.allow_for_views(&worker, &selection, self.cluster.ranks())?;
        if let (Some(nodes), Some(supervision)) = (&self.memo.nodes, &supervision) {
            supervision.steer(nodes);
        }
        let setup = Setup { job: self, input_name, worker, allowance, supervision, memo, targets };
        Ok(Opened { setup, scan })
    }

    /// From here on, no output may replace the scan's files or be more open than they are.
    pub(crate) fn open_scan(&mut self, input: Input) -> Result<(Scan, Selection)> {
        let scan = match (input, self.settings.reading.mosaic) {
            (Input::Path(first), true) => self.open_mosaic(&first)?,
            (_, true) => return Err(Error::Input("--mosaic needs the names of its scans".into())),
            (input, false) => input.open_within(&self.settings.reading, self.memory_allowance())?,
        };
        self.tell_of_instrument(&scan);
        self.distortion = self.settings.preparing.distortion.as_deref().map(Distortion::read).transpose()?;
        if let Some(turn) = self.settings.reading.quarter_turn {
            let [_, rows, columns] = scan.dim();
            self.distortion = self.distortion.take().map(|lens| lens.turned(turn, [rows, columns]));
        }
        self.inputs_mut().add_sample(scan.inputs());
        if scan.recorded().has_line_integrals
            && self.settings.preparing.minus_log
            && !self.settings.insisted.minus_log
            && self.mosaic.is_none()
        {
            self.settings.preparing.minus_log = false;
            self.note(
                scan.zero_of_phase()
                    .unwrap_or("the file records that it holds line integrals, so no logarithm is taken"),
            );
        }
        if let Some(aspect) = scan.recorded().pixel_aspect {
            self.note(format!(
                "the pixels are {} times as high as wide, so the views are given square ones",
                aspect as f32
            ));
        }
        self.findings.flags = preparing_flags(&self.settings);
        self.findings.origins = self.settings.origins();
        self.recall_file()?;
        let mut selection = self.select(&scan)?;
        if self.settings.preparing.file_type == FileType::DoubleFov {
            selection = selection.widened(self.settings.provisional_pose(&selection).rotation_axis);
        }
        self.settings.use_voxel_size(selection.voxel_size())?;
        Ok((scan, selection))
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
    /// Finds what is not given, removes the stripes, and checks the geometry against the views.
    pub fn align(self) -> Result<Aligned> {
        let Self { mut setup, mut scan } = self;
        let pose = setup.job.settle_pose(&mut scan)?;
        setup.job.check_pose(&mut scan, pose)?;
        setup.job.finish_views(&mut scan, pose, setup.job.settings.solving.method)?;
        Ok(Aligned { setup, scan, pose })
    }
}

impl Aligned {
    /// The tilt and the axis.
    pub fn pose(&self) -> Pose {
        self.pose
    }

    /// The views, rows and columns that will be solved from.
    pub(crate) fn views_dim(&self) -> [usize; 3] {
        self.scan.selection().dim()
    }
}
