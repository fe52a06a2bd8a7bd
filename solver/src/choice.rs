//! Which model a scan gets, and why.

use lamino_compute_worker::{Error, Pipeline, Result, Worker};
use lamino_fourier::Geometry;

use crate::fbp::is_full_turn;
use crate::options::{Model, Options};
use crate::slab::Slab;
use crate::survey::Survey;

/// With fewer views per detector column than this, their gaps matter, which only the exact model knows.
const FEWEST_VIEWS_PER_COLUMN: f64 = 0.35;

/// Below this tilt in degrees, a ray runs too far along the plate for its level to be known.
pub(crate) const LEAST_TILT: f64 = 5.0;

/// An edge of a view with less than this share of the plate's usual shadow has air in it.
pub(crate) const FAINTEST_EDGE: f64 = 0.5;

/// The exact or the local model, and the reason in words.
pub(crate) fn choose_model(
    worker: &Worker,
    geometry: &Geometry,
    options: &Options,
    survey: &Survey,
    slab: Option<&Slab>,
) -> Result<(Model, String)> {
    let against_local = against_settings(worker, options).or_else(|| against_scan(geometry, survey, slab));
    Ok(match (options.model, against_local) {
        (Model::Exact, _) => (Model::Exact, "it was asked for".into()),
        (Model::Local, _) if !is_full_turn(geometry) => {
            let problem = "--model local needs views all around a full turn; use --model exact";
            return Err(Error::Unusable(problem.into()));
        }
        (Model::Local, _) => (Model::Local, "it was asked for".into()),
        (Model::Auto, Some(reason)) => (Model::Exact, reason),
        (Model::Auto, None) => {
            (Model::Local, "the sample is a plate wider than the view, seen over a full turn".into())
        }
    })
}

/// Whether the settings leave the local model open.
pub(crate) fn may_be_local(worker: &Worker, options: &Options) -> bool {
    match options.model {
        Model::Exact => false,
        Model::Local => true,
        Model::Auto => against_settings(worker, options).is_none(),
    }
}

fn against_settings(worker: &Worker, options: &Options) -> Option<String> {
    let flags = [
        (!options.pad, "--pad none"),
        (options.inner.is_some(), "--inner"),
        (!options.preconditioner, "--preconditioner off"),
        (options.pipeline != Pipeline::default(), "--pipeline"),
        (options.memoized || worker.memo().is_some(), "--memo"),
    ];
    flags.into_iter().find(|(given, _)| *given).map(|(_, flag)| format!("{flag} belongs to it"))
}

/// Why the local model would be worse on this scan, if it would.
pub(crate) fn against_scan(geometry: &Geometry, survey: &Survey, slab: Option<&Slab>) -> Option<String> {
    let [views, _, columns] = geometry.views_dim();
    if !survey.overhangs(geometry) {
        return Some("the sample fits in the view".into());
    }
    if geometry.tilt().to_degrees().abs() < LEAST_TILT {
        return Some(format!("the tilt is under {LEAST_TILT}°"));
    }
    if !is_full_turn(geometry) {
        return Some("the views do not cover a full turn".into());
    }
    if (views as f64) < FEWEST_VIEWS_PER_COLUMN * columns as f64 {
        return Some(format!("{views} views are few for {columns} columns"));
    }
    if (geometry.axis() - (columns / 2) as f64).abs() > 0.15 * columns as f64 {
        return Some("the axis is far from the middle of the detector".into());
    }
    let Some(slab) = slab else { return Some("the sample is not known to lie in a slab".into()) };
    let shadow = survey.shadow_at(geometry, slab.middle());
    // A plate of little attenuation, as phase contrast shows it, has no shadow by which to see its edges.
    let is_dense = shadow.mean > 0.3 * survey.level;
    (is_dense && shadow.faintest_edge < FAINTEST_EDGE * shadow.mean)
        .then(|| "an edge of the sample comes into the view".into())
}
