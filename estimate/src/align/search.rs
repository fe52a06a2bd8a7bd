//! Finds the axis and the tilt from the frequencies that the views share.

use lamino_findings::Alignment;
use lamino_fourier::angles::Turn;
use lamino_scan::{LineIntegrals, median};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::spectra::{Agreement, FEWEST_ROWS, KeptFrequencies, Spectra};
use crate::error::Result;
use crate::statistics::{place_of_largest, rounded};

/// The tilts that are tried without a guess, and around one, in degrees.
const STEEPEST: f64 = 80.0;
const AROUND_GUESS: f64 = 20.0;
const TILT_STEP: f64 = 2.0;

/// A tilt this far from the best is a rival to it, and not part of its peak.
const RIVAL_TILT: f64 = 13.0;

/// Noise alone reaches about this many standard deviations somewhere in a search.
const CHANCE: f64 = 4.0;

/// The axes that the first search tries.
const AXES: usize = 1024;

/// An axis that is not sure is also sought through windows that are centred this share of the width from the edges.
const NEAR_EDGE: f64 = 0.15;

/// What is known of the tilt, in degrees.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tilt {
    Known(f64),
    /// It is searched for nearby, at both signs.
    Guess(f64),
    /// It is searched for everywhere, and is this if the views cannot decide.
    Nominal(f64),
    Unknown,
}

impl Tilt {
    /// Below this, the views cannot tell the sense of rotation, and it does not matter to them.
    pub const LEAST_WITH_SENSE: f64 = 1.0;

    /// The value that stands unless the views show a better one.
    pub fn prior(self) -> Option<f64> {
        match self {
            Self::Known(tilt) | Self::Guess(tilt) | Self::Nominal(tilt) => Some(tilt),
            Self::Unknown => None,
        }
    }

    /// Those to try, in rising order.
    fn tried(self) -> Vec<f64> {
        let prior = self.prior().unwrap_or(0.0);
        let is_tried = |&tilt: &f64| {
            let is_near = (tilt.abs() - prior.abs()).abs() <= AROUND_GUESS;
            tilt == prior
                || tilt.abs() < 89.0 - TILT_STEP
                    && match self {
                        Self::Known(_) => false,
                        Self::Guess(_) => is_near,
                        Self::Nominal(_) | Self::Unknown => is_near || tilt.abs() <= STEEPEST,
                    }
        };
        let steps = (180.0 / TILT_STEP) as i32;
        (-steps..=steps).map(|step| prior + f64::from(step) * TILT_STEP).filter(is_tried).collect()
    }
}

/// The pixels by which a typical voxel moves between two tilts. It lies a third of the width from the axis.
pub(super) fn blur_between(tilts: [f64; 2], columns: usize) -> f64 {
    columns as f64 / 3.0 * (tilts[0].to_radians().sin() - tilts[1].to_radians().sin()).abs()
}

/// An axis and a tilt, and how well the views agree under them.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Match {
    pub alignment: Alignment,
    /// The mean correlation of the frequencies that two views share, from -1 to 1.
    pub(super) agreement: f64,
}

/// The best axis for one tilt.
#[derive(Clone, Copy)]
struct BestAxis {
    tilt: f64,
    axis: f64,
    score: f64,
    /// What chance could score, and the best score of another axis.
    chance: f64,
    rival: f64,
}

impl BestAxis {
    fn new(tilt: f64, agreement: &Agreement, [first, last]: [f64; 2]) -> Self {
        let axis = |at: usize| first + (at as f64 + 0.5) * (last - first) / AXES as f64;
        let scores: Vec<_> = (0..AXES).map(|at| agreement.at(axis(at))).collect();
        let best = place_of_largest(&scores);
        let summits = (1..AXES - 1)
            .filter(|&at| at != best && scores[at] > scores[at - 1] && scores[at] >= scores[at + 1]);
        let spread = 1.48 * median(scores.iter().map(|score| score.abs()));
        let chance = CHANCE * spread.max((2.0 * agreement.pairs).sqrt().recip());
        let rival = summits.map(|at| scores[at]).fold(0.0, f64::max);
        Self { tilt, axis: axis(best), score: scores[best], chance, rival }
    }

    fn confidence(&self, rival: f64) -> f64 {
        if self.score > 0.0 { (1.0 - rival.max(self.chance) / self.score).max(0.0) } else { 0.0 }
    }
}

/// The place of the highest `score` within `reach` of `centre`: the best of some steps, then by parabolas down to
/// this `precision`.
fn maximise(centre: f64, reach: f64, steps: i32, precision: f64, score: impl Fn(f64) -> f64) -> f64 {
    let step = reach / f64::from(steps);
    let tried = (-steps..=steps).map(|at| centre + f64::from(at) * step).map(|place| (score(place), place));
    let mut best = tried.max_by(|a, b| a.0.total_cmp(&b.0)).expect("there are steps").1;
    // The top of the parabola through three scores, each time over a quarter of the width.
    let mut width = step;
    while width > precision {
        let [left, middle, right] = [-width, 0.0, width].map(|offset| score(best + offset));
        let curvature = 2.0 * middle - left - right;
        if curvature > 0.0 {
            best += width * ((right - left) / (2.0 * curvature)).clamp(-1.0, 1.0);
        }
        width /= 4.0;
    }
    best
}

