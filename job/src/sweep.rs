//! One slice for each of several values of the axis, the tilt or α.

use std::path::PathBuf;

use lamino_compute_worker::Worker;
use lamino_compute_worker::archive::Kind;
use lamino_files::{Staged, nearest_folder};
use lamino_findings::{Pose, Sample};
use lamino_fourier::Geometry;
use lamino_scan::{Frames, LineIntegrals, Output};
use lamino_solver::{PROGRAM_BYTES, Plan, Problem, SlabChoice};
use ndarray::{Array2, Axis};
use serde::Serialize;

use crate::error::{Error, Result};
use crate::input::Input;
use crate::job::Job;
use crate::memo::Series;
use crate::picture::{self, Panel};
use crate::pose::geometry_of;
use crate::publish::make_folder;
use crate::record::{Provenance, ScanSettings, to_json};
use crate::settings::{Method, Number, Slab, Solving, check_positive, choices};
use crate::views::ScanViews;

const MOST_VALUES: usize = 201;

choices! {
    /// What a sweep varies. The axis and the tilt are tried with FBP.
    Swept { #[default] Axis = "axis", Tilt = "tilt", Alpha = "alpha" }
}

#[derive(Clone, Debug)]
pub struct Sweep {
    pub swept: Swept,
    /// The values. With none, they are steps around that of the settings.
    pub values: Vec<f64>,
    /// The height of the slice in the volume, from 0 for the first to 1 for the last. `Auto` cuts through the sample.
    pub nsino: Number,
    /// The folder for the slices and their sheet.
    pub folder: PathBuf,
    pub overwrite: bool,
    /// How far to each side the axis is tried, in raw pixels.
    pub center_search_width: f64,
    pub center_search_step: f64,
    /// How far to each side the tilt is tried, in degrees.
    pub lamino_search_width: f64,
    pub lamino_search_step: f64,
}

impl Sweep {
    fn check(&self) -> Result<()> {
        if let Some(nsino) = self.nsino.given().filter(|nsino| !(0.0..=1.0).contains(nsino)) {
            return Err(Error::Input(format!(
                "--nsino cannot be {nsino}; give auto, or a number from 0 to 1"
            )));
        }
        check_positive("--center-search-width", self.center_search_width)?;
        check_positive("--center-search-step", self.center_search_step)?;
        check_positive("--lamino-search-width", self.lamino_search_width)?;
        check_positive("--lamino-search-step", self.lamino_search_step)?;
        if self.values_around(0.0).len() > MOST_VALUES {
            return Err(Error::Input(format!(
                "a sweep may have {MOST_VALUES} values; give a larger step or a smaller width"
            )));
        }
        match self.values.iter().find(|value| self.swept == Swept::Alpha && !(0.0..=1e30).contains(*value)) {
            Some(value) => {
                Err(Error::Input(format!("--values: α cannot be {value}; give numbers from 0 up")))
            }
            None => Ok(()),
        }
    }

    fn values_around(&self, centre: f64) -> Vec<f64> {
        let steps = |width: f64, step: f64| {
            let count = ((width / step + 1e-9) as i32).min(MOST_VALUES as i32);
            (-count..=count).map(|at| centre + f64::from(at) * step).collect()
        };
        match self.swept {
            _ if !self.values.is_empty() => self.values.clone(),
            Swept::Axis => steps(self.center_search_width, self.center_search_step),
            Swept::Tilt => steps(self.lamino_search_width, self.lamino_search_step),
            Swept::Alpha => (-3..=3).map(|power| centre * 2_f64.powi(power)).collect(),
        }
    }
}

/// One reconstruction of a sweep.
struct Trial {
    label: String,
    pose: Pose,
    solving: Solving,
}

impl Trial {
    fn new(swept: Swept, value: f64, mut pose: Pose, mut solving: Solving) -> Self {
        solving.method = if swept == Swept::Alpha { Method::Tv } else { Method::Fbp };
        solving.slab_only = false;
        solving.lamino_start_row = 0;
        solving.lamino_end_row = None;
        if solving.method == Method::Fbp {
            solving.slab = Slab::None;
            solving.bounds = None;
        }
        match swept {
            Swept::Axis => pose.rotation_axis = value,
            Swept::Tilt => pose.lamino_angle = value,
            Swept::Alpha => solving.alpha = Number::Given(value),
        }
        let label =
            if swept == Swept::Alpha { format!("alpha {value:.2e}") } else { format!("{swept} {value:.2}") };
        Self { label, pose, solving }
    }
}

#[derive(Serialize)]
struct TrialParameters {
    #[serde(flatten)]
    provenance: Provenance,
    #[serde(flatten)]
    scan: ScanSettings,
    alpha: Option<f64>,
    slice: usize,
    voxel_size_um: Option<f64>,
}

/// What the trials of a sweep share.
struct Sweeper<'a> {
    job: &'a Job,
    input_name: String,
    scan: LineIntegrals,
    /// The volume that the slice is a part of.
    whole: Geometry,
    sample: Sample,
    slice: usize,
    /// The memory of the slices that are kept for the sheet.
    kept_bytes: f64,
}

