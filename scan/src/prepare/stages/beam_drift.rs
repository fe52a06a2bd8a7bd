//! Gives a view the counts that it would have had in the mean beam of all series of flats.

use std::sync::Arc;

use ndarray::{Array2, Axis, Zip};

use super::stage::{
    Beams, CorrectionStep, Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage,
};
use crate::prepare::pixels::slope;

pub(super) struct BeamDrift {
    beams: Arc<Beams>,
    /// What a straight line misses halfway. A pattern that creeps is sharper there than the mean of the two flats.
    bend: Array2<f32>,
}

impl ViewStage for BeamDrift {
    fn new(corrections: &Corrections, _: &mut PixelMap) -> Made<Self> {
        let Some(beams) = corrections.beams.clone() else { return Ok(None) };
        let change = &beams.departures[1] - &beams.departures[0];
        let mut bend = Array2::zeros(change.dim());
        for (axis, creep) in beams.creep.iter().enumerate() {
            Zip::indexed(&mut bend).for_each(|place, bend| {
                let part = creep / 8.0 * slope(&change, place.into(), Axis(axis));
                *bend += if part.is_finite() { part } else { 0.0 };
            });
        }
        Ok(Some(Self { beams, bend }))
    }

    fn apply(&self, view: &mut View, references: &References) {
        let departures = &self.beams.departures;
        let (later, along) = self.mixture(view.number);
        let halfway = 4.0 * along * (1.0 - along);
        let counts = Zip::from(&mut view.pixels).and(&references.dark);
        counts.and(&departures[later - 1]).and(&departures[later]).and(&self.bend).for_each(
            |counts, dark, before, after, bend| {
                *counts =
                    dark + (*counts - dark) / (1.0 + before + along * (after - before) + halfway * bend);
            },
        );
    }

    fn for_device(&self, numbers: &[usize]) -> Option<CorrectionStep> {
        Some(CorrectionStep::SteadyBeam {
            departures: self.beams.departures.clone(),
            bend: self.bend.clone(),
            mixtures: numbers.iter().map(|&number| self.mixture(number)).collect(),
        })
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        self.beams.departures.iter().for_each(|departure| fingerprint.array(departure));
        fingerprint.array(&self.bend);
        fingerprint.counts(&self.beams.times);
    }
}

impl BeamDrift {
    /// The series of flats that follows the view with this number, and how far the beam has come toward it.
    fn mixture(&self, number: usize) -> (usize, f32) {
        let times = &self.beams.times;
        let later = times.partition_point(|&time| time <= number).clamp(1, times.len() - 1);
        let [from, to] = [times[later - 1], times[later]].map(|time| time as f32);
        (later, ((number as f32 + 0.5 - from) / (to - from)).clamp(0.0, 1.0))
    }
}
