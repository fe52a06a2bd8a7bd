//! `lamino demo`.

mod phantom;

use std::path::{Path, PathBuf};
use std::time::Instant;

use lamino_fourier::{Geometry, Shape};
use lamino_scan::{LineIntegrals, Output, Preparation, Reading, Scan, Staged, write_scan};
use lamino_solver::{Filter, Method, Options, Plan};
use ndarray::{Array3, Axis};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::Poisson;
use serde_json::{Value, json};

use crate::arguments::Demo;
use crate::cluster::Seat;
use crate::failure::{Failure, Result, answer};
use crate::picture::{self, Panel};
use crate::progress::Reporter;
use crate::source::Source;
use crate::{record, signals};
pub(crate) use phantom::Phantom;

const TILT: f64 = 25.0;
const AXIS: f64 = 65.5;
const OPEN_BEAM: f32 = 3000.0;
const DARK: f32 = 80.0;

pub(crate) fn run(arguments: &Demo) -> Result<()> {
    let worker = arguments.machine.start(Seat::ALONE)?;
    signals::handle(None)?;
    let folder = arguments.output.clone().unwrap_or_else(|| unused_folder(arguments.overwrite));
    std::fs::create_dir_all(&folder)
        .map_err(|error| Failure::Input(format!("{}: cannot make the folder: {error}", folder.display())))?;
    let output = |name| Output::new(&folder.join(name), arguments.overwrite);
    let (scan, truth_output, fbp, tv) =
        (output("scan.h5")?, output("truth.h5")?, output("fbp.h5")?, output("tv.h5")?);
    let picture = folder.join("comparison.png");
    Staged::check(&picture, arguments.overwrite)?;

    let angles: Vec<_> = (0..120).map(|view| 3.0 * f64::from(view)).collect();
    let geometry = Geometry::new(Shape::new(40, 128, 128), 96, 128, &angles, TILT, AXIS)?;
    let parameters = record::stamped(json!({ "lamino_angle": TILT, "rotation_axis": AXIS }));
    let phantom = Phantom::package();
    expose(&phantom.views(&geometry), &scan, &angles, &parameters)?;
    let truth = phantom.volume(&geometry);
    truth_output.write_volume(truth.view().into(), &parameters)?.commit()?;
    answer(format_args!("simulated {} views of a chip package at a tilt of {TILT}°", angles.len()))?;

    let mut columns = vec![panels("truth".into(), &truth)];
    for (name, method, output) in [("FBP", Method::Fbp(Filter::Shepp), fbp), ("TV", Method::Tv, tv)] {
        let started = Instant::now();
        let mut options = Options::default();
        options.method = method;
        let mut source = Source(LineIntegrals::new(
            Scan::open(scan.path(), &Reading::default())?,
            &Preparation::default(),
        )?);
        let plan = Plan::new(&geometry, &options, &mut source)?;
        let mut reporter = Reporter::start(false, "reading and transforming the scan");
        let outcome = plan.run(&worker, &mut source, &mut |progress| reporter.update(progress))?;
        drop(reporter);

        let volume = outcome.volume.block(record::sides(geometry.shape()).map(|side| 0..side));
        let error = 100.0 * ((&volume - &truth).pow2().sum() / truth.pow2().sum()).sqrt();
        answer(format_args!("{name}: error {error:.0} % in {:.1} s", started.elapsed().as_secs_f64()))?;
        let used = json!({ "method": name.to_lowercase(), "alpha": plan.alpha(), "iterations": outcome.history.objective.len() });
        output.write_volume(volume.view().into(), &record::merged(parameters.clone(), used))?.commit()?;
        columns.push(panels(format!("{name}, error {error:.0} %"), &volume));
    }

    let white = picture::grey_range(&columns[0])[1];
    let mut rows = [(); 3].map(|()| Vec::new());
    for column in columns {
        rows.iter_mut().zip(column).for_each(|(row, panel)| row.push(panel));
    }
    Staged::bytes(&picture, arguments.overwrite, &picture::draw(&rows, [-0.15 * white, white]))?.commit()?;
    answer(format_args!(
        "see {}\ntry: lamino recon {} --lamino-angle auto --rotation-axis auto",
        picture.display(),
        scan.path().display()
    ))
}

fn unused_folder(overwrite: bool) -> PathBuf {
    let names =
        std::iter::once("lamino-demo".into()).chain((2..).map(|number| format!("lamino-demo-{number}")));
    names.into_iter().find(|name| overwrite || !Path::new(name).exists()).expect("the names never end").into()
}

/// Writes the counts that a detector with uneven pixels would record.
fn expose(integrals: &Array3<f32>, output: &Output, angles: &[f64], parameters: &Value) -> Result<()> {
    let mut rng = SmallRng::seed_from_u64(1);
    let (_, rows, columns) = integrals.dim();
    let beam = Array3::from_shape_simple_fn((1, rows, columns), || OPEN_BEAM * rng.random_range(0.9..1.1));
    let mut count = |light: Array3<f32>| {
        light.mapv(|light| rng.sample(Poisson::new(light + DARK).expect("light is positive")))
    };
    let views = count((-integrals).exp() * &beam);
    let (flats, darks) =
        (count(Array3::<f32>::ones((30, rows, columns)) * &beam), count(Array3::zeros((10, rows, columns))));
    Ok(write_scan(
        output,
        views.view().into(),
        Some([flats.view().into(), darks.view().into()]),
        angles,
        parameters,
    )?
    .commit()?)
}

/// The layer of balls, the layer of tracks, and a cut through both.
fn panels(title: String, volume: &Array3<f32>) -> [Panel; 3] {
    let layer =
        |height: f64| volume.index_axis(Axis(0), ((volume.len_of(Axis(0)) / 2) as f64 + height) as usize);
    let cut = volume.index_axis(Axis(1), volume.len_of(Axis(1)) / 2 + 6);
    [("solder balls", layer(phantom::BALLS)), ("tracks", layer(phantom::TRACKS)), ("side view", cut)]
        .map(|(what, values)| Panel { label: format!("{title}: {what}"), values: values.to_owned() })
}
