//! The roll and the motion of the views, if left-out views bear them out.

use lamino_findings::{Alignment, Shifts};
use lamino_scan::{LineIntegrals, Selection};
use serde::{Deserialize, Serialize};

use super::comparing::{FAR_BETTER, RUINED, unexplained};
use super::left_out::predict;
use super::motion::{Unknowns, register};
use super::search::{Match, Tilt, align};
use super::shifts::{centre_shifts, size_of_shifts};
use super::steady::SteadyPose;
use super::symptoms::SLIGHT;
use crate::error::Result;
use crate::miniature::{Misfit, Placement};
use crate::statistics::rounded;
use crate::thumbnail::Thumbnail;

/// A correction must leave less than this share of the error in left-out views.
const BETTER: f64 = 0.98;

/// Slight shifts change the agreement of the views by less than chance does, which leaves this share of it.
const AS_WELL: f64 = 0.98;

/// A prediction brings noise of its own, so its error has this many times the power of a view's.
const NOISE_IN_PREDICTIONS: f64 = 1.6;

/// With more than this share of left-out views unexplained, a placement is not believed.
const HOPELESS: f64 = 0.5;

/// A mean shift across the detector of less than this many pixels is left to the axis that was given.
const AXIS_TOLERANCE: f64 = 0.25;

/// Raw pixels and degrees. The tilt has the sign that suits the angles as they are.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UnsteadyPose {
    pub pose: SteadyPose,
    /// The whole turn that levels the views.
    pub roll: f64,
    /// All that they are put back by, with any shifts that were in use already. Views that are not in use get no more.
    pub shifts: Option<Shifts>,
}

/// `None` if the views are better left as they are, which is how it leaves them.
/// Once left-out views have borne out jumps, a fit is surer than those, however little it changes them.
pub fn find_unsteady_pose(
    scan: &mut LineIntegrals,
    unknowns: Unknowns,
    steady: &SteadyPose,
    has_jumped: bool,
) -> Result<Option<UnsteadyPose>> {
    let pixels = scan.selection().pixels().clone();
    let (best_tilt, best_axis) = steady.best();
    let tilt = if matches!(unknowns.tilt, Tilt::Known(_)) { steady.tilt } else { best_tilt };
    let found = steady.preferred.alignment;
    let axis = pixels.prepared_column(best_axis);
    let (thumbnail, placement) = register(scan, unknowns, (tilt, axis), found.is_sure())?;
    let may_move_axis = unknowns.axis.is_none() && found.decided_axis().is_none();
    let taken = match has_jumped {
        true => Some((centred_with_jumps(scan, without_slight_roll(&thumbnail, placement)), false)),
        false => borne_out(&thumbnail, placement, (best_tilt, axis), may_move_axis),
    };
    let Some((placement, is_poor)) = taken else { return Ok(None) };
    drop(thumbnail);

    let roll_before = scan.preparation().roll;
    let shifts_before = scan.shifts().cloned();
    let roll = roll_before + rounded(placement.roll.to_degrees());
    let mut axis = rounded(pixels.raw_column(placement.axis));
    let mut shifts = shifts_before.clone();
    if size_of_shifts(&placement) > 0.0 {
        // The mean of the shifts cannot be told from the axis, so they take what a given axis lacks.
        let lacking = unknowns.axis.map_or(0.0, |given| axis - given);
        let offset = if lacking.abs() > AXIS_TOLERANCE * pixels.bin() as f64 { lacking } else { 0.0 };
        axis -= offset;
        shifts = Some(with_shifts(shifts, &placement, offset, scan.selection()));
    }
    scan.use_roll(roll)?;
    scan.use_shifts(shifts.as_ref())?;
    let tilt = match unknowns.tilt {
        Tilt::Known(known) => known.copysign(placement.tilt),
        _ => rounded(placement.tilt.to_degrees()),
    };
    let preferred = confirmed(scan, tilt, axis)?;
    scan.use_roll(roll_before)?;
    scan.use_shifts(shifts_before.as_ref())?;
    // Shifts can make up for what a miniature lacks, such as a long edge. The views then agree less with each other.
    let least_agreement = steady.preferred.agreement * if has_jumped { AS_WELL } else { 1.0 };
    if found.decided_axis().is_some() && preferred.agreement < least_agreement {
        return Ok(None);
    }
    // They also make up for a part of any other error, such as wrong angles.
    if is_poor && !preferred.alignment.is_sure() {
        return Ok(None);
    }
    let pose = SteadyPose { preferred, tilt, axis: unknowns.axis.unwrap_or(axis) };
    Ok(Some(UnsteadyPose { pose, roll, shifts }))
}

