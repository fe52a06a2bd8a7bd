//! Frames that were lost in mid-scan, so that all later views have the wrong angles.

use lamino_scan::{Selection, median};

use super::left_out::predict;
use crate::images::{Band, dot, values};
use crate::miniature::Placement;
use crate::statistics::{place_of_largest, rounded};
use crate::thumbnail::Thumbnail;

/// A step from one view to the next is compared with so many on each side, and is a jump at this many times their change.
const NEIGHBOURS: usize = 4;
const JUMP: f64 = 1.2;

/// The most lost frames that are tried, in steps of the thumbnail. A finer scan is tried in so many parts of a step.
const MOST_STEPS: usize = 8;
const PARTS: usize = 2;

/// Lost frames must leave less than this share of the error in predicting left-out views.
const FAR_BETTER: f64 = 0.7;

pub(super) struct LostViews {
    /// The first view that is known to come after the loss, by its number in the scan.
    pub(super) before: usize,
    /// How much further the sample had turned by then.
    pub(super) degrees: f64,
    pub(super) placement: Placement,
}

/// The likeliest loss, if one predicts left-out views far better than the `given` angles do.
pub(super) fn lost_views(
    thumbnail: &Thumbnail,
    selection: &Selection,
    given: &Placement,
) -> Option<LostViews> {
    let first_late = jump(thumbnail)?;
    let usual_step = |degrees: &[f64]| median(degrees.windows(2).map(|pair| pair[1] - pair[0]));
    let frame = usual_step(selection.angles());
    let frames_in_step = (usual_step(&thumbnail.degrees) / frame).round().clamp(1.0, 1e6) as usize;
    let stride = frames_in_step.div_ceil(PARTS);
    let with_loss = |frames: usize| {
        let mut placement = given.clone();
        placement.angles[first_late..]
            .iter_mut()
            .for_each(|angle| *angle += (frames as f64 * frame).to_radians());
        (predict(thumbnail, placement.clone()).0.share(), frames, placement)
    };
    let tried = (stride..=MOST_STEPS * frames_in_step).step_by(stride).map(with_loss);
    let (error, frames, placement) = tried.min_by(|a, b| a.0.total_cmp(&b.0))?;
    let lost = LostViews {
        before: thumbnail.numbers[first_late],
        degrees: rounded(frames as f64 * frame),
        placement,
    };
    (error < FAR_BETTER * with_loss(0).0).then_some(lost)
}

/// The place of the view that differs most suddenly from the one before it.
fn jump(thumbnail: &Thumbnail) -> Option<usize> {
    let details: Vec<_> = thumbnail.views.iter().map(|view| Band::BROAD.of(view)).collect();
    let change = |pair: &[ndarray::Array2<f32>]| {
        let difference = &pair[1] - &pair[0];
        dot(values(&difference), values(&difference))
    };
    let changes: Vec<_> = details.windows(2).map(change).collect();
    let suddenness = |at: usize| {
        let around = &changes[at.saturating_sub(NEIGHBOURS)..changes.len().min(at + NEIGHBOURS + 1)];
        changes[at] / median(around.iter().copied()).max(f64::MIN_POSITIVE)
    };
    let ratios: Vec<_> = (0..changes.len()).map(suddenness).collect();
    let at = place_of_largest(&ratios);
    (ratios[at] > JUMP).then_some(at + 1)
}
