//! The method, and what steers it.

use clap::Args;
use lamino_fourier::Shape;
use lamino_solver::{ModelChoice, Options, SlabChoice};

use super::limits::{check_at_least, check_range, refusal};
use super::values::{auto, choice, finite, without_flags};
use super::{Filter, Method, Model, Number, Pad, Pipeline, Settings, Sparing, Switch};
use crate::error::Result;

/// What is known of the slices that hold the sample.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Slab {
    #[default]
    Auto,
    /// The sample may be anywhere.
    None,
    /// The Z of the first and of the last. Z counts binned voxels from the middle slice.
    Given(i32, i32),
}

/// The method and its parameters.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Reconstruction", about = None, long_about = None)]
#[non_exhaustive]
pub struct Solving {
    /// Total variation, or filtered back-projection
    #[arg(long, value_parser = choice::<Method>(), default_value_t = Method::Tv)]
    pub method: Method,
    /// Multiplies the automatic α: larger is smoother
    #[arg(long, value_name = "FACTOR", default_value = "1", value_parser = finite, allow_negative_numbers = true)]
    pub smoothing: f64,
    /// The weight of the total variation; auto takes it from the noise and from left-out views
    #[arg(long, value_name = "A|auto", default_value = "auto", value_parser = auto, allow_negative_numbers = true)]
    pub alpha: Number,
    /// The volume to give, in binned voxels. `None` is all that the detector sees.
    #[arg(skip)]
    pub shape: Option<Shape>,
    /// Whether the volume has the slices of the slab, in place of those of `shape`.
    #[arg(skip)]
    pub slab_only: bool,
    /// What is known of the plate's surfaces.
    #[arg(skip)]
    pub slab: Slab,
    /// The Z of the first and of the last slice between which the sample lies. Its surfaces are still found.
    #[arg(skip)]
    pub bounds: Option<(i32, i32)>,
    /// The first slice of the volume to write, before binning
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub lamino_start_row: usize,
    /// The slice after the last one to give. `None` is the end.
    #[arg(skip)]
    pub lamino_end_row: Option<usize>,
    /// The local model is for plates wider than the view; auto takes it where it is at least as good
    #[arg(long, value_parser = choice::<Model>(), default_value_t = Model::Auto)]
    pub model: Model,
    /// The weight of differences along z; smaller keeps thin layers sharper
    #[arg(long, value_name = "W|auto", default_value = "auto", value_parser = auto, allow_negative_numbers = true)]
    pub z_weight: Number,
    /// Whether the local model lets large steps cost less, which keeps their contrast; auto asks left-out views
    #[arg(long, value_parser = choice::<Sparing>(), default_value_t = Sparing::Auto)]
    pub spare_edges: Sparing,
    /// The longest side of the local model's tiles [default: suited to the slab]
    #[arg(long, value_name = "VOXELS", help_heading = "Solver")]
    pub tile_size: Option<usize>,
    /// The filter of FBP, from sharpest to smoothest
    #[arg(long, value_parser = choice::<Filter>(), default_value_t = Filter::Shepp)]
    pub fbp_filter: Filter,
    /// With auto, work on a larger detector and volume if the sample needs them
    #[arg(long, value_parser = choice::<Pad>(), default_value_t = Pad::Auto)]
    pub pad: Pad,
    /// Run exactly this many iterations [default: until converged]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    pub iterations: Option<usize>,
    /// CG steps per iteration [default: suited to the scan, or 4 without the preconditioner]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    pub inner: Option<usize>,
    /// How L*L is applied; all give the same volume
    #[arg(long, value_parser = choice::<Pipeline>(), default_value_t = Pipeline::Convolution, help_heading = "Solver")]
    pub pipeline: Pipeline,
    /// With off, the plain CG and balanced ρ of the mLR paper
    #[arg(long, value_parser = choice::<Switch>(), default_value_t = Switch::On, help_heading = "Solver")]
    pub preconditioner: Switch,
}

impl Default for Solving {
    fn default() -> Self {
        without_flags()
    }
}

impl Solving {
    pub(crate) fn check(&self) -> Result<()> {
        if let Number::Given(alpha) = self.alpha
            && !(0.0..=1e30).contains(&alpha)
        {
            return Err(refusal("--alpha", alpha, "give auto, or a number from 0 up such as 0.1"));
        }
        check_range("--smoothing", self.smoothing, 0.001..=1000.0)?;
        if self.smoothing != 1.0 && self.alpha != Number::Auto {
            return Err(refusal(
                "--smoothing",
                self.smoothing,
                "it multiplies the automatic α, so leave out --alpha",
            ));
        }
        if let Some((first, last)) = self.bounds {
            let bounds = format!("{first}:{last}");
            if first > last {
                return Err(refusal("--bounds", bounds, "give the lower end first"));
            }
            if self.slab != Slab::Auto {
                return Err(refusal(
                    "--bounds",
                    bounds,
                    "the slab is found within them, so leave out --slab",
                ));
            }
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
        let figure = &settings.figure;
        // FBP of the whole view has no use for the slab, and finding it takes a reading of the scan.
        let needs_slab = self.method == Method::Tv
            || self.slab_only
            || self.shape.is_some()
            || figure.needs_surfaces()
            || figure.resolution;
        let bin = 1 << settings.preparing.binning;
        let picks_slices = self.lamino_start_row > 0 || self.lamino_end_row.is_some();
        Options {
            perspective: None,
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
                Slab::Auto if needs_slab => self.bounds.map_or(SlabChoice::Auto, |(first, last)| {
                    SlabChoice::Within(first as isize..last as isize + 1)
                }),
                Slab::Given(first, last) => SlabChoice::Given(first as isize..last as isize + 1),
                _ => SlabChoice::None,
            },
            slab_only: self.slab_only,
            kept_slices: picks_slices
                .then(|| self.lamino_start_row / bin..self.lamino_end_row.unwrap_or(usize::MAX) / bin),
            cutout: settings.cutout(),
            flatten: figure.flatten,
            needs_unbent: figure.finds_layers,
            pad: self.pad == Pad::Auto,
            alpha: self.alpha.given(),
            smoothing: self.smoothing,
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
            spares_edges: (self.spare_edges != Sparing::Auto).then_some(self.spare_edges == Sparing::On),
            memoized: false,
            tile_side: self.tile_size,
        }
    }
}