impl Job {
    /// Writes a slice for each value, and a sheet that shows them all. Returns the name of the sheet.
    pub fn sweep(mut self, input: impl Into<Input>, sweep: &Sweep) -> Result<PathBuf> {
        sweep.check()?;
        let input = input.into();
        let input_name = input.name();
        let mut worker = self.start_worker()?;
        let (scan, selection) = self.open_scan(input)?;
        self.inputs.check_output(&sweep.folder.join("slice.tiff"))?;
        self.check_working_folders(&self.claims(false))?;
        let sheet = sweep.folder.join("sheet.png");
        if sweep.folder.exists() {
            self.claims(sweep.overwrite).file(&sheet)?;
        }
        if sweep.swept == Swept::Alpha && !self.settings.memoization.keeps_results() {
            // If nothing can be written there, the outputs' own checks will say so.
            self.series = Series::of_one_scan(nearest_folder(&sweep.folder)).ok();
        }
        let whole =
            geometry_of(self.settings.provisional_pose(&selection), &selection, self.settings.solving.shape)?;
        let finding =
            lamino_estimate::slab_search_bytes(&worker, &whole, &SlabChoice::Auto, 1) - PROGRAM_BYTES;
        let looking = self.estimating_bytes(&selection).max(finding) + self.archive_bytes();
        self.admit_reading("reading this scan", &selection, looking)?;
        self.memo =
            self.connect_memo(false, (self.memory_allowance().bytes - 4.0 * looking).max(0.0) / 8.0)?;
        let mut scan = self.prepare_scan(scan)?;
        let pose = self.settle_pose(&mut scan)?;
        let tried = Trial::new(sweep.swept, 0.0, pose, self.settings.solving.clone()).solving;
        self.finish_views(&mut scan, pose, tried.method)?;
        // Slices that are to be compared all start from nothing.
        worker = worker.with_archive(self.archive_of(&scan).without(&[Kind::Start, Kind::Solution]));
        let whole = geometry_of(pose, scan.selection(), self.settings.solving.shape)?;

        let shape = whole.shape();
        let slice = match sweep.nsino {
            Number::Given(share) => (share * shape.z as f64) as isize,
            Number::Auto => {
                let mut options = self.options();
                if options.slab == SlabChoice::None {
                    options.slab = SlabChoice::Auto;
                }
                let (sample, _) = self.settle_sample(&worker, &whole, &options, &mut scan)?;
                let richest = sample.slab.map_or(0, |slab| slab.richest);
                let perspective = scan.selection().perspective();
                perspective.map_or(richest, |own| own.true_z(richest as f64).round() as isize)
                    - whole.slices().start
            }
        };
        let slice = slice.clamp(0, shape.z as isize - 1) as usize;
        self.note(format!("slice {slice} of {}", shape.z));
        let options = tried.options(&self.settings);
        let (mut sample, _) = self.settle_sample(&worker, &whole, &options, &mut scan)?;
        self.settle_weights(&worker, &whole, &options, &mut sample, &mut scan)?;
        let mut sweeper = Sweeper { job: &self, input_name, scan, whole, sample, slice, kept_bytes: 0.0 };
        let trials = sweeper.trials(sweep, pose)?;
        sweeper.kept_bytes = lamino_fourier::bytes([trials.len(), shape.y, shape.x]);
        make_folder(&sweep.folder)?;
        let mut claims = self.claims(sweep.overwrite);
        let output = |trial: &Trial| {
            Output::new(&mut claims, &sweep.folder.join(trial.label.replace(' ', "_") + ".tiff"))
        };
        let outputs = trials.iter().map(output).collect::<lamino_scan::Result<Vec<_>>>()?;
        let sheet_target = claims.file(&sheet)?;
        self.warn_if_exposed(&claims);

        let mut panels = Vec::new();
        let mut staged = Vec::new();
        for (trial, output) in trials.iter().zip(&outputs) {
            self.note(format!("{} ({} of {})", trial.label, panels.len() + 1, trials.len()));
            let (plan, scan_passes) = sweeper.plan(&worker, trial)?;
            worker = worker.with_scan_passes(scan_passes);
            let values = sweeper.solve(&worker, &plan)?;
            staged.push(sweeper.write(trial, &plan, &values, output)?);
            panels.push(Panel { label: trial.label.clone(), values });
        }
        self.warn_of_repairs(&mut sweeper.scan)?;
        self.warn_if_inputs_changed();
        self.finish_reuse();
        // Each is tried, so that one name that was taken meanwhile does not cost the other slices.
        let mut outcomes: Vec<_> = staged.into_iter().map(Staged::commit).collect();
        outcomes.push(sheet_target.write_bytes(&draw_sheet(panels)));
        let failures: Vec<_> =
            outcomes.into_iter().filter_map(|outcome| Some(outcome.err()?.to_string())).collect();
        if !failures.is_empty() {
            return Err(Error::Running(failures.join("; and ")));
        }
        Ok(sheet)
    }
}

