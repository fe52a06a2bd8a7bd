//! The method, and what steers it.

use lamino_fourier::Shape;
use lamino_solver::{ModelChoice, Options, SlabChoice};

use super::limits::{check_at_least, check_range, refusal};
use super::{Filter, Method, Model, Number, Pad, Pipeline, Settings, Switch};
use crate::error::Result;

/// What is known of the slices that hold the sample.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Slab {
    /// They are found.
    #[default]
    Auto,
    /// The sample may be anywhere.
    None,
    /// The Z of the first and of the last. Z counts binned voxels from the middle slice.
    Given(i32, i32),
}

/// The method and its parameters.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Solving {
    /// Total variation, or filtered back-projection.
    pub method: Method,
    /// The weight of the total variation.
    pub alpha: Number,
    /// The volume to give, in binned voxels. `None` is all that the detector sees.
    pub shape: Option<Shape>,
    /// Whether the volume has the slices of the slab, in place of those of `shape`.
    pub slab_only: bool,
    /// Where the sample is.
    pub slab: Slab,
    /// The first slice of the volume to give, in unbinned voxels.
    pub lamino_start_row: usize,
    /// The slice after the last one to give. `None` is the end.
    pub lamino_end_row: Option<usize>,
    /// How total variation knows the projector.
    pub model: Model,
    /// The factor on differences along z.
    pub z_weight: Number,
    /// The longest side of the local model's tiles. `None` suits it to the slab.
    pub tile_size: Option<usize>,
    /// The filter of FBP.
    pub fbp_filter: Filter,
    /// Whether the solver may work on a larger detector and volume.
    pub pad: Pad,
    /// Exactly this many iterations. `None` runs until converged.
    pub iterations: Option<usize>,
    /// CG steps per iteration. `None` leaves the linear step to the solver.
    pub inner: Option<usize>,
    /// How `L*L` is applied.
    pub pipeline: Pipeline,
    /// `Off` is the plain solver of the mLR paper.
    pub preconditioner: Switch,
}

impl Solving {
    pub(crate) fn check(&self) -> Result<()> {
        if let Number::Given(alpha) = self.alpha
            && !(0.0..=1e30).contains(&alpha)
        {
            return Err(refusal("--alpha", alpha, "give auto, or a number from 0 up such as 0.1"));
        }
        if let Some(shape) = self.shape
            && [shape.z, shape.y, shape.x].contains(&0)
        {
            return Err(refusal("--shape", shape, "give three whole numbers from 1 up, such as 64,512,512"));
        }
        if let Slab::Given(first, last) = self.slab
            && first > last
        {
            return Err(refusal("--slab", format!("{first}:{last}"), "give the lower surface first"));
        }
        if self.slab_only && self.slab == Slab::None {
            return Err(refusal("--shape", "slab with --slab none", "give --slab auto or Z0:Z1"));
        }
        check_at_least("--lamino-end-row", self.lamino_end_row, self.lamino_start_row.saturating_add(1))?;
        check_range("--z-weight", self.z_weight.given().unwrap_or(1.0), 0.01..=100.0)?;
        check_at_least("--tile-size", self.tile_size, 64)?;
        check_at_least("--iterations", self.iterations, 1)?;
        check_at_least("--inner", self.inner, 1)
    }

    /// The solver's options, with the other settings of a job.
    pub(crate) fn options(&self, settings: &Settings) -> Options {
        // FBP of the whole view has no use for the slab, and finding it takes a reading of the scan.
        let needs_slab = self.method == Method::Tv || self.slab_only || self.shape.is_some();
        let bin = 1 << settings.preparing.binning;
        let picks_slices = self.lamino_start_row > 0 || self.lamino_end_row.is_some();
        Options {
            method: match self.method {
                Method::Tv => lamino_solver::Method::Tv,
                Method::Fbp => lamino_solver::Method::Fbp(match self.fbp_filter {
                    Filter::Ramp => lamino_solver::Filter::Ramp,
                    Filter::Shepp => lamino_solver::Filter::Shepp,
                    Filter::Hann => lamino_solver::Filter::Hann,
                    Filter::Parzen => lamino_solver::Filter::Parzen,
                }),
            },
            slab: match self.slab {
                Slab::Auto if needs_slab => SlabChoice::Auto,
                Slab::Given(first, last) => SlabChoice::Given(first as isize..last as isize + 1),
                _ => SlabChoice::None,
            },
            slab_only: self.slab_only,
            kept_slices: picks_slices
                .then(|| self.lamino_start_row / bin..self.lamino_end_row.unwrap_or(usize::MAX) / bin),
            pad: self.pad == Pad::Auto,
            alpha: self.alpha.given(),
            iterations: self.iterations,
            inner: self.inner,
            pipeline: match self.pipeline {
                Pipeline::Plain => lamino_compute_worker::Pipeline::Plain,
                Pipeline::Cancelled => lamino_compute_worker::Pipeline::Cancelled,
                Pipeline::Convolution => lamino_compute_worker::Pipeline::Convolution,
            },
            preconditioner: self.preconditioner == Switch::On,
            model: match self.model {
                Model::Auto => ModelChoice::Auto,
                Model::Exact => ModelChoice::Exact,
                Model::Local => ModelChoice::Local,
            },
            z_weight: self.z_weight.given(),
            memoized: false,
            tile_side: self.tile_size,
        }
    }
}
