//! What the caller chooses.

use std::ops::Range;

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

/// How total variation knows the projector.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// As it is, for any scan.
    #[default]
    Exact,
    /// As a filter, which it is for a plate far wider than the view under a full turn.
    Local,
    /// The local model where it is at least as good.
    Auto,
}

impl std::fmt::Display for Model {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Exact => "exact",
            Self::Local => "local",
            Self::Auto => "auto",
        })
    }
}

/// What is known of the slices that hold the sample.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SlabChoice {
    /// It may be anywhere.
    #[default]
    None,
    /// They are found, in one more reading of the scan.
    Auto,
    /// These, by their Z.
    Given(Range<isize>),
}

/// The settings of a reconstruction. Start from `default()` and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The method. FBP ignores every field after `pad`.
    pub method: Method,
    /// Where the sample is.
    pub slab: SlabChoice,
    /// Whether the result has the slices of the slab, in place of those of the geometry.
    pub slab_only: bool,
    /// The slices of the result to keep, counted from its first. The end may lie beyond its last.
    pub kept_slices: Option<Range<usize>>,
    /// Whether the solver may work on a larger detector and volume where the scan calls for it.
    pub pad: bool,
    /// The weight of the total variation, at least 0. `None` takes it from the noise.
    pub alpha: Option<f64>,
    /// Exactly this many outer iterations. `None` runs until converged.
    pub iterations: Option<usize>,
    /// CG steps per outer iteration. `None` is one fixed step where that suits the scan, and otherwise 2, or 4
    /// without the preconditioner.
    pub inner: Option<usize>,
    /// How `L*L` is applied.
    pub pipeline: Pipeline,
    /// `false` is the plain solver of the mLR paper.
    pub preconditioner: bool,
    /// How the projector is known.
    pub model: Model,
    /// The factor on differences along z. `None` suits it to the model, unless `alpha` is given.
    pub z_weight: Option<f64>,
    /// Whether the worker will be given a memo, which only the exact model uses.
    pub memoized: bool,
    /// The longest side of the local model's tiles. `None` suits it to the slab.
    pub tile_side: Option<usize>,
    /// Whether what is left open is chosen as release 0.1.0 chose it. Its checkpoints need that.
    #[doc(hidden)]
    pub as_in_first_release: bool,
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
            slab: SlabChoice::None,
            slab_only: false,
            kept_slices: None,
            model: Model::Exact,
            z_weight: None,
            memoized: false,
            tile_side: None,
            as_in_first_release: false,
        }
    }
}
