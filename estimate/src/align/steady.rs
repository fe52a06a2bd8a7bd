//! The tilt and the axis of views that are taken to be level and steady.

use lamino_scan::LineIntegrals;
use serde::{Deserialize, Serialize};

use super::comparing::small_thumbnail;
use super::left_out::error_of_steady;
use super::motion::Unknowns;
use super::search::{Match, Tilt, align, blur_between};
use crate::error::Result;

/// An axis or a tilt that moves a typical voxel by less than this many pixels is not worth leaving the plain one for.
const NEGLIGIBLE: f64 = 0.05;

/// The other sense must leave less than this share of the error in left-out views.
const CLEARLY: f64 = 0.9;

/// A thumbnail cannot confirm so fine an axis as the search finds. It only rules out one that predicts this much worse.
const NO_WORSE: f64 = 1.05;

/// Degrees and raw columns. A tilt has the sign that suits the angles as they are.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SteadyPose {
    /// What the views prefer, whatever is known.
    pub preferred: Match,
    /// What is taken: a known value, a found one, or else the plain choice.
    pub tilt: f64,
    pub axis: f64,
}

/// What is found replaces the prior tilt, its sense and the middle of the detector only if left-out views agree.
pub fn find_steady_pose(scan: &mut LineIntegrals, unknowns: Unknowns) -> Result<SteadyPose> {
    let searched = match unknowns.tilt {
        Tilt::Known(tilt) => Tilt::Nominal(tilt),
        other => other,
    };
    let mut preferred = align(scan, searched)?;
    let pixels = scan.selection().pixels().clone();
    let columns = scan.selection().dim()[2];
    let plain_axis = unknowns.axis.unwrap_or(scan.selection().middle_in_use());
    let mut thumbnail = None;
    // Whether the first pose leaves less than a share of the second's error. A scan may be too small to object.
    let mut beats = |poses: [(f64, f64); 2], share: f64| -> Result<bool> {
        if thumbnail.is_none() {
            thumbnail = small_thumbnail(scan)?;
        }
        let Some(thumbnail) = &thumbnail else { return Ok(true) };
        let [new, old] =
            poses.map(|(tilt, axis)| error_of_steady(thumbnail, tilt, pixels.prepared_column(axis)));
        Ok(new < share * old)
    };

    let is_off = |axis: &f64| (axis - plain_axis).abs() > NEGLIGIBLE * pixels.bin() as f64;
    if let Some(axis) = preferred.alignment.decided_axis().filter(is_off) {
        let tilt = preferred.alignment.tilt;
        // The tilt was found together with that axis.
        if !beats([(tilt, axis), (tilt, plain_axis)], NO_WORSE)? {
            preferred.alignment.axis_confidence = 0.0;
            preferred.alignment.tilt_confidence = 0.0;
        }
    }
    let found = preferred.alignment;
    let best_axis = found.decided_axis().filter(is_off).unwrap_or(plain_axis);
    let mut tilt = unknowns.tilt.prior().unwrap_or(found.tilt);
    if let Some(better) = found.decided_tilt() {
        let is_known = matches!(unknowns.tilt, Tilt::Known(_));
        if (unknowns.sense || !is_known)
            && better * tilt < 0.0
            && better.abs().min(tilt.abs()) > Tilt::LEAST_WITH_SENSE
            && beats([(-tilt, best_axis), (tilt, best_axis)], CLEARLY)?
        {
            tilt = -tilt;
        }
        if !is_known
            && blur_between([better, tilt], columns) > NEGLIGIBLE
            && beats([(better, best_axis), (tilt, best_axis)], 1.0)?
        {
            tilt = better;
        }
    }
    Ok(SteadyPose { preferred, tilt, axis: unknowns.axis.unwrap_or(best_axis) })
}

impl SteadyPose {
    /// The tilt and the axis that the views prefer, as far as they can decide.
    pub fn best(&self) -> (f64, f64) {
        let found = self.preferred.alignment;
        (found.decided_tilt().unwrap_or(self.tilt), found.decided_axis().unwrap_or(self.axis))
    }
}
