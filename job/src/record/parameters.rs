//! The parameters that go into outputs.

use lamino_findings::Pose;
use lamino_fourier::Shape;
use lamino_scan::Selection;
use lamino_solver::{History, ModelChoice, Plan};
use serde::Serialize;

use super::{shortest, sides, slab_ends};
use crate::job::Job;
use crate::settings::{Encoder, Filter, Method, Model, Pad, Pipeline, Preparing, Reading, Reuse, Switch};

/// Raised when the meaning of a key or the layout of an output changes.
const FORMAT_VERSION: u32 = 1;

/// What made an output.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Stamp {
    /// The version of the output's format.
    pub format_version: u32,
    /// Lamino's name and version.
    pub software: String,
    /// The command line, if there was one.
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
#[non_exhaustive]
pub struct Provenance {
    /// What made it.
    #[serde(flatten)]
    pub stamp: Stamp,
    /// The name of the input.
    pub input: String,
    /// The tilt and the axis.
    #[serde(flatten)]
    pub pose: Pose,
    /// The volume's z, y and x.
    pub shape: [usize; 3],
}

impl Provenance {
    pub(crate) fn new(job: &Job, input: &str, pose: Pose, shape: Shape) -> Self {
        Self { stamp: Stamp::new(job), input: input.into(), pose, shape: sides(shape) }
    }
}

/// How the scan was read and prepared.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ScanSettings {
    /// Where its parts were.
    pub reading: Reading,
    /// What was done to its views.
    pub preparing: Preparing,
    /// Whether -log was taken.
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
#[non_exhaustive]
pub struct Parameters {
    /// What it was made from.
    #[serde(flatten)]
    pub provenance: Provenance,
    /// How the scan was read and prepared.
    #[serde(flatten)]
    pub scan: ScanSettings,
    /// The method.
    pub method: Method,
    /// The model that was used.
    pub model: Option<Model>,
    /// The Z of the first and of the last slice that hold the sample, if they were given or found.
    pub slab: Option<[isize; 2]>,
    /// The Z of the volume's first slice. Z counts voxels from the middle of the view.
    pub z_offset: isize,
    /// The thickness in voxels that the plate's level rests on.
    pub thickness: Option<f64>,
    /// The local model's tiles.
    pub tiles: Option<usize>,
    /// The factor on differences along z.
    pub z_weight: Option<f64>,
    /// The side of a voxel in micrometres, if it is known.
    pub voxel_size_um: Option<f64>,
    /// The views used.
    pub views: usize,
    /// Whether padding was allowed.
    pub pad: Pad,
    /// The z, y and x that the method worked on.
    pub solved_shape: [usize; 3],
    /// The rows and columns that the method worked on.
    pub solved_detector: [usize; 2],
    /// The estimated standard deviation of a line integral.
    pub noise: f64,
    /// The weight of the total variation.
    pub alpha: Option<f64>,
    /// The iterations in all, with those from a checkpoint.
    pub iterations: usize,
    /// CG steps per iteration.
    pub inner: Option<usize>,
    /// Whether the last iteration met the convergence test.
    pub converged: Option<bool>,
    /// How `L*L` was applied.
    pub pipeline: Option<Pipeline>,
    /// Whether CG was preconditioned.
    pub preconditioner: Option<Switch>,
    /// The filter of FBP.
    pub fbp_filter: Option<Filter>,
    /// `off`, `local`, or the memory nodes.
    pub memo_mode: String,
    /// The folder that kept results.
    pub memo_dir: Option<String>,
    /// The cosine above which results were reused.
    pub tau: Option<f64>,
    /// The rule of reuse.
    pub memo_reuse: Option<Reuse>,
    /// What made the keys.
    pub memo_encoder: Option<Encoder>,
    /// Every warning of the job.
    pub warnings: Vec<String>,
}

impl Parameters {
    pub(crate) fn new(
        job: &Job,
        provenance: Provenance,
        selection: &Selection,
        plan: &Plan,
        history: &History,
    ) -> Self {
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
            slab: slab_ends(sample),
            z_offset: plan.result.slices().start,
            thickness: plan.thickness(),
            tiles: plan.tiles(),
            z_weight: plan.z_weight(),
            voxel_size_um: selection.voxel_size(),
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
