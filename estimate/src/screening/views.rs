//! Judges the views by their summaries.

use lamino_findings::{Blur, Saturation, ViewFindings};
use lamino_scan::LineIntegrals;

use super::bad_views::faults;
use super::blur::blur_in;
use super::flux;
use super::references::ReferenceProfiles;
use super::sudden_step::sudden_step;
use super::summary::{ViewSummary, cell_means};
use crate::statistics::{mean, quantile};

/// Saturation is told of from this share of the pixels.
const SATURATED: f32 = 0.01;

/// Opaque parts are given this share of the transmission of the sample's darker parts.
const FLOOR: f32 = 0.04;

/// The logarithm of a cell without light is taken here.
const DARKEST: f32 = 1e-6;

/// Finds bad views, the flux, opaque parts and saturation, from the summaries of all views.
pub fn judge_views(
    scan: &LineIntegrals,
    profiles: &ReferenceProfiles,
    summaries: &[ViewSummary],
) -> ViewFindings {
    let degrees = scan.selection().angles();
    assert_eq!(summaries.len(), degrees.len());
    let mut findings =
        ViewFindings { saturation: saturation(profiles, summaries), ..ViewFindings::default() };
    // Line integrals may be anything, zero or negative too.
    if !scan.preparation().minus_log {
        let pictures: Vec<_> = summaries.iter().map(|summary| summary.cells.clone()).collect();
        findings.sudden_step = sudden_step(&pictures, degrees).map(|at| scan.selection().view_numbers()[at]);
        return findings;
    }
    let live = cell_means(scan.references().gain.mapv(|gain| f32::from(gain.is_finite())).view());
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
    let numbers = scan.selection().view_numbers();
    findings.left_out =
        numbers.iter().zip(&faults).filter_map(|(&number, &fault)| Some((number, fault?))).collect();
    let kept: Vec<_> = (0..faults.len()).filter(|&view| faults[view].is_none()).collect();
    let pictures: Vec<_> = kept.iter().map(|&view| std::mem::take(&mut pictures[view])).collect();
    let numbers: Vec<_> = kept.iter().map(|&view| numbers[view]).collect();
    let degrees: Vec<_> = kept.iter().map(|&view| degrees[view]).collect();
    findings.sudden_step = sudden_step(&pictures, &degrees).map(|at| numbers[at]);
    let losses = flux::losses(&pictures, &degrees, scan.recorded_losses(&numbers));
    let flux = losses.of_views.iter().map(|loss| (-loss).exp().clamp(f32::MIN_POSITIVE, f32::MAX));
    findings.flux = numbers.into_iter().zip(flux).collect();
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

/// The detector's blur, if the noise of its flats shows any.
pub fn find_blur(profiles: &ReferenceProfiles, summaries: &[ViewSummary]) -> Option<Blur> {
    let transmission = quantile(summaries.iter().map(|view| quantile(view.cells.iter().copied(), 0.5)), 0.5);
    blur_in(&profiles.flats.differences, &profiles.darks.differences, transmission.clamp(0.01, 1.0).into())
}

fn saturation(profiles: &ReferenceProfiles, summaries: &[ViewSummary]) -> Option<Saturation> {
    let views: Vec<_> = summaries.iter().map(|summary| summary.ceiling).collect();
    let all = [&views, &profiles.flats.ceilings];
    let counts =
        all.iter().flat_map(|frames| frames.iter()).map(|ceiling| ceiling.counts).fold(0.0, f32::max);
    let [in_views, in_flats] = all.map(|frames| {
        let full = frames.iter().filter(|ceiling| ceiling.counts == counts);
        full.fold(0.0, |sum, ceiling| sum + ceiling.share) / frames.len().max(1) as f32
    });
    // Without noise, all the air of a simulated scan has the same count.
    let is_all_ones = counts >= 255.0 && (counts as u64).wrapping_add(1).is_power_of_two();
    let is_limit =
        is_all_ones || (counts > 0.0 && profiles.darks.vary() && profiles.flats.ceilings.len() > 1);
    (is_limit && in_views.max(in_flats) > SATURATED).then_some(Saturation { counts, in_views, in_flats })
}
