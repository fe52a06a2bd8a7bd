//! A quick look for roll and motion, which spares most scans the search for them.

use lamino_findings::Alignment;
use lamino_scan::LineIntegrals;
use serde::{Deserialize, Serialize};

use super::check::{POSE, shows_sample};
use super::comparing::{RUINED, small_thumbnail, unexplained};
use super::left_out::predict;
use super::sideways::lies_sideways;
use super::steady::SteadyPose;
use crate::error::Result;
use crate::images::Band;
use crate::miniature::{Fit, Placement};

/// Roll or motion that blurs the volume by less than this many prepared pixels costs less than correcting it does.
pub(super) const SLIGHT: f64 = 0.1;

/// The thumbnail's own errors look like roll and motion of up to so many of its pixels.
const FALSE_ROLL: f64 = 0.04;
const FALSE_MOTION: f64 = 0.02;

/// Chance does not reach so many standard errors.
const SIGNIFICANT: f64 = 4.0;

/// What the views may suffer from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Symptoms {
    pub roll: bool,
    pub motion: bool,
    /// Whether it is too much for the look to measure.
    pub is_lost: bool,
}

/// Reads some views.
pub fn find_symptoms(scan: &mut LineIntegrals, pose: &SteadyPose) -> Result<Symptoms> {
    let Some(thumbnail) = small_thumbnail(scan)? else { return Ok(Symptoms::default()) };
    let (tilt, axis) = pose.best();
    let placement = Placement::steady(&thumbnail, tilt, scan.selection().pixels().prepared_column(axis));
    let mut fit = Fit::new(&thumbnail, placement, Band::FINE);
    fit.improve(POSE, 5);
    let misfit = fit.misfit();
    if !shows_sample(misfit) {
        return Ok(Symptoms::default());
    }
    // Large errors are beyond what the slopes of the views can measure.
    let is_lost = unexplained(misfit) > RUINED || pose.preferred.alignment.axis_confidence < Alignment::SURE;
    // Shifts would only half hide that, and the self-check names it.
    if is_lost
        && !pose.preferred.alignment.is_sure()
        && lies_sideways(&thumbnail, predict(&thumbnail, fit.placement.clone()).0)?
    {
        return Ok(Symptoms::default());
    }
    let bin = thumbnail.bin as f64;
    let lever = scan.selection().dim()[2] as f64 / 3.0;
    let (variance, standard_error) = fit.variance_of_shifts();
    let least_motion = (SLIGHT / bin).max(FALSE_MOTION);
    Ok(Symptoms {
        roll: is_lost || lever * fit.placement.roll.abs() > SLIGHT.max(FALSE_ROLL * bin),
        motion: is_lost || variance > least_motion.powi(2).max(SIGNIFICANT * standard_error),
        is_lost,
    })
}
