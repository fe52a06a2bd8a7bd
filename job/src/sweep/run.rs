//! Solving a sweep's trials, and drawing them.

use std::ops::Range;
use std::path::PathBuf;

use lamino_compute_worker::Worker;
use lamino_compute_worker::archive::Kind;
use lamino_files::{Staged, nearest_folder};
use lamino_findings::{Origin, Pose, Sample, TrueSurfaces};
use lamino_fourier::{Geometry, Shape};
use lamino_scan::{Frames, LineIntegrals, Output};
use lamino_solver::{PROGRAM_BYTES, Plan, Problem, SlabChoice, Volume};
use ndarray::{Array2, Axis};
use serde::Serialize;

use super::trials::{Sweep, Swept, Trial};
use crate::error::{Error, Result};
use crate::framing::{slices_of_sample, with_air};
use crate::input::Input;
use crate::job::Job;
use crate::memo::Series;
use crate::picture::{self, Legend, Panel};
use crate::pose::geometry_of;
use crate::publish::make_folder;
use crate::record::{Provenance, ScanSettings, to_json, unit_of_values};
use crate::settings::{Method, Number, Solving};
use crate::views::ScanViews;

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
    /// The slices that a side view shows.
    side_view: Range<usize>,
    /// The memory of the slices that are kept for the sheet.
    kept_bytes: f64,
}

struct Tried {
    slice: Array2<f32>,
    side_view: Array2<f32>,
    alpha: Option<f64>,
}

impl Job {
    /// Writes a slice for each value, and a sheet that shows them all. Returns the name of the sheet.
    pub fn sweep(mut self, input: impl Into<Input>, sweep: &Sweep) -> Result<PathBuf> {
        sweep.check(&self.settings.solving)?;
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
        if sweep.swept.method() == Method::Tv && !self.settings.memoization.keeps_results() {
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
        let (slice, side_view) = self.slices_to_show(&worker, &whole, sweep.nsino, &mut scan)?;
        self.note(format!("slice {slice} of {}", shape.z));
        let options = tried.options(&self.settings);
        let (mut sample, _) = self.settle_sample(&worker, &whole, &options, &mut scan)?;
        self.settle_weights(&worker, &whole, &options, &mut sample, &mut scan)?;
        let mut sweeper =
            Sweeper { job: &self, input_name, scan, whole, sample, slice, side_view, kept_bytes: 0.0 };
        let trials = sweeper.trials(sweep, pose)?;
        sweeper.kept_bytes = lamino_fourier::bytes([trials.len(), shape.y + shape.z, shape.x]);
        make_folder(&sweep.folder)?;
        let mut claims = self.claims(sweep.overwrite);
        let output = |trial: &Trial| Output::new(&mut claims, &sweep.folder.join(&trial.file_name));
        let outputs = trials.iter().map(output).collect::<lamino_scan::Result<Vec<_>>>()?;
        let sheet_target = claims.file(&sheet)?;
        self.warn_if_exposed(&claims);

        let mut panels = Vec::new();
        let mut staged = Vec::new();
        for (trial, output) in trials.iter().zip(&outputs) {
            self.note(format!("{} ({} of {})", trial.label, panels.len() + 1, trials.len()));
            let Tried { slice, side_view, alpha } = sweeper.solve(&worker, trial)?;
            staged.push(sweeper.write(trial, alpha, &slice, output)?);
            let side_label = format!("y = {}: z down from {}", (shape.y - 1) / 2, sweeper.side_view.start);
            panels.push([
                Panel { label: trial.label.clone(), values: slice },
                Panel { label: side_label, values: side_view },
            ]);
        }
        self.warn_of_repairs(&mut sweeper.scan)?;
        self.warn_if_inputs_changed();
        self.finish_reuse();
        // Each is tried, so that one name that was taken meanwhile does not cost the other slices.
        let mut outcomes: Vec<_> = staged.into_iter().map(Staged::commit).collect();
        outcomes.push(sheet_target.write_bytes(&sweeper.draw_sheet(panels)));
        let failures: Vec<_> =
            outcomes.into_iter().filter_map(|outcome| Some(outcome.err()?.to_string())).collect();
        if !failures.is_empty() {
            return Err(Error::Running(failures.join("; and ")));
        }
        Ok(sheet)
    }

    /// The slice to cut at, and those that hold the sample with some air.
    fn slices_to_show(
        &mut self,
        worker: &Worker,
        whole: &Geometry,
        nsino: Number,
        scan: &mut LineIntegrals,
    ) -> Result<(usize, Range<usize>)> {
        let count = whole.shape().z;
        if let Number::Given(share) = nsino {
            return Ok((((share * count as f64) as usize).min(count - 1), 0..count));
        }
        let mut options = self.options();
        if options.slab == SlabChoice::None {
            options.slab = SlabChoice::Auto;
        }
        let (sample, _) = self.settle_sample(worker, whole, &options, scan)?;
        let perspective = scan.selection().perspective();
        let richest = sample.slab.as_ref().map_or(0, |slab| slab.richest);
        let richest = perspective.map_or(richest, |own| own.true_z(richest as f64).round() as isize);
        let slice = (richest - whole.slices().start).clamp(0, count as isize - 1) as usize;
        let surfaces = sample.slab.map(|slab| TrueSurfaces { slab, perspective });
        let shown = with_air(&slices_of_sample(whole, surfaces.as_ref(), None), count);
        Ok((slice, shown.start.min(slice)..shown.end.max(slice + 1)))
    }
}

impl Sweeper<'_> {
    fn trials(&self, sweep: &Sweep, pose: Pose) -> Result<Vec<Trial>> {
        let solving = &self.job.settings.solving;
        let origins = self.job.findings.origins;
        let word = |origin: Origin| if origin == Origin::Found { "found" } else { "given" };
        let centre = match sweep.swept {
            Swept::Axis if origins.rotation_axis == Origin::Default => (pose.rotation_axis, "middle"),
            Swept::Axis => (pose.rotation_axis, word(origins.rotation_axis)),
            Swept::Tilt => (pose.lamino_angle, word(origins.lamino_angle)),
            Swept::Smoothing => (solving.smoothing, if solving.smoothing == 1.0 { "found" } else { "given" }),
            Swept::Alpha => {
                let options = Solving { method: Method::Tv, ..solving.clone() }.options(&self.job.settings);
                let problem =
                    Problem { geometry: &self.whole, options: &options, sample: &self.sample, recipe: None };
                (
                    problem.fresh_recipe()?.regularisation.alpha,
                    if options.alpha.is_none() { "found" } else { "given" },
                )
            }
        };
        let trials = sweep.trials(centre, pose, solving)?;
        for trial in &trials {
            self.geometry(trial)?;
        }
        Ok(trials)
    }

