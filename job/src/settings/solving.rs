//! The method, and what steers it.

use lamino_fourier::Shape;
use lamino_solver::Options;

use super::limits::{check_at_least, refusal};
use super::{Filter, Method, Number, Pad, Pipeline, Switch};
use crate::error::Result;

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
    /// The filter of FBP.
    pub fbp_filter: Filter,
    /// Whether the solver may work on a larger detector and volume.
    pub pad: Pad,
    /// Exactly this many iterations. `None` runs until converged.
    pub iterations: Option<usize>,
    /// CG steps per iteration. `None` is 2, or 4 without the preconditioner.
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
        check_at_least("--iterations", self.iterations, 1)?;
        check_at_least("--inner", self.inner, 1)
    }

    pub(crate) fn options(&self) -> Options {
        let mut options = Options::default();
        options.method = match self.method {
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
        options.alpha = self.alpha.given();
        options.pad = self.pad == Pad::Auto;
        options.iterations = self.iterations;
        options.inner = self.inner;
        options.preconditioner = self.preconditioner == Switch::On;
        options
    }
}
