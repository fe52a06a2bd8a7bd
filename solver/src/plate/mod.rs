//! The local model, for a plate that is far wider than the view. docs/plates.md gives the method.
//!
//! The plate is cut into tiles. Each is back-projected, and solved by itself with the ADMM loop.

mod coarse;
mod dealer;
mod guide;
mod memory;
mod miniature;
mod mosaic;
mod recall;
mod response;
mod run;
mod stream;
mod tally;
mod tile;
mod tiling;

use std::ops::Range;

use lamino_fourier::vector::WIDEST;
use lamino_fourier::{Geometry, GeometryError, Shape};
use ndarray::{ArrayView3, Axis};

use crate::admm::Regularisation;
use crate::levels;
use crate::options::Options;
use crate::slab::Slab;
use crate::survey::Survey;
pub(crate) use coarse::{Coarse, Overview};
pub(crate) use dealer::OwnTiles;
pub use dealer::{TileAnswer, TileDealer, TileRequest};
use guide::Guide;
pub(crate) use memory::TileNeeds;
pub use memory::TileSchedule;
pub(crate) use mosaic::Mosaic;
pub(crate) use run::{TileSupply, deal};
use stream::ViewStream;
pub(crate) use stream::binned;
use tiling::{Tiling, quick_length};

/// What ADMM holds: `u`, the gradient, the field, the cosine coefficients and half a volume of eigenvalues.
const SOLVER_VOLUMES: f64 = 6.5;

/// α in units of the noise times the root of the views, ρ in units of the views, and the weight along z.
/// They are tuned on boards and textured sections together; docs/plates.md has the reasons.
const ALPHA: f64 = 1.1;
const RHO: f64 = 1.4;
const Z_WEIGHT: f64 = 0.15;

/// The share of their level to which even noiseless views can be fitted.
const MISFIT: f64 = 0.002;

/// Few, since the plate's rim may be seen only by the last rows.
const FADING_ROWS: f64 = 2.0;

/// A plate whose tiles and weights are settled.
#[derive(Clone, Debug)]
pub(crate) struct Plate {
    /// The rows and columns that were asked for, and the slices of a tile.
    geometry: Geometry,
    slab: Slab,
    tiling: Tiling,
    guide: Option<Guide>,
    overhangs: bool,
    /// The mean over the plate of the sum along z, which is all that the views say of its level.
    column_sum: f64,
    iterations: Option<usize>,
    pub(crate) regularisation: Regularisation,
}

impl Plate {
    pub(crate) fn new(
        asked: &Geometry,
        options: &Options,
        survey: &Survey,
        slab: Slab,
        overview: Coarse,
    ) -> Result<Self, GeometryError> {
        let shape = asked.shape();
        let thickness = slab.slices.len();
        let tiling = Tiling::new([shape.y, shape.x], asked.columns(), thickness, options.tile_side);
        let is_whole = tiling.count() == 1 && shape.y.min(shape.x) >= asked.columns() * 3 / 4;
        // Knowing the air fills much of the cone. A guide has done that for the broad features already.
        let air = if is_whole { thickness / 2 + 2 } else { (thickness / 8).clamp(4, 24) };
        let depth = quick_length(thickness + 2 * air, WIDEST);
        let below = (depth - thickness) / 2;
        let first = slab.slices.start - below as isize;

        let views = asked.angles().len() as f64;
        let usual_z_weight = if options.alpha.is_some() { 1.0 } else { Z_WEIGHT };
        let alpha = options.alpha.unwrap_or(ALPHA * survey.noise.hypot(MISFIT * survey.level) * views.sqrt());
        let regularisation = Regularisation {
            alpha,
            rho: RHO * views,
            z_weight: options.z_weight.unwrap_or(usual_z_weight),
            sample_slices: Some(below..below + thickness),
        };
        let overhangs = survey.overhangs(asked);
        let column_sum = match overhangs {
            true => survey.shadow_at(asked, slab.middle()).mean * asked.tilt().sin().abs(),
            false => survey.total / (shape.y * shape.x) as f64,
        };
        Ok(Self {
            geometry: asked.with_slices(first..first + depth as isize)?,
            guide: (!is_whole).then(|| Guide::new(overview, &slab)),
            slab,
            tiling,
            overhangs,
            column_sum,
            iterations: options.iterations,
            regularisation,
        })
    }

    /// All that the tiles cover.
    pub(crate) fn solved(&self) -> Result<Geometry, GeometryError> {
        self.geometry.padded(
            Shape::new(self.tile_shape().z, self.tiling.y.span(), self.tiling.x.span()),
            0,
            0,
        )
    }

    pub(crate) fn tiles(&self) -> usize {
        self.tiling.count()
    }

    pub(crate) fn thickness(&self) -> f64 {
        self.slab.thickness()
    }

    /// What finished tiles must share with the plate, beyond the solved volume.
    pub(crate) fn identity(&self) -> Vec<f64> {
        let asked = self.geometry.shape();
        let sides =
            [asked.y, asked.x, self.tiling.y.len, self.tiling.x.len, self.tiles()].map(|side| side as f64);
        sides.into_iter().chain([self.slab.slices.start as f64, self.slab.slices.end as f64]).collect()
    }

    pub(crate) fn tile_shape(&self) -> Shape {
        Shape::new(self.geometry.shape().z, self.tiling.y.len, self.tiling.x.len)
    }

    /// The slices of a tile that hold the sample.
    fn sample_slices(&self) -> Range<usize> {
        self.regularisation.sample_slices.clone().expect("a plate has air")
    }

    fn stream(&self) -> ViewStream {
        let radius = (self.tiling.y.span() as f64).hypot(self.tiling.x.span() as f64) / 2.0 + 2.0;
        ViewStream::new(&self.geometry, self.overhangs, FADING_ROWS, 1, self.geometry.slices(), radius)
            .on_device()
    }
}

/// [`levels::air_levels`] of a volume that is indexed (y, z, x).
fn air_levels(volume: ArrayView3<f32>, sample: &Range<usize>) -> Vec<f32> {
    let mean = |z: usize| {
        let slice = volume.index_axis(Axis(1), z);
        slice.fold(0.0, |sum, &value| sum + f64::from(value)) / slice.len() as f64
    };
    levels::air_levels(volume.len_of(Axis(1)), mean, sample).into_iter().map(|level| level as f32).collect()
}
