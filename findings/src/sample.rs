//! What the views say of the sample. Lengths count prepared pixels, which are voxels.

use std::ops::Range;

use lamino_fourier::Geometry;
use serde::{Deserialize, Serialize};

use crate::noise::Noise;
use crate::slab::Slab;

/// All that the solver is told of the sample and the noise.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub noise: Noise,
    pub shadow: Shadow,
    /// The slices that hold it, if they were given or found.
    pub slab: Option<Slab>,
    /// The rows that see the middle of the slab, or else of the volume.
    pub band: Band,
    /// Only for a slab whose shadow stays in view.
    pub bulk: Option<Bulk>,
    /// Those that predict left-out views best, once they have been tried.
    pub weights: Option<Weights>,
}

/// The weights of the local model's total variation.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Weights {
    /// The factor on the α that the noise calls for.
    pub smoothing: f64,
    /// The factor on differences along z.
    pub z_weight: f64,
    /// Whether large steps cost less than their size, so that they keep their contrast.
    pub spares_edges: bool,
}

impl Weights {
    /// They stand unless others predict left-out views clearly better. They suit boards and textures together.
    pub const USUAL: Self = Self { smoothing: 1.0, z_weight: 0.15, spares_edges: false };

    fn is_sound(&self) -> bool {
        [self.smoothing, self.z_weight].iter().all(|weight| (1e-3..1e3).contains(weight))
    }
}

/// The line integrals of whole views.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Shadow {
    /// The rows and columns that the sample shades in any view.
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    /// The root mean square of the line integrals.
    pub level: f64,
    /// The mean over the views of the sum of their line integrals.
    pub total: f64,
}

/// The line integrals in a band of rows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Band {
    /// Over all views.
    pub mean: f64,
}

/// What the spread of the shadow says. Unlike the slab, it sees parts that have no detail.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bulk {
    /// The slices of an even plate with the sample's mean Z and spread of Z, unless its shadow is too faint to tell.
    pub slices: Option<Range<isize>>,
    /// The line integral through the air around it, which a flat that has drifted moves away from zero.
    pub background: f64,
}

impl Sample {
    /// One that leaves the view on every side. It stands in for a sample whose views have not been read.
    pub fn wider_than_view(geometry: &Geometry) -> Self {
        Self {
            noise: Noise::white(0.0),
            shadow: Shadow {
                rows: 0..geometry.rows(),
                columns: 0..geometry.columns(),
                level: 1.0,
                total: 0.0,
            },
            slab: None,
            band: Band { mean: 0.0 },
            bulk: None,
            weights: None,
        }
    }

    /// Whether it can be of these views. Findings that come from a file may have been edited.
    pub fn fits(&self, geometry: &Geometry) -> bool {
        let is_within = |shaded: &Range<usize>, len: usize| !shaded.is_empty() && shaded.end <= len;
        let bulk = self.bulk.as_ref().and_then(|bulk| bulk.slices.as_ref());
        is_within(&self.shadow.rows, geometry.rows())
            && is_within(&self.shadow.columns, geometry.columns())
            && self.noise.is_sound()
            && self.weights.as_ref().is_none_or(Weights::is_sound)
            && self.shadow.level >= 0.0
            && self.slab.as_ref().is_none_or(Slab::is_sound)
            && bulk.is_none_or(Slab::could_fill)
    }
}

impl Shadow {
    /// Whether it reaches the left or the right side of the view.
    pub fn overhangs(&self, geometry: &Geometry) -> bool {
        self.columns.start == 0 || self.columns.end == geometry.columns()
    }

    pub fn stays_in_view(&self, geometry: &Geometry) -> bool {
        !self.overhangs(geometry) && self.rows.start > 0 && self.rows.end < geometry.rows()
    }
}
