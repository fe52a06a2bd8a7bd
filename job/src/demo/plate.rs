//! The demo of a wide plate. Neither its scan nor its truth is ever held whole, so it can have any size.

use std::path::Path;

use lamino_fourier::images::blurred;
use lamino_fourier::{Geometry, Shape, bytes};
use lamino_scan::{Frames, Output, write_scan};
use lamino_solver::PROGRAM_BYTES;
use ndarray::{Array2, Array3, Axis};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::board::{Board, LAYERS};
use super::instrument::{Instrument, Window};
use super::relief::Relief;
use super::troubles::{Exposure, moved_axis};
use super::{DARK, DemoFiles, SimulationParameters, compare};
use crate::error::{Error, Result};
use crate::job::Job;
use crate::picture::Panel;
use crate::publish::make_folder;
use crate::record::{Stamp, sides, to_json};
use crate::room::DiskNeeds;
use crate::settings::Dtype;
use crate::settings::{Filter, Method, Number, check_range};

const TILT: f64 = PlateDemo::TILT;
const OPEN_BEAM: f32 = 5000.0;
const FLATS: usize = 20;

/// The rays rise by 0.36.
const STEEPEST: f32 = 0.28;

/// In counts. It is added after the blur.
const CAMERA_NOISE: f32 = 4.0;

/// The slices that are kept for the picture, and the memory for drawing it.
const CUTS: usize = 12;
const PICTURE_BYTES: f64 = (8 << 20) as f64;

const LONGEST_SIDE: usize = 16384;

/// A circuit board that is wider than the view.
pub struct PlateDemo {
    pub columns: usize,
    pub rows: usize,
    /// Over a full turn.
    pub views: usize,
    /// In voxels.
    pub thickness: usize,
    /// The degrees by which it is mounted askew.
    pub lean: f64,
    /// The height of its arch, in thicknesses.
    pub bend: f64,
    /// The standard deviation of the scintillator's blur, in pixels.
    pub blur: f64,
    pub instrument: Instrument,
    /// Whether to stop once the scan and the truth are written.
    pub scan_only: bool,
    /// Whether the axis is off the middle, the views jitter, the beam decays and the shutter closes for a while.
    pub is_troubled: bool,
}

impl PlateDemo {
    pub(crate) const TILT: f64 = 20.0;

    fn check(&self) -> Result<()> {
        check_range("--size", self.columns, 32..=LONGEST_SIDE)?;
        check_range("--rows", self.rows, 32..=LONGEST_SIDE)?;
        check_range("--views", self.views, 16..=LONGEST_SIDE)?;
        check_range("--thickness", self.thickness, 4..=self.rows * 2 / 3)?;
        check_range("--lean", self.lean, -10.0..=10.0)?;
        check_range("--bend", self.bend, -1.0..=1.0)?;
        check_range("--blur", self.blur, 0.0..=3.0)?;
        if self.relief().steepest() > STEEPEST {
            return Err(Error::Input(
                "--lean and --bend make the board nearly as steep as the rays; give less of either".into(),
            ));
        }
        Ok(())
    }

    fn relief(&self) -> Relief {
        Relief::new(self.lean, self.bend * self.thickness as f64, self.columns)
    }