    fn geometry(&self, trial: &Trial) -> Result<Geometry> {
        geometry_of(trial.pose, self.scan.selection(), Some(self.whole.shape()))
    }

    /// Total variation solves all slices anyway. FBP makes only the slice, and then only the row.
    fn solve(&mut self, worker: &Worker, trial: &Trial) -> Result<Tried> {
        let Shape { z, y, x } = self.whole.shape();
        let shown = self.side_view.clone();
        let cut = |volume: &Volume, block: [Range<usize>; 3], axis: usize| -> Result<Array2<f32>> {
            Ok(volume.gather(worker, block)?.unwrap_or_default().remove_axis(Axis(axis)))
        };
        if trial.solving.method == Method::Tv {
            let (volume, alpha) = self.volume(worker, trial, Shape::new(z, y, x), 0..z)?;
            let slice = cut(&volume, [self.slice..self.slice + 1, 0..y, 0..x], 0)?;
            return Ok(Tried {
                slice,
                side_view: cut(&volume, [shown, (y - 1) / 2..(y - 1) / 2 + 1, 0..x], 1)?,
                alpha,
            });
        }
        let slice =
            self.volume(worker, trial, Shape::new(z, y, x), self.slice..self.slice + 1)?.0.slice(0)?;
        let (row, _) = self.volume(worker, trial, Shape::new(z, 1, x), shown.clone())?;
        Ok(Tried { slice, side_view: cut(&row, [0..shown.len(), 0..1, 0..x], 1)?, alpha: None })
    }

    /// Some slices of a volume with this shape, and its α.
    fn volume(
        &mut self,
        worker: &Worker,
        trial: &Trial,
        shape: Shape,
        slices: Range<usize>,
    ) -> Result<(Volume, Option<f64>)> {
        let (plan, scan_passes) = self.plan(worker, trial, shape, slices)?;
        let worker = worker.alone().with_archive(worker.archive().clone()).with_scan_passes(scan_passes);
        let volume = plan.run(&worker, &mut ScanViews::new(self.job, &mut self.scan), &mut |_| {})?.volume;
        Ok((plan.to_output(volume), plan.alpha()))
    }

    /// The plan, and how often it reads the scan.
    fn plan(
        &mut self,
        worker: &Worker,
        trial: &Trial,
        shape: Shape,
        slices: Range<usize>,
    ) -> Result<(Plan, usize)> {
        self.job.aim(&mut self.scan, trial.pose.lamino_angle, trial.pose.rotation_axis)?;
        let options = trial.solving.options(&self.job.settings);
        let asked = self.geometry(trial)?.padded(shape, 0, 0)?;
        let (mut options, geometry) = options.in_perspective(self.scan.selection().perspective(), &asked)?;
        options.kept_slices = Some(slices);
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

    fn write(
        &self,
        trial: &Trial,
        alpha: Option<f64>,
        values: &Array2<f32>,
        output: &Output,
    ) -> Result<Staged> {
        let voxel_size_um = self.scan.selection().voxel_size();
        let parameters = TrialParameters {
            provenance: Provenance::new(self.job, &self.input_name, trial.pose, self.whole.shape()),
            scan: ScanSettings::new(self.job),
            alpha,
            slice: self.slice,
            voxel_size_um,
        };
        let frames = Frames::from(values.view().insert_axis(Axis(0))).with_voxel_size(voxel_size_um);
        Ok(output.write_volume(frames, &to_json(&parameters))?)
    }

    /// Each slice stands over its side view.
    fn draw_sheet(&self, panels: Vec<[Panel; 2]>) -> Vec<u8> {
        let legend = Legend {
            grey_range: picture::grey_range(panels.iter().map(|[slice, _]| slice)),
            unit: unit_of_values(self.job),
            voxel_size: self.scan.selection().voxel_size(),
        };
        let across = (1.5 * panels.len() as f64).sqrt().ceil() as usize;
        let mut rows = Vec::new();
        let mut panels = panels.into_iter().peekable();
        while panels.peek().is_some() {
            let (slices, side_views) = panels.by_ref().take(across).map(<(Panel, Panel)>::from).unzip();
            rows.extend([slices, side_views]);
        }
        picture::draw(&rows, &legend)
    }
}
