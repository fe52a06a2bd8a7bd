//! Whether a volume can explain the views in the geometry that a run has, and whether another geometry does better.

use lamino_findings::{Alignment, Check, Doubt};
use lamino_scan::{LineIntegrals, Selection, median};

use super::comparing::{FAR_BETTER, RUINED, size, small_thumbnail, unexplained};
use super::cone::hidden_cone;
use super::left_out::{
    LeftOutView, USUAL_ERROR, USUAL_ERROR_OF_PREDICTIONS, against_noise, error_of_steady, predict,
};
use super::lost_views::lost_views;
use super::motion::{fitting_bytes, guess, polish, settle};
use super::search::{Tilt, align, blur_between, search_bytes};
use super::shifts::{centre_shifts, size_of_shifts};
use super::sideways::lies_sideways;
use crate::error::Result;
use crate::images::Band;
use crate::miniature::{Fit, Free, Misfit, Placement};
use crate::thumbnail::{FEWEST_VIEWS, Thumbnail};

pub(super) const POSE: Free = Free { axis: true, tilt: true, roll: true, motion: false };
const EVERYTHING: Free = Free { motion: true, ..POSE };

/// The largest share of sound views that a miniature leaves unexplained beside the noise.
pub(super) const MODEL_ERROR: f64 = 0.06;

/// A small change of the same geometry need gain less than a far better one, since its size is measured too.
const BETTER: f64 = 0.93;

/// Errors that blur the volume by less than this many prepared pixels, or this share of a binned one, are let pass.
const HARMLESS: f64 = 0.4;
const UNRESOLVED: f64 = 0.1;

/// Programs differ by half a pixel in where they put the middle, so the axis may be this many times further off.
const AXIS_LENIENCE: f64 = 1.5;

/// A view is named if its fit is this many times the usual one.
const POOR_VIEW: f64 = 3.5;

/// Noise alone fits no geometry.
pub(super) fn shows_sample(misfit: Misfit) -> bool {
    misfit.views > 2.0 * misfit.noise
}

pub fn check_bytes(selection: &Selection) -> f64 {
    let dim = selection.dim();
    size(dim).map_or_else(|| search_bytes(dim), |(bin, views)| fitting_bytes([views, dim[1], dim[2]], bin))
}

/// What a search has said of the same views.
#[derive(Clone, Copy, Debug, Default)]
pub struct Searched {
    pub preferred: Option<Alignment>,
    /// Whether it has looked for roll and motion too.
    pub is_whole: bool,
}

/// Reads some views. `tilt` is in degrees, and `axis` is a raw column.
pub fn check(
    scan: &mut LineIntegrals,
    (tilt, axis): (f64, f64),
    searched: Searched,
) -> Result<(Check, Option<LeftOutView>)> {
    let Some(thumbnail) = small_thumbnail(scan)? else {
        return Ok((check_axis_alone(scan, tilt, axis)?, None));
    };
    let selection = scan.selection();
    let given = Placement::steady(&thumbnail, tilt, selection.pixels().prepared_column(axis));
    let (predicted, picture) = predict(&thumbnail, given.clone());
    let mut fit = Fit::new(&thumbnail, given.clone(), Band::FINE);
    fit.improve(Free::default(), 5);
    let by_view = fit.misfit_by_view();
    let misfit = Misfit::total(&by_view);
    let of_view = |(&view, misfit): (&usize, Misfit)| Some((view, against_noise(misfit, USUAL_ERROR)?));
    let fit_by_view = thumbnail.numbers.iter().zip(by_view).filter_map(of_view).collect();
    let mut check =
        Check { fit: against_noise(predicted, USUAL_ERROR_OF_PREDICTIONS), fit_by_view, ..Check::default() };
    if !shows_sample(misfit) {
        check.doubts.extend(is_blank(&thumbnail).then_some(Doubt::Empty));
        return Ok((check, Some(picture)));
    }
    let mut judge = Judge {
        thumbnail: &thumbnail,
        selection,
        sudden_step: scan.sudden_step(),
        given,
        is_confirmed: false,
    };
    let fine_doubts =
        searched.preferred.map_or(Vec::new(), |preferred| judge.fine_doubts(preferred, predicted));
    judge.is_confirmed = searched.preferred.is_some_and(Alignment::is_sure) && fine_doubts.is_empty();
    let is_poor = unexplained(misfit) > MODEL_ERROR;
    let pixels = selection.pixels();
    let may_hide_cone = !pixels.has_cone() && !pixels.is_parallel_to_plate() && is_poor;
    let centre = [pixels.central_row(), judge.given.axis];
    if let Some(opening) = may_hide_cone.then(|| hidden_cone(&thumbnail, tilt, centre)).flatten() {
        check.doubts.push(Doubt::Cone(opening));
    } else if is_poor && !judge.is_confirmed && lies_sideways(&thumbnail, predicted)? {
        check.doubts.push(Doubt::Sideways);
    } else if judge.is_confirmed && searched.is_whole {
        drop(fit);
        check.doubts.extend(is_poor.then(|| judge.lost_views()).flatten());
        if check.doubts.is_empty() && unexplained(misfit) > RUINED {
            check.doubts.push(Doubt::Unexplained(unexplained(misfit)));
        }
    } else {
        fit.improve(EVERYTHING, 2);
        let hints = judge.differences(fit.placement.clone(), 0.5);
        drop(fit);
        if is_poor || !hints.is_empty() {
            check.doubts = judge.doubts()?;
        }
    }
    if check.doubts.is_empty() {
        check.doubts = fine_doubts;
    }
    if check.doubts.is_empty() && !check.fit_by_view.is_empty() {
        check.poor_views = poor_views(&check.fit_by_view);
    }
    Ok((check, Some(picture)))
}

