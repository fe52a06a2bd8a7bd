//! What the exact model solves: its detector and volume, its weights, and the levels of a wide plate.
//! docs/maths.md gives the reasons for these rules.

use std::ops::Range;

use lamino_compute_worker::{Result, Views};
use lamino_fourier::Geometry;

use crate::admm::{Regularisation, has_free_steps};
use crate::choice::{FAINTEST_EDGE, LEAST_TILT};
use crate::layout::Layout;
use crate::levels::Levels;
use crate::options::{Options, SlabChoice};
use crate::slab::{Bulk, Slab};
use crate::survey::Survey;

/// The weight along z on a slab. The flat faces of layers lie in the cone, and a full weight would thicken them.
const Z_WEIGHT: f64 = 0.35;

pub(crate) struct ExactProblem {
    pub(crate) layout: Layout,
    pub(crate) regularisation: Regularisation,
    /// An even line integral that no finite volume could explain. It is taken out of the views.
    pub(crate) background: f64,
    pub(crate) levels: Option<Levels>,
}

impl ExactProblem {
    pub(crate) fn new(
        geometry: &Geometry,
        options: &Options,
        survey: &Survey,
        slab: Option<&Slab>,
        scan: &mut dyn Views,
    ) -> Result<Self> {
        let full_height = Layout::for_solver(geometry, options.pad.then_some(survey))?;
        let shadow = slab.filter(|_| options.pad).and_then(|slab| even_shadow(geometry, survey, slab));
        let stays_in_view = stays_in_view(geometry, survey);
        // What lies beyond a thin volume casts shadows that it cannot explain, and trying to would ruin it.
        let is_contained = stays_in_view || shadow.is_some() || is_asked_for(options);
        let Some(slab) = slab.filter(|_| keeps_to_slab(options) && is_contained) else {
            let regularisation = regularisation(options, survey, geometry, full_height.overhangs());
            return Ok(Self { layout: full_height, regularisation, background: 0.0, levels: None });
        };

        let bulk = stays_in_view.then(|| Bulk::new(geometry, survey, scan)).transpose()?;
        let sample = match options.slab {
            SlabChoice::Auto if shadow.is_none() => with_bare_faces(slab, bulk.as_ref()),
            _ => slab.slices.clone(),
        };
        let layout = full_height.on_slab(&sample)?;
        let mut regularisation =
            regularisation(options, survey, geometry, layout.overhangs() && shadow.is_none());
        let among_solved = |z: isize| (z - layout.geometry.slices().start).max(0) as usize;
        regularisation.sample_slices = Some(among_solved(sample.start)..among_solved(sample.end));
        if options.alpha.is_none() && options.z_weight.is_none() && is_tilted(geometry) {
            regularisation.z_weight = Z_WEIGHT;
        }
        Ok(Self {
            layout,
            regularisation,
            background: shadow.or(bulk.map(|bulk| bulk.background)).unwrap_or(0.0),
            levels: shadow.map(|shadow| Levels::new(geometry, slab, shadow)),
        })
    }
}

/// Whether only the slab is solved, once it is known. Flags that ask for the paper's solver get all the slices.
pub(crate) fn keeps_to_slab(options: &Options) -> bool {
    let is_as_in_paper = !options.pad || options.inner.is_some() || !options.preconditioner;
    is_asked_for(options)
        || (options.slab == SlabChoice::Auto && !is_as_in_paper && !options.as_in_first_release)
}

fn is_asked_for(options: &Options) -> bool {
    options.slab_only || matches!(options.slab, SlabChoice::Given(_))
}

fn stays_in_view(geometry: &Geometry, survey: &Survey) -> bool {
    !survey.overhangs(geometry) && survey.rows.start > 0 && survey.rows.end < geometry.rows()
}

fn is_tilted(geometry: &Geometry) -> bool {
    geometry.tilt().to_degrees().abs() >= LEAST_TILT
}

/// The mean line integral of a plate whose edges never come into the view.
fn even_shadow(geometry: &Geometry, survey: &Survey, slab: &Slab) -> Option<f64> {
    let shadow = survey.shadow_at(geometry, slab.middle());
    let is_endless = survey.overhangs(geometry) && shadow.faintest_edge > FAINTEST_EDGE * shadow.mean.abs();
    (is_endless && is_tilted(geometry)).then_some(shadow.mean)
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
    known.start - margin..known.end + margin
}

/// `is_guessed` says that the views are continued by a guess, which the volume cannot follow closely.
fn regularisation(
    options: &Options,
    survey: &Survey,
    geometry: &Geometry,
    is_guessed: bool,
) -> Regularisation {
    // The share of their level to which even noiseless views can be fitted.
    let misfit = if is_guessed { 0.05 } else { 0.01 };
    let views = geometry.angles().len() as f64;
    let alpha = options.alpha.unwrap_or(1.5 * survey.noise.hypot(misfit * survey.level) * views.sqrt());
    // The shrinkage threshold α/ρ works best near a half or a third of a typical voxel's value.
    let typical = (survey.level / geometry.columns() as f64).max(f64::MIN_POSITIVE);
    let parts = if has_free_steps(options) { 3.0 } else { 2.0 };
    let rho = (parts * alpha / typical).clamp(0.1 * views, 100.0 * views);
    Regularisation { alpha, rho, z_weight: options.z_weight.unwrap_or(1.0), sample_slices: None }
}
