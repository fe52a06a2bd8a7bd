//! What the local model solves: its tiles, their air, and its weights.

use lamino_findings::Sample;
use lamino_fourier::Geometry;
use lamino_fourier::vector::WIDEST;

use super::parts::{Grid, ModelRecipe, Recipe, Regularisation};
use super::scheme::Scheme;
use super::tiling::{Tiling, quick_length};
use crate::options::Options;

/// α in units of the noise times the root of the views, ρ in units of the views, and the weight along z.
/// They are tuned on boards and textured sections together; docs/plates.md has the reasons.
const ALPHA: f64 = 1.1;
const RHO: f64 = 1.4;
const Z_WEIGHT: f64 = 0.15;

/// The share of their level to which even noiseless views can be fitted.
const MISFIT: f64 = 0.002;

pub(super) fn local_recipe(asked: &Geometry, options: &Options, sample: &Sample) -> Recipe {
    let filled = sample.slab.as_ref().map_or(asked.slices(), |slab| slab.slices.clone());
    let thickness = filled.len();
    let sides = [asked.shape().y, asked.shape().x];
    let tiling = Tiling::new(sides, asked.columns(), thickness, options.tile_side);
    // Knowing the air fills much of the cone. A guide has done that for the broad features already.
    let air =
        if tiling.needs_guide(asked.columns()) { (thickness / 8).clamp(4, 24) } else { thickness / 2 + 2 };
    let depth = quick_length(thickness + 2 * air, WIDEST);
    let first = filled.start - ((depth - thickness) / 2) as isize;
    let grid = Grid { margin: [0, 0], slices: first..first + depth as isize, sides };

    let views = asked.angles().len() as f64;
    let usual_alpha = ALPHA * sample.noise.deviation.hypot(MISFIT * sample.shadow.level) * views.sqrt();
    let usual_z_weight = if options.alpha.is_some() { 1.0 } else { Z_WEIGHT };
    let regularisation = Regularisation {
        alpha: options.alpha.unwrap_or(usual_alpha),
        rho: RHO * views,
        z_weight: options.z_weight.unwrap_or(usual_z_weight),
        sample_slices: Some(grid.places_of(&filled)),
    };
    let scheme = Scheme::LOCAL.with_count(options.iterations);
    Recipe { model: ModelRecipe::Local { tiling }, grid, regularisation, scheme }
}
