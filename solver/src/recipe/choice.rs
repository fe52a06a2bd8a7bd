//! Which model a scan gets, and why.

use lamino_compute_worker::{Error, Result};
use lamino_findings::Sample;
use lamino_fourier::Geometry;
use lamino_fourier::angles::Turn;

use super::exact::{LEAST_TILT, exact_recipe, is_tilted};
use super::local::local_recipe;
use super::parts::Recipe;
use crate::options::{ModelChoice, Options};

/// With fewer views per detector column than this, their gaps matter, which only the exact model knows.
const FEWEST_VIEWS_PER_COLUMN: f64 = 0.35;

pub(crate) struct ChosenRecipe {
    pub(crate) recipe: Recipe,
    /// Why it has its model, in words.
    pub(crate) reason: String,
    pub(crate) warning: Option<String>,
}

pub(crate) fn choose(geometry: &Geometry, options: &Options, sample: &Sample) -> Result<ChosenRecipe> {
    let against_scan = against_scan(geometry, sample);
    let against_flags = options.flag_of_exact_model().map(|flag| format!("{flag} belongs to it"));
    let exact =
        |reason| Ok(ChosenRecipe { recipe: exact_recipe(geometry, options, sample)?, reason, warning: None });
    let local = |reason: &str| ChosenRecipe {
        recipe: local_recipe(geometry, options, sample),
        reason: reason.into(),
        warning: against_scan
            .as_ref()
            .map(|reason| format!("the local model does not suit this scan: {reason}; try --model exact")),
    };
    match (options.model, against_flags.or(against_scan.clone())) {
        (ModelChoice::Exact, _) => exact("it was asked for".into()),
        (ModelChoice::Local, _) if !Turn::new(geometry.angles()).is_full() => {
            let problem = "--model local needs views all around a full turn; use --model exact";
            Err(Error::Unusable(problem.into()))
        }
        (ModelChoice::Local, _) => Ok(local("it was asked for")),
        (ModelChoice::Auto, Some(reason)) => exact(reason),
        (ModelChoice::Auto, None) => {
            Ok(local("the sample is a plate wider than the view, seen over a full turn"))
        }
    }
}

/// Why the local model would be worse on this scan, if it would.
fn against_scan(geometry: &Geometry, sample: &Sample) -> Option<String> {
    let [views, _, columns] = geometry.views_dim();
    if !sample.shadow.overhangs(geometry) {
        return Some("the sample fits in the view".into());
    }
    if !is_tilted(geometry) {
        return Some(format!("the tilt is under {LEAST_TILT}°"));
    }
    if !Turn::new(geometry.angles()).is_full() {
        return Some("the views do not cover a full turn".into());
    }
    if (views as f64) < FEWEST_VIEWS_PER_COLUMN * columns as f64 {
        return Some(format!("{views} views are few for {columns} columns"));
    }
    if (geometry.axis() - (columns / 2) as f64).abs() > 0.15 * columns as f64 {
        return Some("the axis is far from the middle of the detector".into());
    }
    sample.slab.is_none().then(|| "the sample is not known to lie in a slab".into())
}
