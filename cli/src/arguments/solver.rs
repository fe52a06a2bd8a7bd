//! The flags that choose the method and steer it.

use std::num::NonZeroUsize;

use clap::Args;
use lamino_fourier::Shape;
use lamino_solver::Options;

use super::{Auto, Filter, Method, Pad, Pipeline, Switch};

#[derive(Args)]
#[command(next_help_heading = "Reconstruction")]
pub(crate) struct Solver {
    /// Total variation, or filtered back-projection
    #[arg(long, value_enum, default_value_t = Method::Tv)]
    pub(crate) method: Method,
    /// The weight of the total variation: larger is smoother; auto takes it from the noise
    #[arg(long, value_name = "A|auto", default_value = "auto", value_parser = alpha, allow_negative_numbers = true)]
    pub(crate) alpha: Auto,
    /// The volume to write, in binned voxels [default: all that the detector sees]
    #[arg(long, value_name = "Z,Y,X", value_parser = shape)]
    pub(crate) shape: Option<Shape>,
    /// The filter of FBP, from sharpest to smoothest
    #[arg(long, value_enum, default_value_t = Filter::Shepp)]
    pub(crate) fbp_filter: Filter,
    /// With auto, work on a larger detector and volume if the sample needs them
    #[arg(long, value_enum, default_value_t = Pad::Auto)]
    pub(crate) pad: Pad,
    /// Run exactly this many iterations [default: until converged]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    pub(crate) iterations: Option<NonZeroUsize>,
    /// CG steps per iteration [default: 2, or 4 without the preconditioner]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    pub(crate) inner: Option<NonZeroUsize>,
    /// How L*L is applied; all give the same volume
    #[arg(long, value_enum, default_value_t = Pipeline::Convolution, help_heading = "Solver")]
    pub(crate) pipeline: Pipeline,
    /// With off, the plain CG and balanced ρ of the mLR paper
    #[arg(long, value_enum, default_value_t = Switch::On, help_heading = "Solver")]
    pub(crate) preconditioner: Switch,
}

impl Solver {
    pub(crate) fn options(&self) -> Options {
        self.options_for(self.method)
    }

    pub(crate) fn options_for(&self, method: Method) -> Options {
        let mut options = Options::default();
        options.method = match method {
            Method::Tv => lamino_solver::Method::Tv,
            Method::Fbp => lamino_solver::Method::Fbp(match self.fbp_filter {
                Filter::Ramp => lamino_solver::Filter::Ramp,
                Filter::Shepp => lamino_solver::Filter::Shepp,
                Filter::Hann => lamino_solver::Filter::Hann,
                Filter::Parzen => lamino_solver::Filter::Parzen,
            }),
        };
        options.pipeline = match self.pipeline {
            Pipeline::Plain => lamino_compute_worker::Pipeline::Plain,
            Pipeline::Cancelled => lamino_compute_worker::Pipeline::Cancelled,
            Pipeline::Convolution => lamino_compute_worker::Pipeline::Convolution,
        };
        options.alpha = self.alpha.0;
        options.pad = self.pad == Pad::Auto;
        options.iterations = self.iterations.map(NonZeroUsize::get);
        options.inner = self.inner.map(NonZeroUsize::get);
        options.preconditioner = self.preconditioner == Switch::On;
        options
    }
}

fn alpha(text: &str) -> Result<Auto, &'static str> {
    match text.parse::<f64>() {
        Ok(value) if (0.0..=1e30).contains(&value) => Ok(Auto(Some(value))),
        _ if text == "auto" => Ok(Auto(None)),
        _ => Err("give auto, or a number from 0 up such as 0.1"),
    }
}

fn shape(text: &str) -> Result<Shape, &'static str> {
    let sides: Option<Vec<NonZeroUsize>> =
        text.split([',', 'x']).map(|side| side.trim().parse().ok()).collect();
    match sides.as_deref() {
        Some(&[z, y, x]) => Ok(Shape::new(z.get(), y.get(), x.get())),
        _ => Err("give three whole numbers from 1 up, such as 64,512,512"),
    }
}
