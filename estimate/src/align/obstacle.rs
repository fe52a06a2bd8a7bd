//! Finds the shadow of something that is no part of the sample, such as a clamp.

use lamino_findings::Masks;
use lamino_scan::LineIntegrals;

use super::comparing::{RUINED, small_thumbnail, unexplained};
use super::left_out::predict;
use super::motion::Unknowns;
use super::steady::{SteadyPose, find_steady_pose};
use crate::error::Result;
use crate::miniature::Placement;
use crate::statistics::{mean, spread};
use crate::thumbnail::Thumbnail;

const VIEWS: usize = 16;

/// The dark pixels are a class of their own if they lie so many of the others' standard deviations from them.
const APART: f32 = 3.5;

/// The share of the views that may be hidden.
const HIDDEN: std::ops::Range<f32> = 0.005..0.45;

/// Masking it must leave less than this share of the error in left-out views.
const FAR_LESS: f64 = 0.5;

/// The line integral above which the views are hidden, and their pose without those parts. The views are left as they are.
pub fn find_obstacle(
    scan: &mut LineIntegrals,
    unknowns: Unknowns,
    (masks, pose): (Masks, &SteadyPose),
) -> Result<Option<(f32, SteadyPose)>> {
    let Some(bin) = Thumbnail::bin_for(scan.selection().dim(), scan.selection().dim()[2].div_ceil(128))
    else {
        return Ok(None);
    };
    let values = Thumbnail::read(scan, VIEWS, bin)?.views.into_iter().flatten().collect();
    let Some(darkest) = below_dark_class(values) else { return Ok(None) };
    let as_they_are = error_of(scan, pose)?;
    if as_they_are < RUINED {
        return Ok(None);
    }
    scan.use_masks(Masks { hidden_above: Some(darkest), ..masks })?;
    let masked = find_steady_pose(scan, unknowns)?;
    let error = if masked.preferred.alignment.is_sure() { error_of(scan, &masked)? } else { f64::MAX };
    scan.use_masks(masks)?;
    // A dense part of the sample fits once the pose is right, and an obstacle never does.
    let is_obstacle = error < FAR_LESS * as_they_are && error < FAR_LESS * error_of(scan, &masked)?;
    Ok(is_obstacle.then_some((darkest, masked)))
}

/// The share of left-out views that is neither predicted nor noise.
pub(super) fn error_of(scan: &mut LineIntegrals, pose: &SteadyPose) -> Result<f64> {
    let Some(thumbnail) = small_thumbnail(scan)? else { return Ok(0.0) };
    let (tilt, axis) = pose.best();
    let placement = Placement::steady(&thumbnail, tilt, scan.selection().pixels().prepared_column(axis));
    Ok(unexplained(predict(&thumbnail, placement).0))
}

/// Otsu's threshold, if it parts a dark minority from pixels that show a sample too.
fn below_dark_class(mut values: Vec<f32>) -> Option<f32> {
    values.sort_by(f32::total_cmp);
    let count = values.len();
    let total: f64 = values.iter().copied().map(f64::from).sum();
    let mut sum = 0.0;
    let mut best = (0.0, 0);
    for (light, &value) in (1..count).zip(&values) {
        sum += f64::from(value);
        let between = (light * (count - light)) as f64
            * (sum / light as f64 - (total - sum) / (count - light) as f64).powi(2);
        if between > best.0 {
            best = (between, light);
        }
    }
    let (light, dark) = values.split_at(Some(best.1).filter(|&light| light > 0)?);
    let step = mean(dark) - mean(light);
    // A shadow has an edge. A slope across the view, such as a cone's, has no gap in its values.
    let at_edge = values.iter().filter(|&&value| (value - dark[0]).abs() < step / 10.0).count();
    let has_gap = at_edge < dark.len() / 5;
    let is_own_class = has_gap && step > APART * spread(light) && mean(light) > spread(light);
    (HIDDEN.contains(&(dark.len() as f32 / count as f32)) && is_own_class).then(|| dark[0])
}
