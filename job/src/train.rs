//! Training the cnn encoder on chunks from solver runs. It is only for Lamino's own command.

use std::path::PathBuf;
use std::sync::Arc;

use lamino_compute_worker::{Pipeline, Views, Worker};
use lamino_fourier::{Geometry, Shape, bytes};
use lamino_memo::{Recorder, Training};
use lamino_scan::{Scan, Selection};
use lamino_solver::{Needs, Options, Plan};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::demo::Phantom;
use crate::error::{Error, Result};
use crate::input::Input;
use crate::job::Job;
use crate::observer::Phase;
use crate::pose::geometry_of;
use crate::views::ScanViews;

/// Outer iterations of each run that is recorded.
const ITERATIONS: usize = 25;

/// The columns, views, tilt and noise of each simulated scan.
const SIMULATED: [(usize, u32, f64, f32); 3] =
    [(128, 90, 20.0, 0.02), (121, 60, -35.0, 0.005), (80, 120, 25.0, 0.05)];

pub struct Lesson {
    /// Without one, simulated scans are used.
    pub input: Option<Input>,
    pub output: PathBuf,
    pub overwrite: bool,
    pub steps: usize,
    pub seed: u64,
}

pub fn train(mut job: Job, lesson: Lesson) -> Result<Training> {
    let recorder = Arc::new(Recorder::new(lesson.seed));
    let worker = job.start_worker()?.with_memo(recorder.clone());
    let opened = lesson.input.map(|input| job.open_scan(input)).transpose()?;
    let mut claims = job.claims(lesson.overwrite);
    let target = claims.file(&lesson.output)?;
    job.warn_if_exposed(&claims);
    match opened {
        Some((scan, selection)) => record_scan(&job, &worker, scan, &selection)?,
        None => record_simulations(&job, &worker, lesson.seed)?,
    }
    let training = job.in_phase(Phase::Training, || {
        Training::run(&recorder, lesson.steps, lesson.seed).map_err(|error| Error::Input(error.to_string()))
    })?;
    target.write_bytes(&training.file)?;
    Ok(training)
}

fn record_scan(job: &Job, worker: &Worker, scan: Scan, selection: &Selection) -> Result<()> {
    let geometry = geometry_of(job.settings.provisional_pose(selection), selection, None)?;
    let [needs, _] = Plan::needs_unseen(worker, &geometry, &memoized(), None)?;
    admit(job, needs.beside(selection.bytes()))?;
    record(job, worker, &geometry, &mut ScanViews::new(job, &mut job.plain_line_integrals(scan)?))
}

fn record_simulations(job: &Job, worker: &Worker, seed: u64) -> Result<()> {
    let mut rng = SmallRng::seed_from_u64(seed);
    for (columns, views, tilt, noise) in SIMULATED {
        let angles: Vec<_> = (0..views).map(|view| 360.0 * f64::from(view) / f64::from(views)).collect();
        let shape = Shape::new(40, columns, columns);
        let geometry = Geometry::new(shape, 80, columns, &angles, tilt, (columns / 2) as f64)?;
        let integrals = Phantom::package().views(&geometry);
        let scan = integrals.mapv(|value| value + noise * rng.sample::<f32, _>(rand_distr::StandardNormal));
        record(job, worker, &geometry, &mut scan.view())?;
    }
    Ok(())
}

fn memoized() -> Options {
    Options { memoized: true, ..Options::default() }
}

fn admit(job: &Job, needs: Needs) -> Result<()> {
    // The recorder also keeps rows of its latest chunks, and a simulated scan is held whole.
    let geometry = needs.geometry();
    let held =
        Recorder::PAIRS_BYTES as f64 + bytes(geometry.volume_dim()) + 2.0 * bytes(geometry.views_dim());
    job.memory_allowance().admit("training on this scan", needs.beside(held).whole(), "use a smaller scan")
}

/// Runs both solvers, so that the recorder sees the chunks of each.
fn record(job: &Job, worker: &Worker, geometry: &Geometry, scan: &mut dyn Views) -> Result<()> {
    for (pipeline, preconditioner) in [(Pipeline::Convolution, true), (Pipeline::Cancelled, false)] {
        let options = Options { pipeline, preconditioner, iterations: Some(ITERATIONS), ..memoized() };
        let plan = lamino_estimate::find_and_plan(worker, geometry, &options, scan)?;
        admit(job, plan.needs(worker, None))?;
        job.in_phase(Phase::Solving, || {
            Ok(plan.run(worker, scan, &mut |progress| job.observer.progress(progress))?)
        })?;
    }
    Ok(())
}
