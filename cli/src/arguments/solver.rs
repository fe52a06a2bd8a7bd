//! The flags that choose the method and steer it.

use clap::Args;
use lamino_job::Shape;
use lamino_job::settings::{Filter, Method, Number, Pad, Pipeline, Solving, Switch};

use super::values::{auto, choice, shape};

#[derive(Args)]
#[command(next_help_heading = "Reconstruction")]
pub(crate) struct Solver {
    /// Total variation, or filtered back-projection
    #[arg(long, value_parser = choice::<Method>(), default_value_t = Method::Tv)]
    pub(crate) method: Method,
    /// The weight of the total variation: larger is smoother; auto takes it from the noise
    #[arg(long, value_name = "A|auto", default_value = "auto", value_parser = auto, allow_negative_numbers = true)]
    pub(crate) alpha: Number,
    /// The volume to write, in binned voxels [default: all that the detector sees]
    #[arg(long, value_name = "Z,Y,X", value_parser = shape)]
    pub(crate) shape: Option<Shape>,
    /// The filter of FBP, from sharpest to smoothest
    #[arg(long, value_parser = choice::<Filter>(), default_value_t = Filter::Shepp)]
    pub(crate) fbp_filter: Filter,
    /// With auto, work on a larger detector and volume if the sample needs them
    #[arg(long, value_parser = choice::<Pad>(), default_value_t = Pad::Auto)]
    pub(crate) pad: Pad,
    /// Run exactly this many iterations [default: until converged]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    pub(crate) iterations: Option<usize>,
    /// CG steps per iteration [default: 2, or 4 without the preconditioner]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    pub(crate) inner: Option<usize>,
    /// How L*L is applied; all give the same volume
    #[arg(long, value_parser = choice::<Pipeline>(), default_value_t = Pipeline::Convolution, help_heading = "Solver")]
    pub(crate) pipeline: Pipeline,
    /// With off, the plain CG and balanced ρ of the mLR paper
    #[arg(long, value_parser = choice::<Switch>(), default_value_t = Switch::On, help_heading = "Solver")]
    pub(crate) preconditioner: Switch,
}

impl Solver {
    pub(super) fn settings(&self) -> Solving {
        let mut settings = Solving::default();
        settings.method = self.method;
        settings.alpha = self.alpha;
        settings.shape = self.shape;
        settings.fbp_filter = self.fbp_filter;
        settings.pad = self.pad;
        settings.iterations = self.iterations;
        settings.inner = self.inner;
        settings.pipeline = self.pipeline;
        settings.preconditioner = self.preconditioner;
        settings
    }
}