    /// `tell` is given a line for each result.
    pub fn run(
        &self,
        job: &Job,
        folder: &Path,
        overwrite: bool,
        tell: &dyn Fn(&str) -> Result<()>,
    ) -> Result<DemoFiles> {
        self.check()?;
        let rise = self.relief().furthest(self.columns as f32 / 2.0).ceil() as usize;
        let shape =
            Shape::new(self.thickness + self.thickness / 8 + 4 + 2 * rise, self.columns, self.columns);
        let angles: Vec<_> = (0..self.views).map(|view| 360.0 * view as f64 / self.views as f64).collect();
        let geometry =
            Geometry::new(shape, self.rows, self.columns, &angles, TILT, (self.columns / 2) as f64)?;
        let held = bytes([4 * rayon::current_num_threads(), self.rows.max(self.columns), self.columns]);
        job.memory_allowance().admit(
            "simulating this plate",
            PROGRAM_BYTES + held,
            "use a smaller --size",
        )?;

        make_folder(folder)?;
        let scan = self.instrument.input(folder);
        if self.instrument == Instrument::Mosaic {
            make_folder(&scan)?;
        }
        let mut claims = job.claims(overwrite);
        let mut windows = Vec::new();
        for window in self.instrument.windows(&geometry, &angles, folder)? {
            windows.push((Output::new(&mut claims, &window.path)?, window));
        }
        let mut output = |name| Output::new(&mut claims, &folder.join(name));
        let truth = output("truth.h5")?;
        let mut methods = Vec::new();
        let mut picture = None;
        if !self.scan_only {
            methods = vec![("FBP", Method::Fbp, output("fbp.h5")?), ("TV", Method::Tv, output("tv.h5")?)];
            picture = Some(claims.file(&folder.join("comparison.png"))?);
        }
        let mut disk_needs = DiskNeeds::default();
        for (output, window) in &windows {
            disk_needs.add_volume(output, window.geometry.views_dim(), Dtype::Float32);
        }
        for volume in methods.iter().map(|(_, _, output)| output).chain([&truth]) {
            disk_needs.add_volume(volume, sides(shape), Dtype::Float32);
        }
        disk_needs.check(|warning| job.warn(warning))?;

        let board = Board::new(&self.instrument.seeing(&geometry)?, self.thickness, self.relief());
        let parameters = SimulationParameters {
            stamp: Stamp::new(job),
            lamino_angle: TILT,
            rotation_axis: if self.is_troubled { moved_axis(geometry.axis()) } else { geometry.axis() },
        };
        let exposure =
            |view| if self.is_troubled { Exposure::troubled(view, self.views) } else { Exposure::STEADY };
        for (number, (output, window)) in windows.iter().enumerate() {
            expose(&board, (window, number), (&exposure, self.blur), &angles, output, &to_json(&parameters))?;
        }
        let true_slice = |z: usize| board.slice(geometry.slices().start + z as isize, self.columns);
        let slices = Frames::new([shape.z, shape.y, shape.x], |z| Ok(true_slice(z)));
        truth.write_volume(slices, &to_json(&parameters))?.commit()?;
        tell(&format!("simulated {} views of a wide board at a tilt of {TILT}°", self.views))?;
        let mut settings = job.settings.clone();
        let flags = self.instrument.describe(&geometry, &mut settings.reading);
        let Some(picture) = picture else { return Ok(DemoFiles { scan, flags, picture: None }) };

        settings.lamino_angle = Number::Given(TILT);
        settings.solving.shape = Some(shape);
        settings.solving.fbp_filter = Filter::Hann;
        let mut cuts = Cuts::new(shape, self.thickness);
        (0..shape.z).for_each(|z| cuts.add(z, &true_slice(z)));
        let mut columns = vec![cuts.panels("truth")];
        for (name, method, output) in methods {
            settings.solving.method = method;
            let reconstruction = job
                .sibling(settings.clone(), held + PICTURE_BYTES + bytes([CUTS, shape.y, shape.x]))?
                .run(scan.as_path())?;
            let mut error = 0.0;
            let mut energy = 0.0;
            let slices = Frames::new([shape.z, shape.y, shape.x], |z| {
                let slice = reconstruction.slice(z).map_err(std::io::Error::other)?;
                let wanted = true_slice(z);
                error += f64::from((&slice - &wanted).pow2().sum());
                energy += f64::from(wanted.pow2().sum());
                cuts.add(z, &slice);
                Ok(slice)
            });
            let record = reconstruction.record();
            output.write_volume(slices, &to_json(&record.parameters))?.commit()?;
            let error = 100.0 * (error / energy).sqrt();
            tell(&format!("{name}: error {error:.0} % in {:.1} s", record.statistics.seconds.total))?;
            columns.push(cuts.panels(&format!("{name}, error {error:.0} %")));
        }
        picture.write_bytes(&compare(columns))?;
        Ok(DemoFiles { scan, flags, picture: Some(picture.path().into()) })
    }
}

/// Writes the counts that a detector would record. There are so many that their noise is Gaussian.
fn expose(
    board: &Board,
    (window, number): (&Window, usize),
    (exposure, blur): (&(dyn Fn(usize) -> Exposure + Sync), f64),
    angles: &[f64],
    output: &Output,
    parameters: &serde_json::Value,
) -> Result<()> {
    let [views, rows, columns] = window.geometry.views_dim();
    let count = |mut integrals: Array2<f32>, flux: f32, frame: usize| {
        let mut rng = SmallRng::seed_from_u64((number * (views + FLATS) + frame) as u64);
        let mut noisy = |mean: f32, deviation: f32| mean + deviation * rng.sample::<f32, _>(StandardNormal);
        integrals.mapv_inplace(|integral| {
            let light = flux * OPEN_BEAM * (-integral).exp();
            noisy(light, light.sqrt())
        });
        let glow = if blur > 0.0 { blurred(&integrals, blur) } else { integrals };
        glow.mapv_into(|light| noisy(light + DARK, CAMERA_NOISE).max(0.0))
    };
    let take_view = |view: usize| {
        let Exposure { shift, flux } = exposure(view);
        count(window.view(board, view, shift), flux, view)
    };
    let mut ready = Vec::new();
    let traced = Frames::new([views, rows, columns], |view| {
        if ready.is_empty() {
            let next = (view..views.min(view + 2 * rayon::current_num_threads())).into_par_iter().rev();
            ready = next.map(take_view).collect();
        }
        Ok(ready.pop().expect("views are asked for in order"))
    });
    let flats = Frames::new([FLATS, rows, columns], |flat| {
        Ok(count(Array2::zeros((rows, columns)), 1.0, views + flat))
    });
    let darks = Array3::from_elem((1, rows, columns), DARK);
    Ok(write_scan(output, traced, Some([flats, darks.view().into()]), angles, parameters)?.commit()?)
}

/// Two layers of tracks and a side view, collected slice by slice.
struct Cuts {
    layers: [(usize, Array2<f32>); 2],
    side: Array2<f32>,
}

impl Cuts {
    fn new(shape: Shape, thickness: usize) -> Self {
        let layer = |height: f32| {
            (((shape.z / 2) as f32 + height * thickness as f32).round() as usize, Array2::default((0, 0)))
        };
        Self { layers: [layer(LAYERS[2]), layer(LAYERS[1])], side: Array2::zeros((shape.z, shape.x)) }
    }

    fn add(&mut self, z: usize, slice: &Array2<f32>) {
        for (_, layer) in self.layers.iter_mut().filter(|(height, _)| *height == z) {
            layer.clone_from(slice);
        }
        self.side.row_mut(z).assign(&slice.index_axis(Axis(0), slice.nrows() / 2));
    }

    fn panels(&self, title: &str) -> [Panel; 3] {
        [("outer tracks", &self.layers[0].1), ("inner tracks", &self.layers[1].1), ("side view", &self.side)]
            .map(|(what, values)| Panel { label: format!("{title}: {what}"), values: values.clone() })
    }
}
