//! Which of the flats and the darks can be trusted.

use lamino_findings::{FlatSeries, LateFlats, ReferenceFindings};
use lamino_scan::{LineIntegrals, Reference, Scan, Selection};
use ndarray::{Array2, Axis};

use super::beam_creep::creep;
use super::blur::Differences;
use super::flat_times::{beam_changes, grouped, series_of};
use super::summary::{Ceiling, cell_means};
use crate::error::Result;
use crate::images::values;
use crate::statistics::{difference, mean, quantile};

/// Of more frames than this, only the level is compared.
const MOST_PROFILES: usize = 1024;

/// The pixels of each frame by which a change of the beam is noticed.
const PIXELS: usize = 1024;

/// Flats from another time that are further than this share of the open beam from the rest show no open beam.
const NO_OPEN_BEAM: f32 = 0.15;

/// A frame is odd when it is this many times further from the usual frame than three quarters of its fellows,
const FAR: f32 = 5.0;
/// and by this share of the open beam.
const NOTICEABLE: f32 = 0.01;

/// The flats were taken at two times if one step between them is this many times the next largest.
const BREAK: f32 = 3.0;

/// What is kept of each frame of a stack.
#[derive(Default)]
pub(super) struct FrameProfiles {
    count: usize,
    levels: Vec<f32>,
    /// The means of cells, rows and columns.
    profiles: Vec<Vec<f32>>,
    /// Some pixels that are spread over the frame.
    pixels: Vec<Vec<f32>>,
    pub(super) ceilings: Vec<Ceiling>,
    pub(super) differences: Differences,
}

