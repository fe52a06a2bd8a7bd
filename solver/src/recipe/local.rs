//! What the local model solves: its tiles, their air, and its weights.

use std::ops::Range;

use lamino_findings::{Sample, Slab, Weights};
use lamino_fourier::Geometry;
use lamino_fourier::vector::WIDEST;

use super::parts::{Grid, ModelRecipe, Recipe, Regularisation, as_printed};
use super::scheme::Scheme;
use super::tiling::{Tiling, quick_length};
use crate::options::Options;
use crate::placement::part_under_cutout;

/// The usual α in units of the noise times the root of the views.
const ALPHA: f64 = 1.04;

/// A large α converges sooner with a larger ρ. In units of the views, ρ is this times the noise's share of the level,
/// within these limits.
const RHO_OF_NOISE: f64 = 24.0;
const RHO: [f64; 2] = [1.4, 3.0];

/// From so many voxels on, a guide has enough slices to tell a plate's layers apart. A thicker plate with the same
/// shadow also has fainter voxels, so the threshold α/ρ must fall.
const THICK: f64 = 100.0;

/// The share of their level to which even noiseless views can be fitted.
const MISFIT: f64 = 0.002;

/// More than this gains little contrast, and makes the iterations swing.
const SPARING: f64 = 0.5;

/// It undoes a blur of about a third of a voxel.
const SHARPENING: f64 = 0.07;

pub(super) fn local_recipe(asked: &Geometry, options: &Options, sample: &Sample) -> Recipe {
    let slab = sample.slab.clone().unwrap_or_else(|| Slab::filling(asked.slices()));
    let tiling = tiling_of(asked, options, &slab);
    let sides = [tiling.y.side, tiling.x.side];
    let filled: Vec<_> = (0..tiling.count()).map(|tile| slab.slices_over(tiling.ends(tile))).collect();
    let thickness = filled.iter().map(Range::len).max().expect("there are tiles");
    // The air gives the cone room to fill. A guide has done that for the broad features already.
    let least_air = match tiling.needs_guide(asked.columns()) {
        true => (thickness / 8).clamp(4, 16),
        false => slab.thickness() as usize / 2 + 2,
    };
    let depth = quick_length(thickness + 2 * least_air, WIDEST);
    let air = (depth - thickness) / 2;
    let firsts: Vec<_> =
        filled.iter().map(|slices| slices.start - ((depth - slices.len()) / 2) as isize).collect();
    let lowest = *firsts.iter().min().expect("there are tiles");
    let rises = firsts.iter().map(|first| (first - lowest) as usize).collect();
    let grid = Grid { margin: [0, 0], slices: lowest..lowest + depth as isize, sides };

    let mut weights = sample.weights.unwrap_or(Weights::USUAL);
    weights.smoothing *= options.smoothing;
    weights.z_weight = options.z_weight.unwrap_or(weights.z_weight);
    weights.spares_edges = options.spares_edges.unwrap_or(weights.spares_edges);
    let mut regularisation = local_regularisation(asked, sample, weights);
    regularisation.alpha = options.alpha.unwrap_or(regularisation.alpha);
    let has_fine_guide = tiling.needs_guide(asked.columns()) && slab.thickness() > THICK;
    let scheme = if has_fine_guide { Scheme::GUIDED } else { Scheme::LOCAL };
    let scheme = scheme.with_count(options.iterations);
    Recipe { model: ModelRecipe::Local { tiling, rises, air }, grid, regularisation, scheme }
}

/// A cutout is solved alone if the whole plate would have tiles too. A guide then stands in for its surroundings.
fn tiling_of(asked: &Geometry, options: &Options, slab: &Slab) -> Tiling {
    let of = |volume: &Geometry| {
        let sides = [volume.shape().y, volume.shape().x];
        let around_axis = Tiling::new(sides, asked.columns(), slab.thickness() as usize, options.tile_side);
        Tiling { centre: volume.centre(), ..around_axis }
    };
    let whole = of(asked);
    let part = part_under_cutout(asked, options, slab).map(|part| of(&part));
    part.filter(|part| whole.count() > 1 && part.needs_guide(asked.columns())).unwrap_or(whole)
}

/// For any piece of the plate that is made from these views.
pub fn local_regularisation(geometry: &Geometry, sample: &Sample, weights: Weights) -> Regularisation {
    let views = geometry.angles().len() as f64;
    let usual_alpha = ALPHA * sample.noise.deviation.hypot(MISFIT * sample.shadow.level) * views.sqrt();
    let noise_share = sample.noise.deviation / sample.shadow.level.max(f64::MIN_POSITIVE);
    let thickness = sample.slab.as_ref().map_or(0.0, Slab::thickness);
    Regularisation {
        alpha: as_printed(weights.smoothing * usual_alpha),
        rho: (RHO_OF_NOISE * noise_share).clamp(RHO[0], RHO[1]) * views * (thickness / THICK).max(1.0).sqrt(),
        z_weight: weights.z_weight,
        sparing: if weights.spares_edges { SPARING } else { 0.0 },
        sharpening: SHARPENING,
        sample_slices: None,
    }
}