impl Sweeper<'_> {
    fn trials(&self, sweep: &Sweep, pose: Pose) -> Result<Vec<Trial>> {
        let solving = &self.job.settings.solving;
        let centre = match sweep.swept {
            Swept::Axis => pose.rotation_axis,
            Swept::Tilt => pose.lamino_angle,
            Swept::Alpha => {
                let options = Solving { method: Method::Tv, ..solving.clone() }.options(&self.job.settings);
                let problem =
                    Problem { geometry: &self.whole, options: &options, sample: &self.sample, recipe: None };
                problem.fresh_recipe()?.regularisation.alpha
            }
        };
        let mut trials: Vec<Trial> = Vec::new();
        for value in sweep.values_around(centre) {
            let trial = Trial::new(sweep.swept, value, pose, solving.clone());
            self.geometry(&trial)?;
            if trials.iter().any(|earlier| earlier.label == trial.label) {
                let label = trial.label;
                return Err(Error::Input(format!(
                    "{label} would be tried twice; give values that are further apart"
                )));
            }
            trials.push(trial);
        }
        Ok(trials)
    }

    fn geometry(&self, trial: &Trial) -> Result<Geometry> {
        geometry_of(trial.pose, self.scan.selection(), Some(self.whole.shape()))
    }

    /// The plan, and how often it reads the scan.
    fn plan(&mut self, worker: &Worker, trial: &Trial) -> Result<(Plan, usize)> {
        self.job.aim(&mut self.scan, trial.pose.lamino_angle, trial.pose.rotation_axis)?;
        let options = trial.solving.options(&self.job.settings);
        let (mut options, geometry) =
            options.in_perspective(self.scan.selection().perspective(), &self.geometry(trial)?)?;
        options.kept_slices = Some(self.slice..self.slice + 1);
        let problem = Problem { geometry: &geometry, options: &options, sample: &self.sample, recipe: None };
        let plan = Plan::new(worker, problem, None, &mut ScanViews::new(self.job, &mut self.scan))?;
        let needs = plan
            .needs(worker, None)
            .beside(self.scan.selection().bytes() + self.kept_bytes + self.job.archive_bytes());
        let allowance = self.job.memory_allowance();
        match needs.plan_for_limit(allowance.bytes) {
            Some(memory)
                if memory.paging.is_none()
                    && memory.tiles.is_none_or(|tiles| tiles.scratch_bytes.is_none()) =>
            {
                Ok((plan, memory.scan_passes))
            }
            _ => Err(allowance.refusal("this sweep", needs.whole(), "try it with --binning")),
        }
    }

    fn solve(&mut self, worker: &Worker, plan: &Plan) -> Result<Array2<f32>> {
        let volume = plan.run(worker, &mut ScanViews::new(self.job, &mut self.scan), &mut |_| {})?.volume;
        Ok(plan.to_output(volume).slice(0)?)
    }

    fn write(&self, trial: &Trial, plan: &Plan, values: &Array2<f32>, output: &Output) -> Result<Staged> {
        let voxel_size_um = self.scan.selection().voxel_size();
        let parameters = TrialParameters {
            provenance: Provenance::new(self.job, &self.input_name, trial.pose, self.whole.shape()),
            scan: ScanSettings::new(self.job),
            alpha: plan.alpha(),
            slice: self.slice,
            voxel_size_um,
        };
        let frames = Frames::from(values.view().insert_axis(Axis(0))).with_voxel_size(voxel_size_um);
        Ok(output.write_volume(frames, &to_json(&parameters))?)
    }
}

fn draw_sheet(panels: Vec<Panel>) -> Vec<u8> {
    let range = picture::grey_range(&panels);
    let across = (1.5 * panels.len() as f64).sqrt().ceil() as usize;
    let row_count = panels.len().div_ceil(across);
    let mut panels = panels.into_iter();
    let rows: Vec<Vec<_>> = (0..row_count).map(|_| panels.by_ref().take(across).collect()).collect();
    picture::draw(&rows, range)
}
