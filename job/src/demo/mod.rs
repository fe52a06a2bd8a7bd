//! A simulated scan, reconstructed both ways. It is only for Lamino's own command.

mod board;
mod instrument;
mod phantom;
mod plate;
mod relief;
mod troubles;

use std::path::{Path, PathBuf};

use lamino_fourier::{Geometry, Shape};
use lamino_scan::{Output, write_scan};
use lamino_solver::PROGRAM_BYTES;
use ndarray::{Array3, Axis};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::Poisson;
use serde::Serialize;
use serde_json::Value;

use crate::error::Result;
use crate::job::Job;
use crate::picture::{self, Legend, Panel};
use crate::publish::make_folder;
use crate::record::{Stamp, to_json};
use crate::settings::{Method, Number};
pub use instrument::Instrument;
pub(crate) use phantom::Phantom;
pub use plate::PlateDemo;

const TILT: f64 = 25.0;
const AXIS: f64 = 65.5;
const OPEN_BEAM: f32 = 3000.0;
const DARK: f32 = 80.0;

/// The simulated scan with its copies, the truth and a result.
const HELD_BYTES: f64 = (24 << 20) as f64;

pub struct DemoFiles {
    pub scan: PathBuf,
    /// What `recon` needs beside the scan. Each flag has a space before it.
    pub flags: String,
    /// The results beside the truth.
    pub picture: Option<PathBuf>,
}

#[derive(Serialize)]
struct SimulationParameters {
    #[serde(flatten)]
    stamp: Stamp,
    lamino_angle: f64,
    rotation_axis: f64,
}

/// `tell` is given a line for each result.
pub fn run(
    job: &Job,
    folder: &Path,
    overwrite: bool,
    tell: &dyn Fn(&str) -> Result<()>,
) -> Result<DemoFiles> {
    job.memory_allowance().admit("the demo", PROGRAM_BYTES + HELD_BYTES, "try that much")?;
    make_folder(folder)?;
    let mut claims = job.claims(overwrite);
    let mut output = |name| Output::new(&mut claims, &folder.join(name));
    let scan = output("scan.h5")?;
    let truth_output = output("truth.h5")?;
    let methods = [("FBP", Method::Fbp, output("fbp.h5")?), ("TV", Method::Tv, output("tv.h5")?)];
    let picture = claims.file(&folder.join("comparison.png"))?;

    let angles: Vec<_> = (0..120).map(|view| 3.0 * f64::from(view)).collect();
    let geometry = Geometry::new(Shape::new(40, 128, 128), 96, 128, &angles, TILT, AXIS)?;
    let parameters =
        to_json(&SimulationParameters { stamp: Stamp::new(job), lamino_angle: TILT, rotation_axis: AXIS });
    let phantom = Phantom::package();
    expose(&phantom.views(&geometry), &scan, &angles, &parameters)?;
    let truth = phantom.volume(&geometry);
    truth_output.write_volume(truth.view().into(), &parameters)?.commit()?;
    tell(&format!("simulated {} views of a chip package at a tilt of {TILT}°", angles.len()))?;

    let mut settings = job.settings.clone();
    settings.lamino_angle = Number::Given(TILT);
    settings.rotation_axis = Some(Number::Given(AXIS));
    settings.solving.shape = Some(geometry.shape());
    let mut columns = vec![panels("truth".into(), &truth)];
    for (name, method, output) in methods {
        settings.solving.method = method;
        let reconstruction = job.sibling(settings.clone(), HELD_BYTES)?.run(scan.path())?;
        let record = reconstruction.record();
        let volume = reconstruction.to_array()?;
        let error = 100.0 * ((&volume - &truth).pow2().sum() / truth.pow2().sum()).sqrt();
        tell(&format!("{name}: error {error:.0} % in {:.1} s", record.statistics.seconds.total))?;
        output.write_volume(volume.view().into(), &to_json(&record.parameters))?.commit()?;
        columns.push(panels(format!("{name}, error {error:.0} %"), &volume));
    }
    picture.write_bytes(&compare(columns))?;
    Ok(DemoFiles { scan: scan.path().into(), flags: String::new(), picture: Some(picture.path().into()) })
}

/// Draws the columns side by side, in the greys of the first.
fn compare(columns: Vec<[Panel; 3]>) -> Vec<u8> {
    let [_, white] = picture::grey_range(&columns[0]);
    let mut rows = [Vec::new(), Vec::new(), Vec::new()];
    for column in columns {
        for (row, panel) in rows.iter_mut().zip(column) {
            row.push(panel);
        }
    }
    picture::draw(
        &rows,
        &Legend { grey_range: [-0.15 * white, white], unit: "1/voxel".into(), voxel_size: None },
    )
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
    let flats = count(Array3::<f32>::ones((30, rows, columns)) * &beam);
    let darks = count(Array3::zeros((10, rows, columns)));
    let references = [flats.view().into(), darks.view().into()];
    Ok(write_scan(output, views.view().into(), Some(references), angles, parameters)?.commit()?)
}

/// The layer of balls, the layer of tracks, and a cut through both.
fn panels(title: String, volume: &Array3<f32>) -> [Panel; 3] {
    let layer =
        |height: f64| volume.index_axis(Axis(0), ((volume.len_of(Axis(0)) / 2) as f64 + height) as usize);
    let cut = volume.index_axis(Axis(1), volume.len_of(Axis(1)) / 2 + 6);
    [("solder balls", layer(phantom::BALLS)), ("tracks", layer(phantom::TRACKS)), ("side view", cut)]
        .map(|(what, values)| Panel { label: format!("{title}: {what}"), values: values.to_owned() })
}
