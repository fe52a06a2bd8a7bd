//! The parameters that go into outputs.

use std::collections::BTreeMap;

use lamino_estimate::Resolution;
use lamino_findings::Pose;
use lamino_fourier::Shape;
use lamino_scan::LineIntegrals;
use lamino_solver::{History, ModelChoice, Plan};
use serde::Serialize;

use super::{shortest, sides};
use crate::job::Job;
use crate::settings::{
    Dtype, Encoder, Filter, Method, Model, Pad, Pipeline, Preparing, Reading, Reuse, Switch, Unit,
};

/// Raised when the meaning of a key or the layout of an output changes.
const FORMAT_VERSION: u32 = 1;

/// What made an output.
#[derive(Clone, Debug, Serialize)]
pub struct Stamp {
    pub format_version: u32,
    pub software: String,
    pub command: Vec<String>,
}

impl Stamp {
    pub(crate) fn new(job: &Job) -> Self {
        Self {
            format_version: FORMAT_VERSION,
            software: concat!("lamino ", env!("CARGO_PKG_VERSION")).into(),
            command: job.command.clone(),
        }
    }
}

/// What an output was made from.
#[derive(Clone, Debug, Serialize)]
pub struct Provenance {
    #[serde(flatten)]
    pub stamp: Stamp,
    pub input: String,
    #[serde(flatten)]
    pub pose: Pose,
    pub shape: [usize; 3],
}

impl Provenance {
    pub(crate) fn new(job: &Job, input: &str, pose: Pose, shape: Shape) -> Self {
        Self { stamp: Stamp::new(job), input: input.into(), pose, shape: sides(shape) }
    }
}

/// How the scan was read and prepared.
#[derive(Clone, Debug, Serialize)]
pub struct ScanSettings {
    pub reading: Reading,
    pub preparing: Preparing,
    pub minus_log: bool,
}

impl ScanSettings {
    pub(crate) fn new(job: &Job) -> Self {
        let preparing = job.settings.preparing.clone();
        Self { reading: job.settings.reading.clone(), minus_log: preparing.minus_log, preparing }
    }
}

/// Everything needed to repeat a reconstruction. What its method does not use is `None`.
#[derive(Clone, Debug, Serialize)]
pub struct Parameters {
    #[serde(flatten)]
    pub provenance: Provenance,
    #[serde(flatten)]
    pub scan: ScanSettings,
    /// The flags that shape the volume, as they were given. A job that was not made from flags has none.
    pub options: Option<BTreeMap<String, String>>,
    /// The other scans of a mosaic.
    pub more_inputs: Vec<String>,
    /// Where relative paths start.
    pub working_folder: Option<String>,
    /// The other scans from whose solutions the solver started.
    pub started_from: Vec<String>,
    pub sample_name: Option<String>,
    pub method: Method,
    pub model: Option<Model>,
    pub slab: Option<[isize; 2]>,
    pub z_offset: isize,
    /// The Y and X of the middle of a slice.
    pub centre: [isize; 2],
    pub flatten: bool,
    /// The first and the last Z of each layer, counted from the plate's middle surface.
    pub layers: Option<Vec<[isize; 2]>>,
    pub resolution: Option<Resolution>,
    /// Of the values.
    pub unit: String,
    pub dtype: Dtype,
    /// A value is the stored whole number times the factor, plus the offset. They are known once it is written.
    pub scale_factor: Option<f64>,
    pub add_offset: Option<f64>,
    pub thickness: Option<f64>,
    pub tiles: Option<usize>,
    pub back_projection: Option<lamino_solver::Route>,
    pub z_weight: Option<f64>,
    pub spares_edges: Option<bool>,
    /// The width in raw pixels of the blur that was undone.
    pub detector_blur: Option<f64>,
    pub voxel_size_um: Option<f64>,
    /// The degrees by which the frames were turned as they were read, beside the roll.
    pub quarter_turn: f64,
    /// From the source to the origin and to the detector, if the beam is a cone.
    pub cone_distances_mm: Option<[f64; 2]>,
    pub views: usize,
    pub pad: Pad,
    pub solved_shape: [usize; 3],
    pub solved_detector: [usize; 2],
    pub noise: f64,
    pub alpha: Option<f64>,
    pub iterations: usize,
    pub inner: Option<usize>,
    pub converged: Option<bool>,
    pub pipeline: Option<Pipeline>,
    pub preconditioner: Option<Switch>,
    pub fbp_filter: Option<Filter>,
    pub memo_mode: String,
    pub memo_dir: Option<String>,
    pub tau: Option<f64>,
    pub memo_reuse: Option<Reuse>,
    pub memo_encoder: Option<Encoder>,
    pub warnings: Vec<String>,
}

