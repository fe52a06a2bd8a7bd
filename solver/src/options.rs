//! What the caller chooses.

use lamino_compute_worker::Pipeline;

/// How to reconstruct.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Least squares with total variation, by ADMM.
    #[default]
    Tv,
    /// Filtered back-projection.
    Fbp(Filter),
}

/// The window on the ramp filter, from sharpest to smoothest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Filter {
    /// No window.
    Ramp,
    /// Shepp and Logan's sinc.
    Shepp,
    /// A raised cosine.
    Hann,
    /// Parzen's cubic.
    Parzen,
}

/// The settings of a reconstruction. Start from `default()` and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The method. FBP ignores every field after `pad`.
    pub method: Method,
    /// Whether the solver may work on a larger detector and volume where the scan calls for it.
    pub pad: bool,
    /// The weight of the total variation, at least 0. `None` takes it from the noise.
    pub alpha: Option<f64>,
    /// Exactly this many outer iterations. `None` runs until converged.
    pub iterations: Option<usize>,
    /// CG steps per outer iteration. `None` is 2 with the preconditioner and 4 without.
    pub inner: Option<usize>,
    /// How `L*L` is applied.
    pub pipeline: Pipeline,
    /// `false` is the plain solver of the mLR paper.
    pub preconditioner: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Tv,
            pad: true,
            alpha: None,
            iterations: None,
            inner: None,
            pipeline: Pipeline::default(),
            preconditioner: true,
        }
    }
}
