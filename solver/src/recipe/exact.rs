//! What the exact model solves: its detector and volume, its weights, and the levels of a wide plate.
//! docs/maths.md gives the reasons for these rules.

use std::ops::Range;

use lamino_findings::{Bulk, Sample, Slab};
use lamino_fourier::{Geometry, GeometryError};

use super::parts::{Grid, ModelRecipe, Recipe, Regularisation, as_printed};
use super::scheme::{Preconditioner, Scheme};
use crate::layout::Layout;
use crate::options::{Options, SlabChoice};

/// The weight along z on a slab, times the tangent of the tilt, and its limits. The flat faces of layers lie in the
/// cone, and a full weight would thicken them the more the wider that is.
const Z_WEIGHT: f64 = 0.08;
const Z_WEIGHTS: [f64; 2] = [0.17, 0.35];

/// An endless plate is solved without what is broader than a blur of this share of the view.
const BROAD: f64 = 0.17;

/// However narrow a sample is, it lowers ρ by no more than this.
const LEAST_FACTOR: f64 = 0.5;

/// Where the plain solver's balancing of ρ starts.
const PLAIN_RHO: f64 = 0.5;

/// Below this tilt in degrees, a ray runs too far along the plate for its level to be known.
pub(super) const LEAST_TILT: f64 = 5.0;

pub(crate) fn exact_recipe(
    geometry: &Geometry,
    options: &Options,
    sample: &Sample,
) -> Result<Recipe, GeometryError> {
    let mut layout = Layout::for_solver(geometry, options.pad.then_some(&sample.shadow))?;
    let is_endless = options.pad && sample.shadow.overhangs(geometry) && is_tilted(geometry);
    // What lies beyond a thin volume casts shadows that it cannot explain, and trying to would ruin it.
    let is_contained = sample.shadow.stays_in_view(geometry) || is_endless || options.asks_for_slab();
    let slab = sample.slab.as_ref().filter(|_| options.keeps_to_slab() && is_contained);
    let is_endless_plate = slab.is_some() && is_endless;

    let mut filled = None;
    let mut background = 0.0;
    if let Some(slab) = slab {
        let slices = match options.slab {
            SlabChoice::Auto | SlabChoice::Within(_) if !is_endless => {
                with_bare_faces(slab, sample.bulk.as_ref())
            }
            _ => slab.slices.clone(),
        };
        layout = layout.on_slab(&slices)?;
        filled = Some(slices);
        background = match &sample.bulk {
            _ if is_endless => sample.band.mean,
            Some(bulk) => bulk.background,
            None => 0.0,
        };
    } else if Scheme::asked_for(options).is_none() {
        layout = layout.with_quick_sides()?;
    }

    let grid = Grid::of(&layout);
    let scheme =
        Scheme::asked_for(options).unwrap_or_else(|| Scheme::suited_to(&layout.geometry, slab.is_some()));
    let is_guessed = layout.overhangs() && !is_endless_plate;
    let alpha =
        options.alpha.unwrap_or_else(|| as_printed(options.smoothing * alpha(geometry, sample, is_guessed)));
    let has_flat_faces = slab.is_some() && is_tilted(geometry);
    let regularisation = Regularisation {
        alpha,
        rho: rho(geometry, sample, alpha, &scheme, slab.is_some()),
        z_weight: options.z_weight.unwrap_or(if has_flat_faces { z_weight(geometry) } else { 1.0 }),
        sparing: 0.0,
        sharpening: 0.0,
        sample_slices: filled.map(|slices| grid.places_of(&slices)),
    };
    Ok(Recipe {
        model: ModelRecipe::Exact {
            background,
            broad_from: is_endless_plate.then_some(BROAD * geometry.columns() as f64),
            is_endless_plate,
        },
        grid,
        regularisation,
        scheme: scheme.with_count(options.iterations),
    })
}

fn z_weight(geometry: &Geometry) -> f64 {
    let weight = (Z_WEIGHT / geometry.tilt().tan().abs()).clamp(Z_WEIGHTS[0], Z_WEIGHTS[1]);
    (100.0 * weight).round() / 100.0
}

pub(crate) fn is_tilted(geometry: &Geometry) -> bool {
    geometry.tilt().to_degrees().abs() >= LEAST_TILT
}

/// A slab is found by its detail, so it may lack the bare faces of a board. The volume must explain those too.
fn with_bare_faces(slab: &Slab, bulk: Option<&Bulk>) -> Range<isize> {
    let found = &slab.slices;
    let (known, doubt) = match bulk.and_then(|bulk| bulk.slices.as_ref()) {
        Some(bulk) => (found.start.min(bulk.start)..found.end.max(bulk.end), 0.04),
        None => (found.clone(), 0.2),
    };
    // A soft surface has a tail of some voxels, however thin the sample.
    let margin = (doubt * known.len() as f64).round().max(2.0) as isize;
    let widened = known.start - margin..known.end + margin;
    let bounds = slab.bounds.as_ref().unwrap_or(&widened);
    widened.start.max(bounds.start)..widened.end.min(bounds.end)
}

/// `is_guessed` says that the views are continued by a guess, which the volume cannot follow closely.
fn alpha(geometry: &Geometry, sample: &Sample, is_guessed: bool) -> f64 {
    // The share of their level to which even noiseless views can be fitted.
    let misfit = if is_guessed { 0.05 } else { 0.01 };
    let views = geometry.angles().len() as f64;
    // This model weighs all frequencies alike, so noise that rises toward the finest must be allowed for.
    let noise = sample.noise.deviation * sample.noise.share_at(0.35).max(1.0);
    1.5 * noise.hypot(misfit * sample.shadow.level) * views.sqrt()
}

/// A narrow sample has larger voxels than its shadow's level suggests, and noise calls for a lower threshold.
fn factor_on_slab(geometry: &Geometry, sample: &Sample) -> f64 {
    let area = (sample.shadow.columns.len() as f64 / geometry.columns() as f64).powi(2);
    let noise_share = area * sample.noise.deviation / sample.shadow.level.max(f64::MIN_POSITIVE);
    (area * (1.0 + 12.0 * noise_share.min(0.4).powi(2))).max(LEAST_FACTOR)
}

/// The shrinkage threshold α/ρ works best near a half or a third of a typical voxel's value.
fn rho(geometry: &Geometry, sample: &Sample, alpha: f64, scheme: &Scheme, is_on_slab: bool) -> f64 {
    let parts = match scheme.preconditioner {
        Preconditioner::None => return PLAIN_RHO,
        Preconditioner::Cosines => 2.0,
        Preconditioner::Sines if is_on_slab => 3.0 * factor_on_slab(geometry, sample),
        Preconditioner::Sines => 3.0,
    };
    let typical = (sample.shadow.level / geometry.columns() as f64).max(f64::MIN_POSITIVE);
    let views = geometry.angles().len() as f64;
    (parts * alpha / typical).clamp(0.1 * views, 100.0 * views)
}
