//! What the caller chooses.

use std::f64::consts::PI;
use std::ops::Range;

use lamino_compute_worker::{Error, Pipeline, Result};
use lamino_findings::{Perspective, Slab};
use lamino_fourier::{Geometry, Shape};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    /// Least squares with total variation, by ADMM.
    #[default]
    Tv,
    /// Filtered back-projection.
    Fbp(Filter),
}

/// The window on the ramp filter, from sharpest to smoothest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    Ramp,
    /// Shepp and Logan's sinc.
    Shepp,
    /// A raised cosine.
    Hann,
    /// Parzen's cubic.
    Parzen,
}

impl Filter {
    /// What multiplies the ramp at this frequency.
    pub(crate) fn window(self, ku: f64) -> f64 {
        let t = 2.0 * ku.abs();
        match self {
            Self::Shepp if t > 0.0 => (PI * ku).sin() / (PI * ku),
            Self::Ramp | Self::Shepp => 1.0,
            Self::Hann => 0.5 + 0.5 * (PI * t).cos(),
            Self::Parzen if t < 0.5 => 1.0 - 6.0 * t * t * (1.0 - t),
            Self::Parzen => 2.0 * (1.0 - t).powi(3),
        }
    }
}

/// How total variation knows the projector.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ModelChoice {
    /// As it is, for any scan.
    #[default]
    Exact,
    /// As a filter, which it is for a plate far wider than the view under a full turn.
    Local,
    /// The local model where it is at least as good.
    Auto,
}

impl std::fmt::Display for ModelChoice {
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
pub enum SlabChoice {
    /// It may be anywhere.
    #[default]
    None,
    /// They are found, in one more reading of the scan.
    Auto,
    /// They are found among these, which are given by their Z.
    Within(Range<isize>),
    /// These are the plate's, from one surface to the other.
    Given(Range<isize>),
}

impl SlabChoice {
    /// The slab, if it is given. Slices that the detector cannot see are refused.
    pub fn given(&self, geometry: &Geometry) -> Result<Option<Slab>> {
        let seen = (geometry.rows() as f64 / 2.0 / geometry.tilt().cos()).ceil() as isize + 1;
        let (flag, slices) = match self {
            Self::Given(slices) if slices.is_empty() || slices.start < -seen || slices.end > seen => {
                ("--slab", slices)
            }
            Self::Within(slices) if slices.end <= 1 - seen || slices.start > seen - 2 => ("--bounds", slices),
            Self::Given(slices) => return Ok(Some(Slab::filling(slices.clone()))),
            _ => return Ok(None),
        };
        let problem = format!(
            "{flag} {}:{} is no range of the slices that the detector sees; Z counts from the middle slice, \
             and runs from {} to {}",
            slices.start,
            slices.end - 1,
            1 - seen,
            seen - 2
        );
        Err(Error::Unusable(problem.into()))
    }

    pub fn is_searched_for(&self) -> bool {
        matches!(self, Self::Auto | Self::Within(_))
    }

    /// The slices outside which there is known to be nothing.
    pub fn bounds(&self) -> Option<Range<isize>> {
        match self {
            Self::Within(slices) | Self::Given(slices) => Some(slices.clone()),
            Self::None | Self::Auto => None,
        }
    }
}

/// A part of the volume that need not lie around the origin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cutout {
    /// The Z, Y and X of its middle voxel.
    pub centre: [isize; 3],
    pub shape: Shape,
}

