//! What is wrong with the flats, the darks and the views, and what to tell the user of it.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

/// Which flats and darks to use, and how. By default all are averaged.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ReferenceFindings {
    pub bad_flats: BTreeSet<usize>,
    pub bad_darks: BTreeSet<usize>,
    /// With these, the beam is interpolated in time.
    pub late_flats: Option<LateFlats>,
    /// The same for flats that were taken at other times than before and after the views.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub flat_series: Vec<FlatSeries>,
}

/// Flats that were taken one after another. They end where the next series begins.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct FlatSeries {
    pub first: usize,
    /// How many views had been taken by then.
    pub time: usize,
}

impl FlatSeries {
    /// Each takes the memory of a frame.
    pub const MOST: usize = 32;
}

/// The flats that were taken after the views.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LateFlats {
    pub first: usize,
    /// The rows and columns by which the beam's pattern has moved since the early flats.
    pub creep: [f32; 2],
}

impl ReferenceFindings {
    /// The series between which the beam is interpolated, in a scan of so many views. There is one if it is not.
    pub fn series(&self, views: usize) -> Vec<FlatSeries> {
        if !self.flat_series.is_empty() {
            return self.flat_series.clone();
        }
        let late = self.late_flats.map(|late| FlatSeries { first: late.first, time: views });
        [FlatSeries { first: 0, time: 0 }].into_iter().chain(late).collect()
    }

    /// Says why they cannot be those of a scan with so many flats and darks.
    pub fn check(&self, flats: usize, darks: usize) -> Result<(), String> {
        for (kind, bad, count) in [("flat", &self.bad_flats, flats), ("dark", &self.bad_darks, darks)] {
            check_last(kind, bad.last(), count)?;
            if count > 0 && bad.len() == count {
                return Err(format!("they leave out every {kind}"));
            }
        }
        let is_good = |flat: usize| !self.bad_flats.contains(&flat);
        let ends = self.flat_series.iter().skip(1).map(|next| next.first).chain([flats]);
        if self.flat_series.len() > FlatSeries::MOST
            || !self.flat_series.is_sorted_by(|earlier, later| earlier.time < later.time)
            || !self
                .flat_series
                .iter()
                .zip(ends)
                .all(|(series, end)| (series.first..end.min(flats)).any(is_good))
        {
            return Err("each series of flats must follow the one before, and have a good flat".into());
        }
        let Some(LateFlats { first, creep }) = self.late_flats else { return Ok(()) };
        if !((first..flats).any(is_good) && (0..first).any(is_good)) {
            return Err(format!("they need a good flat before flat {first}, and one from there on"));
        }
        match creep.iter().all(|pixels| pixels.is_finite()) {
            true => Ok(()),
            false => Err(format!("the beam cannot creep by {creep:?}")),
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        let kinds = [("flat", &self.bad_flats, "blank"), ("dark", &self.bad_darks, "lit")];
        let named = kinds.into_iter().filter(|(_, frames, _)| !frames.is_empty());
        let warning = |(kind, frames, fault): (&str, &BTreeSet<usize>, &str)| {
            format!(
                "left out {kind}(s) {}: {fault}, or far from the other {kind}s. \
                 If the others are at fault, give good ones with --{kind}-file-name",
                listed(frames.iter().copied())
            )
        };
        named.map(warning).collect()
    }

    /// How the flats are used, unless they are averaged.
    pub fn note(&self) -> Option<String> {
        if let count @ 2.. = self.flat_series.len() {
            return Some(format!(
                "the flats were taken at {count} times, and the beam is interpolated between them"
            ));
        }
        self.late_flats.map(|LateFlats { first, .. }| {
            format!("the flats from {first} on are taken to follow the views, and the beam is interpolated in time")
        })
    }
}

/// Why a view is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Fault {
    Blank,
    Lit,
    Odd,
}