/// The jumps were centred with a rough tilt, so a part of them still only moves the sample.
fn centred_with_jumps(scan: &LineIntegrals, mut found: Placement) -> Placement {
    let selection = scan.selection();
    let Some(Shifts(jumps)) = scan.shifts().filter(|_| !selection.pixels().is_parallel_to_plate()) else {
        return found;
    };
    let add_jumps = |placement: &mut Placement, factor: f64| {
        for (shift, &view) in placement.shifts.iter_mut().zip(selection.view_numbers()) {
            *shift = [0, 1].map(|axis| shift[axis] + factor * jumps[view][axis]);
        }
    };
    let per_raw_pixel = (selection.pixels().bin() as f64).recip();
    add_jumps(&mut found, per_raw_pixel);
    centre_shifts(&mut found);
    add_jumps(&mut found, -per_raw_pixel);
    found
}

fn without_slight_roll(thumbnail: &Thumbnail, found: Placement) -> Placement {
    let lever = (thumbnail.sides()[1] * thumbnail.bin) as f64 / 3.0;
    Placement { roll: if lever * found.roll.abs() < SLIGHT { 0.0 } else { found.roll }, ..found }
}

/// As much of a placement as predicts left-out views better than steady ones at this tilt and axis, and
/// whether it still predicts them poorly.
fn borne_out(
    thumbnail: &Thumbnail,
    found: Placement,
    (tilt, axis): (f64, f64),
    may_move_axis: bool,
) -> Option<(Placement, bool)> {
    let found = without_slight_roll(thumbnail, found);
    // Over a short arc no two views share a frequency, and only a volume can show the axis.
    let has_moved_axis = may_move_axis && (found.axis - axis).abs() > AXIS_TOLERANCE;
    let rolled = Placement { shifts: vec![[0.0; 2]; found.shifts.len()], ..found.clone() };
    let candidates =
        [(rolled.roll != 0.0 || has_moved_axis, rolled), (size_of_shifts(&found) > SLIGHT, found)];
    let candidates: Vec<_> =
        candidates.into_iter().filter_map(|(matters, one)| matters.then_some(one)).collect();
    let best_in = |thumbnail: &Thumbnail, better: f64| {
        let (fewer, places) = thumbnail.thinned();
        let mut least = predict(&fewer, Placement::steady(&fewer, tilt, axis)).0.share();
        let mut best = None;
        for (at, candidate) in candidates.iter().enumerate() {
            let (misfit, _) = predict(&fewer, candidate.of_views(&places));
            let unexplained = unexplained(Misfit { noise: NOISE_IN_PREDICTIONS * misfit.noise, ..misfit });
            // One that is poor itself must gain much to be believed.
            let margin = if unexplained > RUINED { better.min(FAR_BETTER) } else { better };
            if misfit.share() < margin * least && unexplained < HOPELESS {
                least = misfit.share();
                best = Some((at, unexplained > RUINED));
            }
        }
        best
    };
    // A large error shows in a coarser thumbnail, at an eighth of the cost.
    let last = candidates.len().checked_sub(1)?;
    let plain_to_see = thumbnail
        .halved()
        .and_then(|coarser| best_in(&coarser, FAR_BETTER))
        .filter(|&best| best == (last, false));
    plain_to_see
        .or_else(|| best_in(thumbnail, BETTER))
        .map(|(best, is_poor)| (candidates[best].clone(), is_poor))
}

/// Adds a placement's shifts, and an `offset` in raw columns. It has all views that are in use.
pub(super) fn with_shifts(
    before: Option<Shifts>,
    placement: &Placement,
    offset: f64,
    selection: &Selection,
) -> Shifts {
    let mut shifts = before.map_or_else(|| vec![[0.0; 2]; selection.views_in_scan()], |shifts| shifts.0);
    for ((&view, &degrees), &more) in
        selection.view_numbers().iter().zip(selection.angles()).zip(&placement.shifts)
    {
        let more = selection.pixels().raw_shift(degrees, more);
        shifts[view] = [shifts[view][0] + more[0], shifts[view][1] + more[1] + offset].map(rounded);
    }
    Shifts(shifts)
}

/// This tilt and axis, with the confidences of a search in the corrected views. Where that search finds something
/// else, there is no confidence.
fn confirmed(scan: &mut LineIntegrals, tilt: f64, axis: f64) -> Result<Match> {
    const SAME_TILT: f64 = 3.0;
    let Match { mut alignment, agreement } = align(scan, Tilt::Guess(tilt))?;
    let same_axis = (0.02 * scan.selection().pixels().columns().len() as f64).max(1.5);
    if (alignment.tilt - tilt).abs() > SAME_TILT {
        alignment.tilt_confidence = 0.0;
    }
    if (alignment.axis - axis).abs() > same_axis {
        alignment.axis_confidence = 0.0;
    }
    Ok(Match { alignment: Alignment { tilt, axis, ..alignment }, agreement })
}
