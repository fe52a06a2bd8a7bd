//! The cropped frames of a scan as they are stored, their hashes, and the means of its flats and darks.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use lamino_findings::ReferenceFindings;
use ndarray::{Array2, Zip, s};

use super::fingerprint::Fingerprint;
use super::held_views::{HeldView, HeldViews};
use super::pixel_map::PixelMap;
use super::preparation::Zingers;
use super::references::References;
use crate::error::{Error, Result};
use crate::scan::Scan;
use crate::source::Decoding;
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
    pub(super) held: HeldViews,
}

fn cropped(stack: &mut Stack, index: usize, crop: &PixelMap) -> Result<Array2<f32>> {
    Ok(stack.frame(index)?.slice(s![crop.rows.clone(), crop.columns.clone()]).to_owned())
}

impl RawFrames {
    pub(super) fn new(scan: Scan, crop: PixelMap, zingers: Option<Zingers>) -> Self {
        Self {
            scan,
            crop,
            zingers,
            view_hashes: BTreeMap::new(),
            reference_hashes: BTreeMap::new(),
            held: HeldViews::default(),
        }
    }

    /// Calls `work` with each item and the view that has its number. Threads work on the first views while the later
    /// ones are fetched. A view that has changed since it was hashed is an error.
    pub(super) fn map_views<Item: Send, T: Send>(
        &mut self,
        items: Vec<(usize, Item)>,
        work: impl Fn(Item, Array2<f32>) -> T + Sync,
    ) -> Result<Vec<T>> {
        let Self { scan, crop, view_hashes, held, .. } = self;
        let prepare = |number: usize, item: Item, decode: Decoding<Array2<f32>>| {
            let mut frame = decode()?;
            if frame.shape() != crop.cropped_sides() {
                frame = frame.slice(s![crop.rows.clone(), crop.columns.clone()]).to_owned();
            }
            let has_changed =
                view_hashes.get(&number).is_some_and(|&hash| hash != Fingerprint::of_frame(&frame));
            Ok((!has_changed).then(|| work(item, frame)))
        };
        let mut outcomes: Vec<_> = items.iter().map(|&(number, _)| (number, Ok(None))).collect();
        rayon::in_place_scope(|scope| {
            for ((number, item), (_, outcome)) in items.into_iter().zip(&mut outcomes) {
                if let Some(held) = held.get(number) {
                    let work = &work;
                    scope.spawn(move |_| *outcome = Ok(Some(work(item, held.pixels()))));
                    continue;
                }
                let decode = scan.views.fetch(number)?;
                let prepare = &prepare;
                scope.spawn(move |_| *outcome = prepare(number, item, decode));
            }
            Ok::<_, Error>(())
        })?;
        let changed = |number: usize| {
            scan.error(format_args!(
                "view {number} changed while the scan was being read; wait until it is complete"
            ))
        };
        outcomes
            .into_iter()
            .map(|(number, outcome): (_, Result<_>)| outcome?.ok_or_else(|| changed(number)))
            .collect()
    }

    /// The first reading of the views with these numbers, which are held if there is room. It gives the hash of each, and
    /// what `work` makes of its item and its counts.
    pub(super) fn hash_views<Item: Send, T: Send>(
        &mut self,
        items: Vec<(usize, Item)>,
        work: impl Fn(Item, Array2<f32>) -> T + Sync,
    ) -> Result<Vec<(u64, T)>> {
        let has_room = self.held.has_room(items.len(), self.crop.cropped_sides());
        let numbers: Vec<_> = items.iter().map(|&(number, _)| number).collect();
        let outcomes = self.map_views(items, |item, counts| {
            let held = has_room.then(|| HeldView::new(&counts)).flatten();
            (held, (Fingerprint::of_frame(&counts), work(item, counts)))
        })?;
        let keep = |(number, (held, result))| {
            if let Some(held) = held {
                self.held.add(number, held);
            }
            result
        };
        Ok(numbers.into_iter().zip(outcomes).map(keep).collect())
    }

    /// The views with these numbers, as they are or would be held.
    pub(super) fn packed_views(&mut self, numbers: &[usize]) -> Result<Vec<Arc<HeldView>>> {
        let held: Vec<_> = numbers.iter().map(|&number| self.held.get(number)).collect();
        let lacking = numbers.iter().zip(&held).filter(|(_, held)| held.is_none());
        let items = lacking.map(|(&number, _)| (number, ())).collect();
        let mut read = self.map_views(items, |(), counts| HeldView::new(&counts).map(Arc::new))?.into_iter();
        let views: Option<_> = held.into_iter().map(|held| held.or_else(|| read.next()?)).collect();
        views.ok_or_else(|| self.scan.error("there is no memory to read its views"))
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

    /// The means of the good frames. With several series of flats, also how the beam of each departs from the mean.
    pub(super) fn references(
        &mut self,
        findings: &ReferenceFindings,
        look: &mut Look,
    ) -> Result<(References, Vec<Array2<f32>>)> {
        let dark = self.mean(Reference::Dark, 0..self.scan.darks(), &findings.bad_darks, look)?;
        let dark = dark.unwrap_or_else(|| Array2::zeros(self.crop.cropped_sides()));
        let series = findings.series(self.scan.dim()[0]);
        let ends = series.iter().skip(1).map(|next| next.first).chain([self.scan.flats()]);
        let mut beams = Vec::new();
        for (series, end) in series.iter().zip(ends) {
            let flat = self.mean(Reference::Flat, series.first..end, &findings.bad_flats, look)?;
            beams.push(flat.map_or_else(|| Array2::ones(dark.dim()), |flat| flat - &dark));
        }
        let mean = match beams.len() {
            1 => beams.remove(0),
            count => beams.iter().fold(Array2::zeros(dark.dim()), |sum, beam| sum + beam) / count as f32,
        };
        let references = References::new(dark, mean)
            .ok_or_else(|| self.scan.error("the flats are no brighter than the darks; are they swapped?"))?;
        let departures = beams.into_iter().map(|beam| beam * &references.gain - 1.0).collect();
        Ok((references, departures))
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
