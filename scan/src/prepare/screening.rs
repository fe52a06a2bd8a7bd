//! Looking at every frame once, to find what the plain correction would get wrong.
//!
//! Finding and applying are apart, so that one rank can decide for all.

use std::ops::Range;

use ndarray::{Array2, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::bad_views::{Fault, faults};
use super::beam_drift::BeamDrift;
use super::references::{ReferenceFindings, average};
use super::summary::{Ceiling, ViewSummary, cell_means, listed, mean, quantile};
use super::{LineIntegrals, batch, fingerprint, flux, monitor};
use crate::error::Result;

/// Saturation is told of from this share of the pixels.
const SATURATED: f32 = 0.01;

/// Opaque parts are given this share of the transmission of the sample's darker parts.
const FLOOR: f32 = 0.04;

/// The logarithm of a cell without light is taken here.
const DARKEST: f32 = 1e-6;

/// What the views need.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ViewFindings {
    /// By the views' numbers.
    faults: Vec<(usize, Fault)>,
    /// For each view that is kept, against the flats.
    flux: Vec<f32>,
    corrects_flux: bool,
    /// The least transmission, if parts of the sample pass no light.
    floor: Option<f32>,
    saturation: Option<String>,
}

impl ViewFindings {
    /// Whether the views are used as they are.
    pub fn change_nothing(&self) -> bool {
        self.faults.is_empty() && !self.corrects_flux && self.floor.is_none()
    }

    /// The beam in each view that is kept, as a share of that in the flats. It is empty without -log.
    pub fn flux(&self) -> &[f32] {
        &self.flux
    }

    /// What is wrong, and what was done about it.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for (fault, words) in Fault::ALL {
            let views: Vec<_> =
                self.faults.iter().filter(|found| found.1 == fault).map(|found| found.0).collect();
            if !views.is_empty() {
                let views = listed(&views);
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
        warnings.extend(self.saturation.clone());
        warnings
    }

    /// The range of the flux, if it is corrected.
    pub fn note(&self) -> Option<String> {
        let [least, most] = [0.0, 1.0].map(|share| 100.0 * quantile(self.flux.iter().copied(), share));
        self.corrects_flux.then(|| {
            let range =
                if most - least < 1.0 { format!("{most:.0}") } else { format!("{least:.0} to {most:.0}") };
            format!("the beam in the views is {range} % of that in the flats, so each view is scaled")
        })
    }
}

impl LineIntegrals {
    /// Finds bad flats and darks. Without a wish to `interpolate`, flats are interpolated if they show two beams.
    pub fn judge_references(&self, interpolate: Option<bool>) -> Result<ReferenceFindings> {
        let findings = ReferenceFindings::new(&self.flats, &self.darks, interpolate);
        if interpolate == Some(true) && findings.first_late_flat.is_none() {
            return Err(self
                .scan
                .error("--flat-linear needs a good flat from before the views and one from after"));
        }
        Ok(findings)
    }

    /// Averages the flats and darks again. It must come before the stripes are removed.
    pub fn use_references(&mut self, findings: &ReferenceFindings) -> Result<()> {
        if findings.change_nothing() {
            return Ok(());
        }
        let zingers = self.corrections.zingers;
        let good = |frames: Range<usize>, bad: &[usize]| {
            frames.filter(|frame| bad.binary_search(frame).is_err()).collect::<Vec<_>>()
        };
        if let Some(darks) = &mut self.scan.darks {
            let frames = good(0..darks.dim()[0], &findings.bad_darks);
            self.corrections.dark = average(darks, &frames, &self.selection, zingers)?.0;
        }
        let Some(flats) = &mut self.scan.flats else { return Ok(()) };
        let count = flats.dim()[0];
        let mut beam_in = |frames: Range<usize>| -> Result<Array2<f32>> {
            let frames = good(frames, &findings.bad_flats);
            Ok(average(flats, &frames, &self.selection, zingers)?.0 - &self.corrections.dark)
        };
        let mut beam = beam_in(0..findings.first_late_flat.unwrap_or(count))?;
        let late_beam = findings.first_late_flat.map(|first| beam_in(first..count)).transpose()?;
        let difference = late_beam.map(|late_beam| late_beam - &beam);
        if let Some(difference) = &difference {
            beam.scaled_add(0.5, difference);
        }
        self.corrections.gain = super::gain(&self.scan, beam)?;
        self.corrections.beam_drift =
            difference.map(|difference| BeamDrift::new(difference, &self.corrections.gain));
        Ok(())
    }

    /// Reads some views, and keeps little of each.
    pub fn summarise(&mut self, views: Range<usize>) -> Result<Vec<ViewSummary>> {
        let mut summaries = Vec::new();
        for views in views.collect::<Vec<_>>().chunks(batch()) {
            let mut frames = views.iter().map(|&view| self.raw(view)).collect::<Result<Vec<_>>>()?;
            let corrections = &self.corrections;
            summaries.par_extend(frames.par_iter_mut().zip(views).map(|(frame, &view)| {
                let hash = fingerprint::of_frame(frame);
                let ceiling = Ceiling::of(frame);
                corrections.steady_the_beam(frame, view);
                ViewSummary::new(frame, ceiling, hash, &corrections.dark, &corrections.gain)
            }));
        }
        Ok(summaries)
    }

