//! `lamino train-encoder`.

use std::sync::Arc;

use lamino_compute_worker::{Pipeline, Views, Worker};
use lamino_fourier::{Geometry, Shape};
use lamino_memo::{Recorder, Training};
use lamino_scan::{LineIntegrals, Preparation, Reading, Scan, Selection, Staged};
use lamino_solver::{Needs, Options, Plan};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::arguments::Train;
use crate::cluster::Seat;
use crate::demo::Phantom;
use crate::failure::{Failure, Result, answer};
use crate::progress::Reporter;
use crate::recon::check_distinct;
use crate::source::{Pose, Source};

/// Outer iterations of each run that is recorded.
const ITERATIONS: usize = 25;

pub(crate) fn run(arguments: &Train) -> Result<()> {
    let recorder = Arc::new(Recorder::new(arguments.seed));
    let worker = arguments.machine.start(Seat::ALONE)?.with_memo(recorder.clone());
    Staged::check(&arguments.output, arguments.overwrite)?;
    if let (Some(input), Some(lamino_angle)) = (&arguments.input, arguments.lamino_angle) {
        check_distinct(&arguments.output, &[input])?;
        let (scan, mut preparation) = (Scan::open(input, &Reading::default())?, Preparation::default());
        preparation.minus_log = arguments.minus_log;
        let selection = Selection::new(&scan, &preparation)?;
        let geometry =
            Pose::given(lamino_angle, arguments.rotation_axis, &selection).geometry(&selection, None)?;
        let [needs, _] = Plan::needs_unseen(&worker, &geometry, &Options::default(), None)?;
        admit(arguments, needs.beside(selection.bytes()))?;
        record(arguments, &worker, &geometry, &mut Source(LineIntegrals::new(scan, &preparation)?))?;
    } else {
        let mut rng = SmallRng::seed_from_u64(arguments.seed);
        for (columns, views, tilt, noise) in
            [(128, 90, 20.0, 0.02), (121, 60, -35.0, 0.005), (80, 120, 25.0, 0.05)]
        {
            let angles: Vec<_> = (0..views).map(|view| 360.0 * f64::from(view) / f64::from(views)).collect();
            let geometry = Geometry::new(
                Shape::new(40, columns, columns),
                80,
                columns,
                &angles,
                tilt,
                (columns / 2) as f64,
            )?;
            let scan = Phantom::package()
                .views(&geometry)
                .mapv(|value| value + noise * rng.sample::<f32, _>(rand_distr::StandardNormal));
            record(arguments, &worker, &geometry, &mut scan.view())?;
        }
    }

    let reporter = Reporter::start(false, "training");
    let training = Training::run(&recorder, arguments.steps as usize, arguments.seed)
        .map_err(|error| Failure::Input(error.to_string()))?;
    drop(reporter);
    Staged::bytes(&arguments.output, arguments.overwrite, &training.file)?.commit()?;
    let ([before, after], pairs) = (training.loss, training.pairs);
    answer(format_args!(
        "wrote {} from {pairs} pairs of chunks; held-out loss {before:.3} before, {after:.3} after",
        arguments.output.display()
    ))
}

fn admit(arguments: &Train, needs: Needs) -> Result<()> {
    arguments.machine.room(Seat::ALONE).admit(
        "training on this scan",
        needs.memoized().whole(),
        "use a smaller scan",
    )
}

/// Runs both solvers, so that the recorder sees the chunks of each.
fn record(arguments: &Train, worker: &Worker, geometry: &Geometry, scan: &mut dyn Views) -> Result<()> {
    for (pipeline, preconditioner) in [(Pipeline::Convolution, true), (Pipeline::Cancelled, false)] {
        let mut options = Options::default();
        (options.pipeline, options.preconditioner, options.iterations) =
            (pipeline, preconditioner, Some(ITERATIONS));
        let plan = Plan::new(geometry, &options, scan)?;
        admit(arguments, plan.needs(worker))?;
        let mut reporter = Reporter::start(false, "recording a run");
        plan.run(worker, scan, &mut |progress| reporter.update(progress))?;
    }
    Ok(())
}
