//! The parameters that go into outputs.

use lamino_findings::Pose;
use lamino_fourier::Shape;
use lamino_scan::LineIntegrals;
use lamino_solver::{History, ModelChoice, Plan};
use serde::Serialize;

use super::{shortest, sides};
use crate::job::Job;
use crate::settings::{Encoder, Filter, Method, Model, Pad, Pipeline, Preparing, Reading, Reuse, Switch};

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
    pub method: Method,
    pub model: Option<Model>,
    pub slab: Option<[isize; 2]>,
    pub z_offset: isize,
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
        let solved = plan.geometry();
        let sample = &plan.sample;
        let iterates = solving.method == Method::Tv;
        let is_exact = plan.model() == Some(ModelChoice::Exact);
        let memoizes = memoization.is_on() || job.settings.reuses_in_loop();
        Self {
            provenance,
            scan: ScanSettings::new(job),
            method: solving.method,
            model: iterates.then_some(if is_exact { Model::Exact } else { Model::Local }),
            slab: plan.slab_ends(),
            z_offset: plan.output.slices().start,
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