const FAULTS: [(Fault, &str); 3] = [
    (Fault::Blank, "blank, as with the shutter closed"),
    (Fault::Lit, "lit, with no sample in the beam"),
    (Fault::Odd, "far from the views at the nearest angles"),
];

/// The highest count that the detector gives, and the share of the pixels that have it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Saturation {
    pub counts: f32,
    pub in_views: f32,
    pub in_flats: f32,
}

/// What the views need. By default they are used as they are.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ViewFindings {
    pub left_out: BTreeMap<usize, Fault>,
    /// The beam in each view that is kept, as a share of that in the flats. It is empty without -log.
    pub flux: BTreeMap<usize, f32>,
    /// Whether each view is divided by its flux.
    pub corrects_flux: bool,
    /// The least transmission, if parts of the sample pass no light.
    pub floor: Option<f32>,
    /// It is only warned of.
    pub saturation: Option<Saturation>,
    /// The view that differs from the one before it far more than its angle explains. Frames may be lost there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sudden_step: Option<usize>,
}

impl ViewFindings {
    /// Says why they cannot be applied to these views of a scan that has `count` in all.
    pub fn check(&self, views: &[usize], count: usize) -> Result<(), String> {
        check_last("view", self.left_out.keys().chain(self.flux.keys()).max(), count)?;
        let kept: Vec<_> = views.iter().filter(|view| !self.left_out.contains_key(view)).collect();
        if kept.is_empty() {
            return Err("they leave out every view".into());
        }
        let has_flux = |view| self.flux.get(view).is_some_and(|&flux| flux.is_normal() && flux > 0.0);
        if let Some(view) = kept.into_iter().find(|view| self.corrects_flux && !has_flux(view)) {
            return Err(format!("view {view} needs a positive flux"));
        }
        match self.floor.filter(|floor| !(0.0..1.0).contains(floor)) {
            Some(floor) => Err(format!("the floor is {floor}, and must be a transmission from 0 to below 1")),
            None => Ok(()),
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for (fault, words) in FAULTS {
            let views = listed(self.left_out.keys().copied().filter(|view| self.left_out[view] == fault));
            if !views.is_empty() {
                warnings.push(format!(
                    "left out view(s) {views}: {words}. --exclude-views {views} does the same without a warning"
                ));
            }
        }
        warnings.extend(self.floor.map(|floor| {
            format!(
                "parts of the sample are opaque, so transmission is kept above {:.2} %. \
                 Their values are too low, and they may streak; a higher energy would get through",
                100.0 * floor
            )
        }));
        warnings.extend(self.saturation.map(|Saturation { counts, in_views, in_flats }| {
            format!(
                "the detector is saturated: {:.0} % of the views' pixels and {:.0} % of the flats' read {counts}. \
                 Thin parts come out wrong; scan again with a shorter exposure",
                100.0 * in_views,
                100.0 * in_flats
            )
        }));
        warnings
    }

    /// The range of the flux, if it is corrected.
    pub fn note(&self) -> Option<String> {
        let least = 100.0 * self.flux.values().copied().reduce(f32::min)?;
        let most = 100.0 * self.flux.values().copied().reduce(f32::max)?;
        self.corrects_flux.then(|| {
            let range =
                if most - least < 1.0 { format!("{most:.0}") } else { format!("{least:.0} to {most:.0}") };
            format!("the beam in the views is {range} % of that in the flats, so each view is scaled")
        })
    }
}

fn check_last(kind: &str, last: Option<&usize>, count: usize) -> Result<(), String> {
    match last.filter(|&&last| last >= count) {
        Some(last) => Err(format!("they name {kind} {last}, but the scan has {count} {kind}s")),
        None => Ok(()),
    }
}

/// Rising numbers as `--exclude-views` takes them, such as 3,10-12.
fn listed(numbers: impl Iterator<Item = usize>) -> String {
    let numbers: Vec<_> = numbers.collect();
    let runs = numbers.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}