impl FrameProfiles {
    fn add(&mut self, frame: &Array2<f32>) {
        let finite = frame.mapv(|value| if value.abs() < 1e30 { value } else { 0.0 });
        let mut profile = cell_means(finite.view());
        let level = mean(&profile);
        for axis in [Axis(0), Axis(1)] {
            profile.extend(finite.mean_axis(axis).expect("frames have pixels"));
        }
        self.levels.push(level);
        self.profiles.push(if self.count <= MOST_PROFILES { profile } else { vec![level] });
        let step = finite.len().div_ceil(PIXELS) | 1;
        let pixels = values(&finite).iter().copied().step_by(step);
        self.pixels.push(if self.count <= MOST_PROFILES { pixels.collect() } else { vec![level] });
        self.ceilings.push(Ceiling::of(frame));
        self.differences.add(frame);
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

pub struct ReferenceProfiles {
    pub(super) flats: FrameProfiles,
    pub(super) darks: FrameProfiles,
    flat_times: Vec<usize>,
}

impl ReferenceProfiles {
    pub fn new(scan: &Scan) -> Self {
        let among = |count| FrameProfiles { count, ..FrameProfiles::default() };
        Self {
            flats: among(scan.flats()),
            darks: among(scan.darks()),
            flat_times: scan.recorded().flat_times.clone().unwrap_or_default(),
        }
    }

    /// Takes the next frame of its kind.
    pub fn add(&mut self, kind: Reference, frame: &Array2<f32>) {
        match kind {
            Reference::Flat => {
                let flat = self.flats.levels.len();
                // The difference of two flats from different times is the beam's, and no noise.
                if self.flat_times.get(flat) != self.flat_times.get(flat.saturating_sub(1)) {
                    self.flats.differences.start_afresh();
                }
                self.flats.add(frame);
            }
            Reference::Dark => self.darks.add(frame),
        }
    }

    pub(super) fn bytes(scan: &Scan, selection: &Selection) -> f64 {
        let [rows, columns] = selection.pixels().cropped_sides();
        lamino_fourier::bytes([
            1,
            (scan.flats() + scan.darks()).min(MOST_PROFILES),
            rows + columns + 256 + PIXELS.min(rows * columns),
        ]) + 2.0 * Differences::bytes([rows, columns])
    }

    /// All but the creep, which only the means of the good flats show.
    fn judge(&self, views: usize, interpolate: Option<bool>) -> ReferenceFindings {
        let Self { flats, darks, flat_times } = self;
        let dark = quantile(darks.levels.iter().copied(), 0.25);
        let beam = -quantile(flats.levels.iter().map(|level| dark - level), 0.25);
        if beam <= 0.0 {
            return ReferenceFindings::default();
        }
        let (good_darks, mut bad_darks): (Vec<_>, Vec<_>) =
            (0..darks.levels.len()).partition(|&frame| darks.levels[frame] - dark < 0.1 * beam);
        bad_darks.extend(darks.odd(&good_darks, NOTICEABLE * beam));
        let mut findings =
            ReferenceFindings { bad_darks: bad_darks.into_iter().collect(), ..Default::default() };

        let mut good: Vec<_> =
            (0..flats.levels.len()).filter(|&frame| flats.levels[frame] - dark > 0.3 * beam).collect();
        if interpolate != Some(false) && !flat_times.is_empty() && grouped(&good, flat_times).len() > 1 {
            match self.timed_series(&mut good, beam, interpolate)[..] {
                [FlatSeries { time: 0, .. }, FlatSeries { first, time }] if time == views => {
                    findings.late_flats = Some(LateFlats { first, creep: [0.0; 2] });
                }
                ref series => findings.flat_series = series.into(),
            }
        } else {
            let first = self.first_late_flat(&mut good, beam, interpolate);
            findings.late_flats = first.map(|first| LateFlats { first, creep: [0.0; 2] });
        }
        findings.bad_flats =
            (0..flats.levels.len()).filter(|flat| good.binary_search(flat).is_err()).collect();
        findings
    }

    /// For flats whose times are known. It takes the odd ones out of the `good`, and gives no series if they are averaged.
    fn timed_series(&self, good: &mut Vec<usize>, beam: f32, interpolate: Option<bool>) -> Vec<FlatSeries> {
        let Self { flats, flat_times, .. } = self;
        let least = NOTICEABLE * beam;
        let mut odd = flats.odd(good, NO_OPEN_BEAM * beam);
        odd.extend(grouped(good, flat_times).iter().flat_map(|group| flats.odd(group, least)));
        good.retain(|flat| !odd.contains(flat));
        let groups = grouped(good, flat_times);
        let differ = || flats.second_series(good, least).is_some() || beam_changes(&groups, &flats.pixels);
        if groups.len() > 1 && interpolate.unwrap_or_else(differ) {
            series_of(&groups, flat_times)
        } else {
            Vec::new()
        }
    }

    /// The same for flats that are only in order. Those after a break are taken to follow the views.
    fn first_late_flat(&self, good: &mut Vec<usize>, beam: f32, interpolate: Option<bool>) -> Option<usize> {
        let least = NOTICEABLE * beam;
        // A short series after the views is not odd to someone who knows of it.
        if interpolate != Some(true) || self.flats.second_series(good, least).is_none() {
            let odd = self.flats.odd(good, least);
            good.retain(|flat| !odd.contains(flat));
        }
        let second_series = self.flats.second_series(good, least);
        let place = match interpolate {
            Some(false) => None,
            Some(true) => second_series.or(Some(good.len() / 2).filter(|&half| half > 0)),
            None => second_series,
        };
        place.map(|place| good[place])
    }
}

/// Finds bad flats and darks. Without a wish to `interpolate`, flats are interpolated if they show two beams.
pub fn judge_references(
    scan: &mut LineIntegrals,
    profiles: &ReferenceProfiles,
    interpolate: Option<bool>,
) -> Result<ReferenceFindings> {
    let mut findings = profiles.judge(scan.selection().views_in_scan(), interpolate);
    if let Some(late_flats) = findings.late_flats {
        let (references, departures) = scan.average(&findings)?;
        let creep = creep(&departures[1] - &departures[0], &references.gain);
        findings.late_flats = Some(LateFlats { creep, ..late_flats });
    } else if interpolate == Some(true) && findings.flat_series.is_empty() {
        let problem = "--flat-linear needs a good flat from before the views and one from after";
        return Err(scan.error(problem).into());
    }
    Ok(findings)
}