impl Parameters {
    pub(crate) fn new(
        job: &Job,
        provenance: Provenance,
        scan: &LineIntegrals,
        plan: &Plan,
        history: &History,
    ) -> Self {
        let selection = scan.selection();
        let solving = &job.settings.solving;
        let memoization = &job.settings.memoization;
        let figure = &job.settings.figure;
        let solved = plan.geometry();
        let sample = &plan.sample;
        let iterates = solving.method == Method::Tv;
        let is_exact = plan.model() == Some(ModelChoice::Exact);
        let memoizes = memoization.is_on() || job.settings.reuses_in_loop();
        Self {
            provenance,
            scan: ScanSettings::new(job),
            options: job.settings.flags.clone(),
            more_inputs: job
                .settings
                .reading
                .more_scans
                .iter()
                .map(|path| path.to_string_lossy().into())
                .collect(),
            working_folder: std::env::current_dir().ok().map(|folder| folder.to_string_lossy().into()),
            started_from: Vec::new(),
            sample_name: selection.acquisition().sample_name(),
            method: solving.method,
            model: iterates.then_some(if is_exact { Model::Exact } else { Model::Local }),
            slab: plan.slab_ends(),
            z_offset: plan.output.slices().start,
            centre: plan.output.centre(),
            flatten: figure.flatten,
            layers: None,
            resolution: job.resolution.clone(),
            unit: unit_of_values(job),
            dtype: figure.dtype,
            scale_factor: None,
            add_offset: None,
            thickness: plan.thickness(),
            tiles: plan.tiles(),
            back_projection: plan.route(),
            z_weight: plan.z_weight(),
            spares_edges: plan.spares_edges(),
            detector_blur: job.blur_to_undo(scan, solving.method).map(|blur| blur.width),
            voxel_size_um: selection.voxel_size(),
            quarter_turn: job.settings.degrees_turned(),
            cone_distances_mm: scan.scan().cone().map(|cone| [cone.to_origin, cone.to_detector]),
            views: selection.angles().len(),
            pad: solving.pad,
            solved_shape: sides(solved.shape()),
            solved_detector: [solved.rows(), solved.columns()],
            noise: sample.noise.deviation,
            alpha: plan.alpha(),
            iterations: history.objective.len(),
            inner: plan.inner(),
            converged: iterates.then_some(history.converged),
            pipeline: is_exact.then_some(solving.pipeline),
            preconditioner: is_exact.then_some(solving.preconditioner),
            fbp_filter: (!iterates).then_some(solving.fbp_filter),
            memo_mode: memoization.memo.clone(),
            memo_dir: memoization.memo_dir.as_ref().map(|path| path.to_string_lossy().into_owned()),
            tau: memoizes.then(|| shortest(memoization.tau)),
            memo_reuse: memoizes.then_some(memoization.memo_reuse),
            memo_encoder: memoizes.then_some(memoization.memo_encoder),
            warnings: job.warnings().clone(),
        }
    }
}

pub(crate) fn unit_of_values(job: &Job) -> String {
    let quantity = if job.settings.reading.phase_maps { "rad" } else { "1" };
    let length = if job.settings.figure.unit == Unit::PerCm { "cm" } else { "voxel" };
    format!("{quantity}/{length}")
}

/// Such as "attenuation per cm".
pub(crate) fn unit_in_words(unit: &str) -> String {
    unit.replace("1/", "attenuation per ").replace("rad/", "radians per ")
}
