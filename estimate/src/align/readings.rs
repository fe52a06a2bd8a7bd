//! Which of several ways to read a scan's angles and translations the views bear out.

use lamino_findings::{AngleCorrection, LostFrames, Shifts};
use lamino_scan::LineIntegrals;

use super::check::{MODEL_ERROR, POSE, shows_sample};
use super::comparing::{small_thumbnail, unexplained};
use super::left_out::error_of_steady;
use super::lost_views::lost_views;
use super::search::{Tilt, align};
use super::steady::SteadyPose;
use crate::error::Result;
use crate::images::Band;
use crate::miniature::{Fit, Placement};
use crate::statistics::rounded;

/// The degrees that the angles of a scan may span in another unit, for that unit to be tried.
const LIKELY_SPANS: std::ops::Range<f64> = 150.0..1500.0;

/// Another unit must leave less than this share of the error.
const BETTER: f64 = 0.95;

/// What the file says is followed unless it predicts this much worse.
const NO_WORSE: f64 = 1.02;

/// The error in left-out views, at the best axis and tilt. A scan with no thumbnail has only their confidence.
/// Motion and stripes hide less in a `coarse` thumbnail.
fn error(scan: &mut LineIntegrals, prior: Tilt, coarse: bool) -> Result<f64> {
    let found = align(scan, prior.prior().map_or(Tilt::Unknown, Tilt::Nominal))?.alignment;
    let axis = found.decided_axis().unwrap_or(scan.selection().middle_in_use());
    let thumbnail =
        small_thumbnail(scan)?.map(|fine| coarse.then(|| fine.halved()).flatten().unwrap_or(fine));
    Ok(match thumbnail {
        Some(thumbnail) => {
            error_of_steady(&thumbnail, found.tilt, scan.selection().pixels().prepared_column(axis))
        }
        None => 1.0 - found.axis_confidence,
    })
}

/// Tries the numbers of the files, and another unit if that may be doubted. Most scans leave nothing to try.
/// It leaves the angles as they are listed.
pub fn find_angles(scan: &mut LineIntegrals, prior: Tilt, doubts_unit: bool) -> Result<AngleCorrection> {
    let listed = AngleCorrection::default();
    let angles = scan.selection().angles().iter().copied();
    let span = angles.clone().fold(f64::MIN, f64::max) - angles.fold(f64::MAX, f64::min);
    let other_units = [1_f64.to_degrees(), 1_f64.to_radians()]
        .into_iter()
        .filter(|factor| doubts_unit && LIKELY_SPANS.contains(&(factor * span)));
    let mut others: Vec<_> =
        other_units.map(|factor| (AngleCorrection { factor, ..listed }, BETTER)).collect();
    if scan.scan().recorded().angles_by_number.is_some() {
        others.push((AngleCorrection { follows_file_numbers: true, ..listed }, NO_WORSE));
    }
    for (other, share) in others {
        scan.use_angles(other)?;
        let coarse = other.factor != 1.0;
        let of_other = error(scan, prior, coarse)?;
        scan.use_angles(listed)?;
        if of_other <= share * error(scan, prior, coarse)? {
            return Ok(other);
        }
    }
    Ok(listed)
}

/// The frames that were lost before the view with this number, if the views then fit as sound ones do.
/// It leaves the angles with the `listed` correction, which has no such frames.
pub fn find_lost_frames(
    scan: &mut LineIntegrals,
    pose: &SteadyPose,
    (listed, before): (AngleCorrection, usize),
) -> Result<Option<LostFrames>> {
    scan.use_angles(listed)?;
    let Some(thumbnail) = small_thumbnail(scan)? else { return Ok(None) };
    let (tilt, axis) = pose.best();
    let given = Placement::steady(&thumbnail, tilt, scan.selection().pixels().prepared_column(axis));
    let Some((lost, placement)) = lost_views(&thumbnail, scan.selection(), &given, before) else {
        return Ok(None);
    };
    // The pose was found with the wrong angles.
    let mut fit = Fit::new(&thumbnail, placement, Band::FINE);
    fit.improve(POSE, 8);
    let misfit = fit.misfit();
    if !shows_sample(misfit) || unexplained(misfit) > MODEL_ERROR {
        return Ok(None);
    }
    drop(fit);
    // A sample with little detail fits almost any angles. The frequencies that the views share are a second witness.
    let without = align(scan, Tilt::Nominal(tilt))?;
    scan.use_angles(AngleCorrection { lost_frames: Some(lost), ..listed })?;
    let with = align(scan, Tilt::Nominal(tilt))?;
    scan.use_angles(listed)?;
    let is_undone = without.alignment.decided_axis().is_some() && with.alignment.decided_axis().is_none();
    Ok((with.agreement >= without.agreement && !is_undone).then_some(lost))
}

/// The shifts that the file's translations make, with the signs that the views show. There are none if the views have
/// not moved with them. It leaves the views unshifted.
pub fn find_translations(scan: &mut LineIntegrals, prior: Tilt) -> Result<Option<Shifts>> {
    let Some(translations) = scan.scan().recorded().translations.clone() else { return Ok(None) };
    let signs_along = |axis: usize| match translations.iter().any(|shift| shift[axis] != 0.0) {
        true => &[1.0, -1.0][..],
        false => &[1.0],
    };
    let mut best = (NO_WORSE.recip() * error(scan, prior, false)?, None);
    for down in signs_along(0) {
        for across in signs_along(1) {
            let signed = translations.iter().map(|shift| [down * shift[0], across * shift[1]].map(rounded));
            let shifts = Shifts(signed.collect());
            scan.use_shifts(Some(&shifts))?;
            let error = error(scan, prior, false)?;
            if error < best.0 {
                best = (error, Some(shifts));
            }
        }
    }
    scan.use_shifts(None)?;
    Ok(best.1)
}
