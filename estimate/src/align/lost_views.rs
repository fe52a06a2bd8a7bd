//! Frames that were lost in mid-scan, so that all later views have the wrong angles.

use lamino_findings::LostFrames;
use lamino_scan::{Selection, median};

use super::left_out::predict;
use crate::miniature::Placement;
use crate::thumbnail::Thumbnail;

/// The most lost frames that are tried, in steps of the thumbnail. A finer scan is first tried in so many parts of a step.
const MOST_STEPS: usize = 8;
const PARTS: usize = 2;

/// A loss must leave less than this share of the error in predicting left-out views. So must shorter steps, which a
/// part of a turn can hardly show.
const BETTER: f64 = 0.92;

struct Trial {
    /// With the handicap of shorter steps.
    error: f64,
    frames: usize,
    lost: LostFrames,
    placement: Placement,
}

/// The likeliest loss before the view with this number, if one predicts left-out views better than the `given` angles do.
/// It comes with the placement that it gives.
pub(super) fn lost_views(
    thumbnail: &Thumbnail,
    selection: &Selection,
    given: &Placement,
    before: usize,
) -> Option<(LostFrames, Placement)> {
    let step = step_of_frames(selection);
    let frames_in_step =
        median(thumbnail.numbers.windows(2).map(|pair| (pair[1] - pair[0]) as f64)).round() as usize;
    let with_loss = |frames: usize, was_spread: bool| {
        let left = selection.views_in_scan() as f64;
        let true_step = if was_spread { step * left / (left + frames as f64) } else { step };
        let lost =
            LostFrames { before, degrees: frames as f64 * true_step, excess_of_step: step - true_step };
        let mut placement = given.clone();
        for (angle, &view) in placement.angles.iter_mut().zip(&thumbnail.numbers) {
            *angle += lost.further_at(view).to_radians();
        }
        let error = predict(thumbnail, placement.clone()).0.share();
        Trial { error: if was_spread { error / BETTER } else { error }, frames, lost, placement }
    };
    let least = |a: &Trial, b: &Trial| a.error.total_cmp(&b.error);
    let best_of = |was_spread: bool| {
        let mut stride = frames_in_step.div_ceil(PARTS);
        let counts = (stride..=MOST_STEPS * frames_in_step).step_by(stride);
        let mut best = counts.map(|frames| with_loss(frames, was_spread)).min_by(least)?;
        while stride > 1 {
            stride = stride.div_ceil(2);
            let near = [best.frames.saturating_sub(stride).max(1), best.frames + stride];
            best =
                near.map(|frames| with_loss(frames, was_spread)).into_iter().chain([best]).min_by(least)?;
        }
        Some(best)
    };
    let best = [false, true].into_iter().filter_map(best_of).min_by(least)?;
    (best.error < BETTER * with_loss(0, false).error).then_some((best.lost, best.placement))
}

/// The usual degrees from one frame to the next.
fn step_of_frames(selection: &Selection) -> f64 {
    let steps = selection.view_numbers().windows(2).zip(selection.angles().windows(2));
    median(steps.map(|(numbers, degrees)| (degrees[1] - degrees[0]) / (numbers[1] - numbers[0]) as f64))
}