/// The settings of a reconstruction.
#[derive(Clone, Debug, PartialEq)]
pub struct Options {
    /// The method. FBP ignores every field after `pad`.
    pub method: Method,
    pub slab: SlabChoice,
    /// Whether the result has the slices of the slab, in place of those of the geometry.
    pub slab_only: bool,
    /// The slices of the result to keep, counted from its first. The end may lie beyond its last.
    pub kept_slices: Option<Range<usize>>,
    /// The part of the geometry's volume that is given back.
    pub cutout: Option<Cutout>,
    /// Whether the result is the plate unbent. Z then counts from its middle surface.
    pub flatten: bool,
    /// Whether the unbent plate is wanted beside the result.
    pub needs_unbent: bool,
    /// Whether the solver may work on a larger detector and volume where the scan calls for it.
    pub pad: bool,
    /// The weight of the total variation, at least 0. `None` takes it from the noise.
    pub alpha: Option<f64>,
    /// The factor on an α that is not given.
    pub smoothing: f64,
    /// Exactly this many outer iterations. `None` runs until converged.
    pub iterations: Option<usize>,
    /// CG steps per outer iteration. `None` is one fixed step where that suits the scan, and otherwise 2, or 4
    /// without the preconditioner.
    pub inner: Option<usize>,
    pub pipeline: Pipeline,
    /// `false` is the plain solver of the mLR paper.
    pub preconditioner: bool,
    pub model: ModelChoice,
    /// The factor on differences along z. `None` suits it to the scan.
    pub z_weight: Option<f64>,
    /// Whether the local model spares large steps. `None` suits it to the scan.
    pub spares_edges: Option<bool>,
    /// Whether the worker will be given a memo, which only the exact model uses.
    pub memoized: bool,
    /// The longest side of the local model's tiles. `None` suits it to the slab.
    pub tile_side: Option<usize>,
    /// That of a cone beam, with the shape that is wanted in the sample's own frame.
    pub perspective: Option<(Perspective, Shape)>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Tv,
            pad: true,
            alpha: None,
            smoothing: 1.0,
            iterations: None,
            inner: None,
            pipeline: Pipeline::default(),
            preconditioner: true,
            slab: SlabChoice::None,
            slab_only: false,
            kept_slices: None,
            cutout: None,
            flatten: false,
            needs_unbent: false,
            model: ModelChoice::Exact,
            z_weight: None,
            spares_edges: None,
            memoized: false,
            tile_side: None,
            perspective: None,
        }
    }
}

impl Options {
    /// For a cone beam, if there is a perspective. The solver then works on the geometry that is returned.
    pub fn in_perspective(
        mut self,
        perspective: Option<Perspective>,
        asked: &Geometry,
    ) -> Result<(Self, Geometry)> {
        let Some(perspective) = perspective else { return Ok((self, asked.clone())) };
        if let SlabChoice::Within(slices) | SlabChoice::Given(slices) = &mut self.slab {
            *slices = perspective.solved_slices(slices);
        }
        self.perspective = Some((perspective, asked.shape()));
        Ok((self, crate::cone_volume::covering(asked, perspective)?))
    }

    /// Whether only the slab is solved, once it is known. Flags that ask for the paper's solver get all the slices.
    pub(crate) fn keeps_to_slab(&self) -> bool {
        let is_as_in_paper = !self.pad || self.inner.is_some() || !self.preconditioner;
        self.asks_for_slab() || (self.slab == SlabChoice::Auto && !is_as_in_paper)
    }

    pub(crate) fn asks_for_slab(&self) -> bool {
        self.slab_only || self.slab.bounds().is_some()
    }

    /// A flag that only the exact model can follow, if one was given.
    pub(crate) fn flag_of_exact_model(&self) -> Option<&'static str> {
        let flags = [
            (!self.pad, "--pad none"),
            (self.inner.is_some(), "--inner"),
            (!self.preconditioner, "--preconditioner off"),
            (self.pipeline != Pipeline::default(), "--pipeline"),
            (self.memoized, "--memo"),
        ];
        flags.into_iter().find(|(given, _)| *given).map(|(_, flag)| flag)
    }

    /// Whether finding the sample could make the job smaller than the exact model of the whole view.
    pub fn may_shrink(&self) -> bool {
        let may_be_thin = self.slab.is_searched_for() && self.keeps_to_slab();
        let may_be_local = match self.model {
            ModelChoice::Exact => false,
            ModelChoice::Local => true,
            ModelChoice::Auto => self.flag_of_exact_model().is_none(),
        };
        let is_part = self.slab_only || self.cutout.is_some() || self.flatten;
        is_part || (self.method == Method::Tv && (may_be_thin || may_be_local))
    }
}