/// Whether the views have no broad detail either.
fn is_blank(thumbnail: &Thumbnail) -> bool {
    !shows_sample(Fit::new(thumbnail, Placement::steady(thumbnail, 0.0, 0.0), Band::BROAD).misfit())
}

fn poor_views(fit_by_view: &[(usize, f64)]) -> Vec<usize> {
    let limit = POOR_VIEW * median(fit_by_view.iter().map(|view| view.1)).max(1.0);
    fit_by_view.iter().filter(|view| view.1 > limit).map(|view| view.0).collect()
}

/// A few rows show the axis, and nothing else.
fn check_axis_alone(scan: &mut LineIntegrals, tilt: f64, axis: f64) -> Result<Check> {
    let selection = scan.selection();
    let mut check =
        Check { is_skipped: selection.dim()[0] < FEWEST_VIEWS || tilt != 0.0, ..Check::default() };
    if !check.is_skipped {
        let pixel = selection.pixels().bin() as f64;
        let found = align(scan, Tilt::Known(tilt))?.alignment.decided_axis();
        check.doubts.extend(found.filter(|found| (found - axis).abs() > pixel).map(Doubt::Axis));
    }
    Ok(check)
}

fn tenths(value: f64) -> f64 {
    (10.0 * value).round() / 10.0 + 0.0
}

struct Judge<'a> {
    thumbnail: &'a Thumbnail,
    selection: &'a Selection,
    sudden_step: Option<usize>,
    given: Placement,
    /// Whether the frequencies that the views share bear out its axis, its tilt and its angles. A miniature that
    /// prefers others has then been misled by something that it cannot model.
    is_confirmed: bool,
}

struct Trial {
    placement: Placement,
    misfit: Misfit,
    /// The factor on the angles.
    scale: f64,
}

impl Trial {
    fn beats(&self, other: &Self, margin: f64) -> bool {
        self.misfit.share() < margin * other.misfit.share()
    }
}