    /// Finds bad views, the flux, opaque parts and saturation, from the summaries of all views.
    pub fn judge_views(&self, summaries: &[ViewSummary]) -> ViewFindings {
        let degrees = self.selection.angles();
        assert_eq!(summaries.len(), degrees.len());
        let mut findings = ViewFindings { saturation: self.saturation(summaries), ..ViewFindings::default() };
        // Line integrals may be anything, zero or negative too.
        if !self.corrections.minus_log {
            return findings;
        }
        let live = cell_means(self.corrections.gain.mapv(|gain| f32::from(gain.is_finite())).view());
        let picture = |summary: &ViewSummary| {
            let cells = summary.cells.iter().zip(&live).filter(|(_, live)| **live > 0.0);
            cells.map(|(light, live)| -(light / live).clamp(DARKEST, 1.0 / DARKEST).ln()).collect::<Vec<_>>()
        };
        let mut pictures: Vec<_> = summaries.iter().map(picture).collect();
        if pictures[0].is_empty() {
            return findings;
        }
        // The logarithm of noise about zero would outweigh all else.
        let darker = quantile(pictures.iter().map(|cells| quantile(cells.iter().copied(), 0.8)), 0.25);
        let deepest = darker - FLOOR.powi(2).ln();
        pictures.iter_mut().flatten().for_each(|cell| *cell = cell.min(deepest));

        let faults = faults(&pictures, degrees);
        let numbers = self.selection.views.iter();
        findings.faults =
            numbers.zip(&faults).filter_map(|(&number, &fault)| Some((number, fault?))).collect();
        let kept: Vec<_> = (0..faults.len()).filter(|&view| faults[view].is_none()).collect();
        let pictures: Vec<_> = kept.iter().map(|&view| std::mem::take(&mut pictures[view])).collect();
        let numbers: Vec<_> = kept.iter().map(|&view| self.selection.views[view]).collect();
        let degrees: Vec<_> = kept.iter().map(|&view| degrees[view]).collect();
        // Interpolated flats have taken out some of what a monitor records.
        let recorded =
            monitor::recorded_losses(&self.scan, &numbers).filter(|_| self.corrections.beam_drift.is_none());
        let losses = flux::losses(&pictures, &degrees, recorded);
        findings.flux = losses.of_views.iter().map(|loss| (-loss).exp()).collect();
        findings.corrects_flux = losses.need_correcting;

        // In a shadow that is only deep, the noise reaches zero in few of the pixels.
        let is_opaque = |summary: &ViewSummary| summary.opaque > summary.dim / 6;
        let with_opaque_parts = kept.iter().filter(|&&view| is_opaque(&summaries[view])).count();
        if 4 * with_opaque_parts > kept.len() && darker < -DARKEST.ln() {
            let loss = if losses.need_correcting { mean(&losses.of_views) } else { 0.0 };
            findings.floor = Some(FLOOR * (loss - darker).exp().min(0.5));
        }
        findings
    }

    /// Leaves out the bad views, which changes the selection, and corrects the others.
    pub fn use_views(&mut self, findings: &ViewFindings) {
        let is_bad = |number: usize| findings.faults.binary_search_by_key(&number, |fault| fault.0).is_ok();
        self.selection.leave_out(is_bad);
        self.repairs.filled.truncate(self.selection.views.len());
        self.corrections.times = self.selection.times();
        self.corrections.flux = findings.corrects_flux.then(|| findings.flux.clone());
        self.corrections.floor = findings.floor.unwrap_or(f32::NEG_INFINITY);
    }

    fn saturation(&self, summaries: &[ViewSummary]) -> Option<String> {
        let views: Vec<_> = summaries.iter().map(|summary| summary.ceiling).collect();
        let all = [&views, &self.flats.ceilings];
        let counts =
            all.iter().flat_map(|frames| frames.iter()).map(|ceiling| ceiling.counts).fold(0.0, f32::max);
        let [views, flats] = all.map(|frames| {
            let full = frames.iter().filter(|ceiling| ceiling.counts == counts);
            full.fold(0.0, |sum, ceiling| sum + ceiling.share) / frames.len().max(1) as f32
        });
        // Without noise, all the air of a simulated scan has the same count.
        let is_all_ones = counts >= 255.0 && (counts as u64).wrapping_add(1).is_power_of_two();
        let is_limit = is_all_ones || (counts > 0.0 && self.darks.vary() && self.flats.ceilings.len() > 1);
        (is_limit && views.max(flats) > SATURATED).then(|| {
            format!(
                "the detector is saturated: {:.0} % of the views' pixels and {:.0} % of the flats' read {counts}. \
                 Thin parts come out wrong; scan again with a shorter exposure",
                100.0 * views,
                100.0 * flats
            )
        })
    }

    /// The mean flat less the dark, at no more than `side` pixels each way. Dead pixels are 0.
    pub fn open_beam(&self, side: usize) -> Option<Array2<f32>> {
        let gain = &self.corrections.gain;
        let step = gain.nrows().max(gain.ncols()).div_ceil(side) as isize;
        let beam = gain.slice(s![..;step, ..;step]).mapv(|gain| if gain > 0.0 { 1.0 / gain } else { 0.0 });
        self.scan.flats.is_some().then_some(beam)
    }
}
