//! The parts of a recipe.

use std::ops::Range;

use lamino_fourier::{Geometry, GeometryError, Shape};
use serde::{Deserialize, Serialize};

use super::scheme::Scheme;
use super::tiling::Tiling;
use crate::layout::Layout;
use crate::options::ModelChoice;

/// All that the solver decides before it starts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    pub model: ModelRecipe,
    pub grid: Grid,
    pub regularisation: Regularisation,
    pub scheme: Scheme,
}

/// A model, with what only that model needs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ModelRecipe {
    /// The projector as it is.
    Exact {
        /// An even line integral that no finite volume could explain. It is taken out of the views.
        background: f64,
        /// What is broader than a blur of so many voxels is taken out too.
        #[serde(default)]
        broad_from: Option<f64>,
        /// Whether the sample is a plate that leaves the view, which gets its levels back in the end.
        is_endless_plate: bool,
    },
    /// The projector as a filter, tile by tile.
    Local {
        /// How the rows and columns are cut.
        tiling: Tiling,
        /// The slices by which each tile lies above those of the grid. A level plate lists none.
        #[serde(default)]
        rises: Vec<usize>,
        /// The slices of air that a tile has on each side of the sample. With 0, it keeps only the sample's.
        #[serde(default)]
        air: usize,
    },
}

impl ModelRecipe {
    /// The value of `--model` that asks for it.
    pub fn choice(&self) -> ModelChoice {
        match self {
            Self::Exact { .. } => ModelChoice::Exact,
            Self::Local { .. } => ModelChoice::Local,
        }
    }
}

/// The detector and the volume that are worked on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    /// The rows and the columns that continue the views on each side.
    pub margin: [usize; 2],
    /// The Z of the slices.
    pub slices: Range<isize>,
    /// The rows and the columns of a slice.
    pub sides: [usize; 2],
}

impl Grid {
    pub(super) fn of(layout: &Layout) -> Self {
        let shape = layout.geometry.shape();
        Self { margin: layout.margin, slices: layout.geometry.slices(), sides: [shape.y, shape.x] }
    }

    pub(crate) fn shape(&self) -> Shape {
        Shape::new(self.slices.len(), self.sides[0], self.sides[1])
    }

    /// For the views of the `measured` geometry.
    pub(crate) fn layout(&self, measured: &Geometry) -> Result<Layout, GeometryError> {
        let padded = measured.padded(self.shape(), self.margin[0], self.margin[1])?;
        Ok(Layout {
            geometry: padded.with_slices(self.slices.clone())?,
            margin: self.margin,
            continued: self.margin,
        })
    }

    /// The places among its slices of those with these Z.
    pub fn places_of(&self, slices: &Range<isize>) -> Range<usize> {
        let place = |z: isize| (z - self.slices.start).max(0) as usize;
        place(slices.start)..place(slices.end)
    }

    /// The reverse of [`Self::places_of`].
    pub fn slices_at(&self, places: &Range<usize>) -> Range<isize> {
        self.slices.start + places.start as isize..self.slices.start + places.end as isize
    }
}

/// α as the run prints it, so that the printed number gives the same volume.
pub(super) fn as_printed(alpha: f64) -> f64 {
    format!("{alpha:.3e}").parse().expect("a printed number can be read")
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Regularisation {
    pub alpha: f64,
    /// ADMM's penalty at the start.
    pub rho: f64,
    /// The factor on differences along z.
    pub z_weight: f64,
    /// How much less large steps cost than their size. Total variation has 0.
    #[serde(default)]
    pub sparing: f64,
    /// How strongly the local model undoes the blur of its FBP.
    #[serde(default)]
    pub sharpening: f64,
    /// The places of the slices that hold the sample, if variation is to cost more in the others.
    pub sample_slices: Option<Range<usize>>,
}