impl Judge<'_> {
    /// Every trial ends with the same work on a fresh volume, so that their misfits can be compared.
    fn trial(&self, placement: Placement, free: Free, scale: f64) -> Trial {
        let placement = if free == Free::default() {
            placement
        } else {
            let start = match self.thumbnail.halved() {
                Some(coarser) => settle(&coarser, placement, free).placement,
                None => placement,
            };
            let fit = settle(self.thumbnail, start, free);
            polish(self.thumbnail, fit.placement, free, 2, 12).placement
        };
        let mut fit = Fit::new(self.thumbnail, placement, Band::FINE);
        fit.improve(Free::default(), 8);
        Trial { misfit: fit.misfit(), placement: fit.placement, scale }
    }

    /// The best geometry without motion, from wherever the shared frequencies point with these angles.
    fn search(&self, scale: f64) -> Result<Trial> {
        let angles = self.given.angles.iter().map(|angle| scale * angle).collect();
        let start = guess(self.thumbnail, Placement { angles, ..self.given.clone() }, Tilt::Unknown)?;
        Ok(self.trial(start, POSE, scale))
    }

    /// The factors that undo a wrong arc or a wrong unit, as long as the sample makes half a turn to two.
    fn scales(&self) -> Vec<f64> {
        let degrees = self.selection.angles();
        let range = degrees.iter().copied().fold(f64::MIN, f64::max)
            - degrees.iter().copied().fold(f64::MAX, f64::min);
        let arc = range * degrees.len() as f64 / (degrees.len() - 1) as f64;
        let mut scales: Vec<f64> = Vec::new();
        for scale in [1_f64.to_degrees(), 1_f64.to_radians(), 2.0, 0.5, 360.0 / arc, 180.0 / arc] {
            let is_new = scales.iter().chain(&[1.0]).all(|known| (scale / known - 1.0).abs() > 0.04);
            if is_new && (150.0..750.0).contains(&(scale * arc)) {
                scales.push(scale);
            }
        }
        scales
    }

    fn lost_views(&self) -> Option<Doubt> {
        let (lost, placement) = lost_views(self.thumbnail, self.selection, &self.given, self.sudden_step?)?;
        let misfit = self.trial(placement, Free::default(), 1.0).misfit;
        (unexplained(misfit) <= MODEL_ERROR)
            .then_some(Doubt::Lost { before: lost.before, degrees: tenths(lost.degrees) })
    }

    fn doubts(&self) -> Result<Vec<Doubt>> {
        let is_poor = |trial: &Trial| unexplained(trial.misfit) > MODEL_ERROR;
        let given = self.trial(self.given.clone(), Free::default(), 1.0);
        if let Some(lost) = self.lost_views() {
            return Ok(vec![lost]);
        }
        let mut steady = self.trial(self.given.clone(), POSE, 1.0);
        if is_poor(&steady) && !self.is_confirmed {
            let other = self.search(1.0)?;
            if other.beats(&steady, BETTER) {
                steady = other;
            }
        }
        let mut moving = self.trial(self.given.clone(), EVERYTHING, 1.0);
        if is_poor(&moving) {
            let other = self.trial(steady.placement.clone(), EVERYTHING, 1.0);
            if other.beats(&moving, 1.0) {
                moving = other;
            }
        }
        let differences = self.differences(moving.placement.clone(), 1.0);
        let moves = differences.iter().any(|doubt| matches!(doubt, Doubt::Motion(_)));
        let mut best = if moves && moving.beats(&steady, 0.8) { moving } else { steady };
        // Over a shorter arc fewer views must agree, so it may fit better without being right.
        let tries = |scale: &f64| match *scale > 1.0 {
            true => is_poor(&given) && unexplained(best.misfit) > USUAL_ERROR,
            false => is_poor(&best),
        };
        for scale in
            self.scales().into_iter().filter(|scale| !self.is_confirmed && tries(scale)).collect::<Vec<_>>()
        {
            let other = self.search(scale)?;
            if other.beats(&best, if best.scale == 1.0 { FAR_BETTER } else { 1.0 }) {
                best = other;
            }
        }
        Ok(self.verdict(&given, best))
    }

    /// What a search at full resolution finds, and the thumbnail is too coarse to find but does not rule out.
    fn fine_doubts(&self, preferred: Alignment, of_given: Misfit) -> Vec<Doubt> {
        /// The search errs by up to this in the sine of the tilt.
        const LEAN_OF_SEARCH: f64 = 0.015;
        let pixels = self.selection.pixels();
        let columns = self.selection.dim()[2];
        let given_tilt = self.given.tilt.to_degrees();
        let least = HARMLESS.max(LEAN_OF_SEARCH * columns as f64 / 3.0);
        let tilt = preferred.decided_tilt().filter(|&tilt| blur_between([tilt, given_tilt], columns) > least);
        let is_off = |axis: &f64| (pixels.prepared_column(*axis) - self.given.axis).abs() > HARMLESS;
        let axis = preferred.decided_axis().filter(is_off);
        let prepared_axis = axis.map_or(self.given.axis, |axis| pixels.prepared_column(axis));
        let is_better =
            || error_of_steady(self.thumbnail, tilt.unwrap_or(given_tilt), prepared_axis) < of_given.share();
        let doubts: Vec<_> =
            axis.map(tenths).map(Doubt::Axis).into_iter().chain(tilt.map(tenths).map(Doubt::Tilt)).collect();
        if !doubts.is_empty() && is_better() { doubts } else { Vec::new() }
    }

    fn verdict(&self, given: &Trial, best: Trial) -> Vec<Doubt> {
        // A geometry that is poor itself must gain much to be believed.
        let margin = if unexplained(best.misfit) > MODEL_ERROR { FAR_BETTER } else { BETTER };
        let mut doubts = Vec::new();
        let mut left = unexplained(given.misfit);
        // A fit to the views that made it always favours more freedom, so only left-out views can confirm it.
        let predicted = |trial: &Trial| predict(self.thumbnail, trial.placement.clone()).0;
        if best.beats(given, margin) && predicted(&best).share() < margin * predicted(given).share() {
            doubts.extend((best.scale != 1.0).then_some(Doubt::Angles(best.scale)));
            doubts.extend(self.differences(best.placement, 1.0));
            left = unexplained(best.misfit);
        }
        if left > RUINED {
            return vec![Doubt::Unexplained(unexplained(given.misfit))];
        }
        doubts
    }

    /// Where a placement differs from the given one by more than this share of what matters.
    fn differences(&self, mut found: Placement, share: f64) -> Vec<Doubt> {
        centre_shifts(&mut found);
        let least = share * HARMLESS.max(UNRESOLVED * self.thumbnail.bin as f64);
        // A third of the width is how far from the axis a typical voxel lies.
        let lever = self.selection.dim()[2] as f64 / 3.0;
        let motion = size_of_shifts(&found);
        let pixel = self.selection.pixels().bin() as f64;
        let axis = self.selection.pixels().raw_column(found.axis);
        let lean = found.tilt.sin() - self.given.tilt.sin();
        let blurs = [
            (motion, Doubt::Motion(tenths(motion * pixel))),
            ((found.axis - self.given.axis) / AXIS_LENIENCE, Doubt::Axis(tenths(axis))),
            (lever * lean, Doubt::Tilt(tenths(found.tilt.to_degrees()))),
            (lever * found.roll, Doubt::Roll(tenths(found.roll.to_degrees()))),
        ];
        blurs.into_iter().filter(|(blur, _)| blur.abs() > least).map(|(_, doubt)| doubt).collect()
    }
}
