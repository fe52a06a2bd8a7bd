//! Finds the axis and the tilt from the frequencies that the views share.

use lamino_findings::Alignment;
use lamino_scan::{LineIntegrals, median};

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

/// What is known of the tilt, in degrees.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tilt {
    Known(f64),
    /// It is searched for nearby.
    Guess(f64),
    /// It is searched for at both signs.
    Unknown,
}

/// The best axis for one tilt.
struct BestAxis {
    tilt: f64,
    axis: f64,
    score: f64,
    /// What chance could score, and the best score of another axis.
    chance: f64,
    rival: f64,
}

impl BestAxis {
    fn new(tilt: f64, agreement: &Agreement, columns: usize) -> Self {
        let axis = |at: usize| (at as f64 + 0.5) * columns as f64 / AXES as f64 - 0.5;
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

/// The place of the highest `score` within `reach` of `centre`: the best of some steps, then by thirds.
fn maximise(centre: f64, reach: f64, steps: i32, precision: f64, score: impl Fn(f64) -> f64) -> f64 {
    let step = reach / f64::from(steps);
    let tried = (-steps..=steps).map(|at| centre + f64::from(at) * step).map(|place| (score(place), place));
    let best = tried.max_by(|a, b| a.0.total_cmp(&b.0)).expect("there are steps").1;
    let mut low = best - step;
    let mut high = best + step;
    while high - low > precision {
        let left = 0.55 * low + 0.45 * high;
        let right = 0.45 * low + 0.55 * high;
        if score(left) > score(right) { high = right } else { low = left }
    }
    (low + high) / 2.0
}

/// Reads up to 256 views twice.
pub fn align(scan: &mut LineIntegrals, prior: Tilt) -> Result<Alignment> {
    search(scan, prior, Alignment::DECIDED)
}

/// The memory that [`align`] takes on so many views, rows and columns.
pub(super) fn search_bytes(dim: [usize; 3]) -> f64 {
    let [coarse, fine] = [KeptFrequencies::coarse(dim[1]), KeptFrequencies::FINE];
    coarse.held_bytes(dim)
        + fine.held_bytes(dim)
        + coarse.transforming_bytes(dim).max(fine.transforming_bytes(dim))
}

/// A tilt with less than this confidence gives way to the prior.
pub(super) fn search(scan: &mut LineIntegrals, prior: Tilt, least_confidence: f64) -> Result<Alignment> {
    let [_, rows, columns] = scan.selection().dim();
    let coarse = Spectra::new(scan, (columns - 1) as f64 / 2.0, KeptFrequencies::coarse(rows))?;
    let peak = |tilt: f64| BestAxis::new(tilt, &coarse.agreement(tilt), columns);
    let (fallback, reach) = match prior {
        Tilt::Known(tilt) => (tilt, 0.0),
        Tilt::Guess(tilt) => (tilt, AROUND_GUESS),
        Tilt::Unknown => (0.0, STEEPEST),
    };
    let steps = if rows < FEWEST_ROWS { 0 } else { (reach / TILT_STEP) as i32 };
    let tilts = (-steps..=steps).map(|step| fallback + f64::from(step) * TILT_STEP);
    let peaks: Vec<_> =
        tilts.filter(|&tilt| tilt == fallback || tilt.abs() < 89.0 - TILT_STEP).map(peak).collect();
    let merits: Vec<_> = peaks.iter().map(|peak| peak.score - peak.chance / 2.0).collect();
    let place = place_of_largest(&merits);
    let best = &peaks[place];
    let rivals = (0..peaks.len()).filter(|&other| (peaks[other].tilt - best.tilt).abs() > RIVAL_TILT);
    let rival = rivals.map(|other| merits[other]).fold(0.0, f64::max);
    // A best tilt at the end of those tried may be only the foot of a peak beyond it.
    let tilt_confidence =
        if (1..peaks.len() - 1).contains(&place) { best.confidence(rival + best.chance / 2.0) } else { 0.0 };
    let decided = steps > 0 && tilt_confidence >= least_confidence;
    let best = if decided { best } else { &peak(fallback) };

    let fine = Spectra::new(scan, best.axis, KeptFrequencies::FINE)?;
    let reach = (columns as f64 / 128.0).max(1.0);
    let best_axis = |agreement: &Agreement| {
        maximise(best.axis, reach, (4.0 * reach) as i32, 0.005, |axis| agreement.at(axis))
    };
    let score = |tilt: f64| {
        let agreement = fine.agreement(tilt);
        agreement.at(best_axis(&agreement))
    };
    let tilt = if decided { rounded(maximise(best.tilt, TILT_STEP, 3, 0.02, score)) } else { fallback + 0.0 };
    let axis = best_axis(&fine.agreement(tilt)).clamp(0.0, (columns - 1) as f64);
    let axis = rounded(scan.selection().pixels().raw_column(axis));
    Ok(Alignment { axis, axis_confidence: best.confidence(best.rival), tilt, tilt_confidence })
}
