//! The flats and the darks: their means, and which of them can be trusted.

use ndarray::{Array2, Axis, Zip};
use serde::{Deserialize, Serialize};

use super::summary::{Ceiling, cell_means, difference, listed, mean, quantile};
use super::{Selection, Zingers, cropped};
use crate::error::Result;
use crate::stack::Stack;

/// Of more frames than this, only the level is compared.
const MOST_PROFILES: usize = 1024;

/// A frame is odd when it is this many times further from the usual frame than three quarters of its fellows,
const FAR: f32 = 5.0;
/// and by this share of the open beam.
const NOTICEABLE: f32 = 0.01;

/// The flats were taken at two times if one step between them is this many times the next largest.
const BREAK: f32 = 3.0;

/// What is kept of each frame of a stack.
#[derive(Default)]
pub(super) struct FrameProfiles {
    levels: Vec<f32>,
    /// The means of cells, rows and columns.
    profiles: Vec<Vec<f32>>,
    pub(super) ceilings: Vec<Ceiling>,
}

impl FrameProfiles {
    pub(super) fn bytes(frames: usize, rows: usize, columns: usize) -> f64 {
        4.0 * frames.min(MOST_PROFILES) as f64 * (rows + columns + 256) as f64
    }

    fn add(&mut self, frame: &Array2<f32>, among: usize) {
        let finite = frame.mapv(|value| if value.abs() < 1e30 { value } else { 0.0 });
        let mut profile = cell_means(finite.view());
        let level = mean(&profile);
        for axis in [Axis(0), Axis(1)] {
            profile.extend(finite.mean_axis(axis).expect("frames have pixels"));
        }
        self.levels.push(level);
        self.profiles.push(if among <= MOST_PROFILES { profile } else { vec![level] });
        self.ceilings.push(Ceiling::of(frame));
    }

    /// Whether the frames differ at all, as those of a camera do.
    pub(super) fn vary(&self) -> bool {
        self.profiles.windows(2).any(|pair| pair[0] != pair[1])
    }

    /// Those of `frames` that are further than `least` from the rest.
    fn odd(&self, frames: &[usize], least: f32) -> Vec<usize> {
        if frames.len() < 3 {
            return Vec::new();
        }
        let usual: Vec<_> = (0..self.profiles[0].len())
            .map(|at| quantile(frames.iter().map(|&frame| self.profiles[frame][at]), 0.5))
            .collect();
        let away = |frame: &usize| distance(&self.profiles[*frame], &usual);
        let limit = least.max(FAR * quantile(frames.iter().map(away), 0.75));
        frames.iter().copied().filter(|frame| away(frame) > limit).collect()
    }

    /// The place in `frames` from which they show another beam, if there is one such place.
    fn second_series(&self, frames: &[usize], least: f32) -> Option<usize> {
        let step = |pair: &[usize]| distance(&self.profiles[pair[0]], &self.profiles[pair[1]]);
        let mut steps: Vec<_> = frames.windows(2).map(step).zip(1..).collect();
        steps.sort_by(|a, b| b.0.total_cmp(&a.0));
        match steps[..] {
            [(largest, place), (next, _), _, ..] if largest > least.max(BREAK * next) => Some(place),
            _ => None,
        }
    }
}

fn distance(a: &[f32], b: &[f32]) -> f32 {
    (difference(a, b).iter().map(|step| step * step).sum::<f32>() / a.len() as f32).sqrt()
}

/// The mean of each pixel's finite values in some frames, or NaN if it has none.
pub(super) fn average(
    stack: &mut Stack,
    frames: &[usize],
    selection: &Selection,
    zingers: Option<Zingers>,
) -> Result<(Array2<f32>, FrameProfiles)> {
    let mut sums = Array2::from_elem((selection.rows.len(), selection.columns.len()), (0.0, 0.0));
    let mut profiles = FrameProfiles::default();
    for &index in frames {
        let mut frame = cropped(stack, index, selection)?;
        if let Some(zingers) = zingers {
            zingers.remove(&mut frame);
        }
        profiles.add(&frame, frames.len());
        Zip::from(&mut sums).and(&frame).for_each(|(sum, count), &value| {
            if value.is_finite() {
                *sum += f64::from(value);
                *count += 1.0;
            }
        });
    }
    stack.release();
    Ok((sums.mapv(|(sum, count)| (sum / count) as f32), profiles))
}

/// Which flats and darks to use, and how.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ReferenceFindings {
    pub(super) bad_flats: Vec<usize>,
    pub(super) bad_darks: Vec<usize>,
    /// The first flat that was taken after the views, if the flats are interpolated.
    pub(super) first_late_flat: Option<usize>,
}

impl ReferenceFindings {
    /// Without a wish, flats are interpolated if they fall into two series.
    pub(super) fn new(flats: &FrameProfiles, darks: &FrameProfiles, interpolate: Option<bool>) -> Self {
        let dark = quantile(darks.levels.iter().copied(), 0.25);
        let beam = -quantile(flats.levels.iter().map(|level| dark - level), 0.25);
        if beam <= 0.0 {
            return Self::default();
        }
        let least = NOTICEABLE * beam;
        let (mut good_flats, mut bad_flats): (Vec<_>, Vec<_>) =
            (0..flats.levels.len()).partition(|&frame| flats.levels[frame] - dark > 0.3 * beam);
        let (good_darks, mut bad_darks): (Vec<_>, Vec<_>) =
            (0..darks.levels.len()).partition(|&frame| darks.levels[frame] - dark < 0.1 * beam);
        // A short series after the views is not odd to someone who knows of it.
        let has_two_series = interpolate == Some(true) && flats.second_series(&good_flats, least).is_some();
        if !has_two_series {
            bad_flats.extend(flats.odd(&good_flats, least));
        }
        bad_darks.extend(darks.odd(&good_darks, least));
        bad_flats.sort_unstable();
        bad_darks.sort_unstable();
        good_flats.retain(|frame| bad_flats.binary_search(frame).is_err());

        let second_series = flats.second_series(&good_flats, least);
        let place = match interpolate {
            Some(false) => None,
            Some(true) => second_series.or(Some(good_flats.len() / 2).filter(|&half| half > 0)),
            None => second_series,
        };
        Self { bad_flats, bad_darks, first_late_flat: place.map(|place| good_flats[place]) }
    }

    /// Whether all flats and darks are simply averaged.
    pub fn change_nothing(&self) -> bool {
        *self == Self::default()
    }

    /// The frames that are left out.
    pub fn warnings(&self) -> Vec<String> {
        let kinds = [("flat", &self.bad_flats, "blank"), ("dark", &self.bad_darks, "lit")];
        let named = kinds.into_iter().filter(|(_, frames, _)| !frames.is_empty());
        let warning = |(kind, frames, fault): (&str, &Vec<usize>, &str)| {
            format!(
                "left out {kind}(s) {}: {fault}, or far from the other {kind}s. \
                 If the others are at fault, give good ones with --{kind}-file-name",
                listed(frames)
            )
        };
        named.map(warning).collect()
    }

    /// How the flats are used, unless they are averaged.
    pub fn note(&self) -> Option<String> {
        self.first_late_flat.map(|first| {
            format!("the flats from {first} on are taken to follow the views, and the beam is interpolated in time")
        })
    }
}