/// Reads up to 256 views twice.
pub(super) fn align(scan: &mut LineIntegrals, prior: Tilt) -> Result<Match> {
    search(scan, prior, Alignment::DECIDED)
}

/// The memory that [`align`] takes on so many views, rows and columns.
pub fn search_bytes(dim: [usize; 3]) -> f64 {
    let [coarse, fine] = [KeptFrequencies::coarse(dim[1]), KeptFrequencies::FINE];
    let bytes = |kept: KeptFrequencies| kept.held_bytes(dim) + kept.transforming_bytes(dim);
    bytes(coarse).max(bytes(fine))
}

/// What the low frequencies say, through one window.
struct Rough {
    best: BestAxis,
    tilt_confidence: f64,
    is_tilt_taken: bool,
}

impl Rough {
    /// The window is symmetric about `centre`, and reaches the nearer edge.
    fn new(scan: &mut LineIntegrals, centre: f64, prior: Tilt, least_confidence: f64) -> Result<Self> {
        let [_, rows, columns] = scan.selection().dim();
        // Beside the middle there may be only air, in which the detector's own pattern would match itself.
        let is_beside = 2.0 * centre != (columns - 1) as f64;
        let spectra = Spectra::new(
            scan,
            centre,
            KeptFrequencies { moving_only: is_beside, ..KeptFrequencies::coarse(rows) },
        )?;
        let half = (centre + 0.5).min(columns as f64 - 0.5 - centre);
        let peak = |tilt: f64| BestAxis::new(tilt, &spectra.agreement(tilt), [centre - half, centre + half]);
        let fallback = prior.prior().unwrap_or(0.0);
        let tilts = if rows < FEWEST_ROWS { vec![fallback] } else { prior.tried() };
        let peaks: Vec<_> = tilts.into_par_iter().map(peak).collect();
        let merits: Vec<_> = peaks.iter().map(|peak| peak.score - peak.chance / 2.0).collect();
        let best = peaks[place_of_largest(&merits)];
        let away = |peak: &BestAxis| (peak.tilt - best.tilt).abs();
        let rivals = peaks.iter().zip(&merits).filter(|(peak, _)| away(peak) > RIVAL_TILT);
        let rival = rivals.map(|(_, &merit)| merit).fold(0.0, f64::max);
        // A best tilt at the end of those tried may be only the foot of a peak beyond it.
        let is_summit = peaks.iter().filter(|peak| away(peak) < 1.5 * TILT_STEP).count() == 3;
        let tilt_confidence = if is_summit { best.confidence(rival + best.chance / 2.0) } else { 0.0 };
        let is_tilt_taken = peaks.len() > 1 && tilt_confidence >= least_confidence;
        Ok(Self { best: if is_tilt_taken { best } else { peak(fallback) }, tilt_confidence, is_tilt_taken })
    }

    fn axis_confidence(&self) -> f64 {
        self.best.confidence(self.best.rival)
    }

    /// Through the whole view, and then near its edges, where the axis of a half acquisition is.
    fn anywhere(scan: &mut LineIntegrals, prior: Tilt, least_confidence: f64) -> Result<Self> {
        let last = (scan.selection().dim()[2] - 1) as f64;
        let mut best = Self::new(scan, last / 2.0, prior, least_confidence)?;
        if best.axis_confidence() < Alignment::SURE && Turn::of_degrees(scan.selection().angles()).is_full() {
            for share in [NEAR_EDGE, 1.0 - NEAR_EDGE] {
                let other = Self::new(scan, share * last, prior, least_confidence)?;
                // So little overlap agrees by chance more easily.
                if other.axis_confidence() > best.axis_confidence().max(Alignment::SURE) {
                    best = other;
                }
            }
        }
        Ok(best)
    }
}

/// A tilt with less than this confidence gives way to the prior.
pub(super) fn search(scan: &mut LineIntegrals, prior: Tilt, least_confidence: f64) -> Result<Match> {
    let columns = scan.selection().dim()[2];
    let rough = Rough::anywhere(scan, prior, least_confidence)?;
    let Rough { best, tilt_confidence, is_tilt_taken } = rough;
    let fine = Spectra::new(scan, best.axis, KeptFrequencies::FINE)?;
    let reach = (columns as f64 / 128.0).max(1.0);
    let best_axis = |agreement: &Agreement| {
        maximise(best.axis, reach, (4.0 * reach) as i32, 0.005, |axis| agreement.at(axis))
    };
    let score = |tilt: f64| {
        let agreement = fine.agreement(tilt);
        agreement.at(best_axis(&agreement))
    };
    let tilt =
        if is_tilt_taken { rounded(maximise(best.tilt, TILT_STEP, 3, 0.1, score)) } else { best.tilt + 0.0 };
    let agreement = fine.agreement(tilt);
    let axis = best_axis(&agreement).clamp(0.0, (columns - 1) as f64);
    let alignment = Alignment {
        axis: rounded(scan.selection().pixels().raw_column(axis)),
        axis_confidence: rough.axis_confidence(),
        tilt,
        tilt_confidence,
    };
    Ok(Match { alignment, agreement: agreement.at(axis) })
}
