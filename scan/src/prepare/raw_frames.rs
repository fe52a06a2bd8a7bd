//! The cropped frames of a scan as they are stored, their hashes, and the means of its flats and darks.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use lamino_findings::ReferenceFindings;
use ndarray::{Array2, Zip, s};
use rayon::prelude::*;

use super::fingerprint::Fingerprint;
use super::pixel_map::PixelMap;
use super::preparation::Zingers;
use super::references::References;
use crate::error::Result;
use crate::scan::Scan;
use crate::stack::Stack;

/// A kind of frame without the sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reference {
    Dark,
    Flat,
}

/// Is shown each flat and dark, without its zingers.
pub(super) type Look<'a> = dyn FnMut(Reference, &Array2<f32>) + 'a;

pub(super) struct RawFrames {
    pub(super) scan: Scan,
    crop: PixelMap,
    zingers: Option<Zingers>,
    /// By their numbers. It is empty until all views have been hashed.
    pub(super) view_hashes: BTreeMap<usize, u64>,
    reference_hashes: BTreeMap<(Reference, usize), u64>,
}

fn cropped(stack: &mut Stack, index: usize, crop: &PixelMap) -> Result<Array2<f32>> {
    Ok(stack.frame(index)?.slice(s![crop.rows.clone(), crop.columns.clone()]).to_owned())
}

impl RawFrames {
    pub(super) fn new(scan: Scan, crop: PixelMap, zingers: Option<Zingers>) -> Self {
        Self { scan, crop, zingers, view_hashes: BTreeMap::new(), reference_hashes: BTreeMap::new() }
    }

    /// A view that has changed since it was hashed is an error.
    pub(super) fn views(&mut self, numbers: &[usize]) -> Result<Vec<Array2<f32>>> {
        let read = |&number: &usize| cropped(&mut self.scan.views, number, &self.crop);
        let frames = numbers.iter().map(read).collect::<Result<Vec<_>>>()?;
        let hashes = &self.view_hashes;
        let has_changed = |(number, frame): &(&usize, &Array2<f32>)| {
            hashes.get(number).is_some_and(|&hash| hash != Fingerprint::of_frame(frame))
        };
        match numbers.par_iter().zip(&frames).find_first(has_changed) {
            Some((number, _)) => Err(self.scan.error(format_args!(
                "view {number} changed while the scan was being read; wait until it is complete"
            ))),
            None => Ok(frames),
        }
    }

    pub(super) fn hashes_of(&self, numbers: &[usize]) -> Option<Vec<u64>> {
        numbers.iter().map(|number| self.view_hashes.get(number).copied()).collect()
    }

    pub(super) fn add_references(&self, fingerprint: &mut Fingerprint) {
        fingerprint.counts(&[self.scan.darks(), self.scan.flats()]);
        fingerprint.list(&self.reference_hashes.values().copied().collect::<Vec<_>>());
    }

    /// From three whole views, whatever part of the scan is in use.
    pub(super) fn identity(&mut self) -> u128 {
        let dim @ [count, ..] = self.scan.dim();
        // A view that cannot be read may have been left out for that reason.
        let hash = |view: usize| self.scan.views.frame(view).map_or(0, |frame| Fingerprint::of_frame(&frame));
        let mut identity = Fingerprint::default();
        identity.counts(&dim);
        identity.list(&[count / 6, count / 2, 5 * count / 6].map(hash));
        identity.finish()
    }

    /// The means of the good frames. With late flats, also the change of the beam as a share of its mean.
    pub(super) fn references(
        &mut self,
        findings: &ReferenceFindings,
        look: &mut Look,
    ) -> Result<(References, Option<Array2<f32>>)> {
        let flats = self.scan.flats();
        let dark = self.mean(Reference::Dark, 0..self.scan.darks(), &findings.bad_darks, look)?;
        let dark = dark.unwrap_or_else(|| Array2::zeros(self.crop.cropped_sides()));
        let mut beam_in = |frames: Range<usize>| -> Result<_> {
            Ok(self.mean(Reference::Flat, frames, &findings.bad_flats, look)?.map(|flat| flat - &dark))
        };
        let first_late = findings.late_flats.map(|late| late.first);
        let beam = beam_in(0..first_late.unwrap_or(flats))?;
        let mut beam = beam.unwrap_or_else(|| Array2::ones(dark.dim()));
        let late_beam = first_late.map(|first| beam_in(first..flats)).transpose()?.flatten();
        let difference = late_beam.map(|late_beam| late_beam - &beam);
        if let Some(difference) = &difference {
            beam.scaled_add(0.5, difference);
        }
        let references = References::new(dark, beam)
            .ok_or_else(|| self.scan.error("the flats are no brighter than the darks; are they swapped?"))?;
        let change = difference.map(|difference| difference * &references.gain);
        Ok((references, change))
    }

    /// The mean of each pixel's finite values, or NaN if it has none. A scan without such frames has no mean.
    fn mean(
        &mut self,
        kind: Reference,
        frames: Range<usize>,
        bad: &BTreeSet<usize>,
        look: &mut Look,
    ) -> Result<Option<Array2<f32>>> {
        let stack = if kind == Reference::Flat { &mut self.scan.flats } else { &mut self.scan.darks };
        let Some(stack) = stack else { return Ok(None) };
        let mut sums = Array2::from_elem(self.crop.cropped_sides(), (0.0, 0.0));
        for index in frames.filter(|frame| !bad.contains(frame)) {
            let mut frame = cropped(stack, index, &self.crop)?;
            self.reference_hashes.entry((kind, index)).or_insert_with(|| Fingerprint::of_frame(&frame));
            if let Some(zingers) = self.zingers {
                zingers.remove(&mut frame);
            }
            look(kind, &frame);
            Zip::from(&mut sums).and(&frame).for_each(|(sum, count), &value| {
                if value.is_finite() {
                    *sum += f64::from(value);
                    *count += 1.0;
                }
            });
        }
        stack.release();
        Ok(Some(sums.mapv(|(sum, count)| (sum / count) as f32)))
    }
}

impl Scan {
    pub fn cropped_view(&mut self, number: usize, crop: &PixelMap) -> Result<Array2<f32>> {
        cropped(&mut self.views, number, crop)
    }

    /// The middle one.
    pub fn cropped_flat(&mut self, crop: &PixelMap) -> Result<Option<Array2<f32>>> {
        self.flats.as_mut().map(|flats| cropped(flats, flats.dim()[0] / 2, crop)).transpose()
    }
}
