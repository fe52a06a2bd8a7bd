//! Reads a scan's views through its stages.

use std::ops::Range;
use std::sync::Arc;

use lamino_findings::{AngleCorrection, Blur, Masks, Noise, ReferenceFindings, Shifts, ViewFindings};
use lamino_fourier::correction::{Correction, RawPixels};
use ndarray::{Array2, ArrayViewMut2, ArrayViewMut3, s};

use super::fingerprint::Fingerprint;
use super::held_views::{HeldView, HeldViews};
use super::monitor;
use super::pixel_map::Aim;
use super::preparation::Preparation;
use super::raw_frames::{RawFrames, Reference};
use super::references::References;
use super::repairs::Repairs;
use super::selection::Selection;
use super::stages::{Beams, Corrections, MissingDetail, Stages, View, WideViews};
use super::values::note_on_values;
use super::view_reader::ViewReader;
use crate::error::{Error, Result};
use crate::scan::Scan;
use crate::shifts::check_shifts;

/// How many other views are tried in place of a blank one.
const STAND_INS: usize = 4;

/// The views that are corrected at once.
pub fn batch() -> usize {
    2 * rayon::current_num_threads()
}

/// A scan's views after every correction. Every value is finite.
pub struct LineIntegrals {
    raw: RawFrames,
    selection: Selection,
    references: References,
    corrections: Corrections,
    stages: Stages,
    repairs: Repairs,
    identity: Option<u128>,
}

/// A view in its first reading.
pub struct RawView<'a> {
    pub references: &'a References,
    stages: &'a Stages,
    view: View,
}

impl RawView<'_> {
    pub fn counts(&self) -> &Array2<f32> {
        &self.view.pixels
    }

    /// The counts that it would have had in the beam of the mean flat.
    pub fn into_steady_counts(mut self) -> Array2<f32> {
        self.stages.undo_beam_drift(&mut self.view, self.references);
        self.view.pixels
    }
}

impl LineIntegrals {
    /// Averages the flats and darks.
    pub fn new(scan: Scan, preparation: &Preparation) -> Result<Self> {
        let selection = Selection::new(&scan, preparation)?;
        Self::showing_references(scan, selection, preparation, |_, _| {})
    }

    /// The same for the preparation's selection. `look` is shown each dark and flat, without its zingers.
    pub fn showing_references(
        scan: Scan,
        mut selection: Selection,
        preparation: &Preparation,
        mut look: impl FnMut(Reference, &Array2<f32>),
    ) -> Result<Self> {
        let corrections = Corrections {
            preparation: preparation.clone(),
            pixel_size: scan.pixel_size(),
            ..Corrections::default()
        };
        let stages =
            Stages::new(&corrections, &mut selection.pixels).map_err(|problem| scan.error(problem))?;
        let mut raw =
            RawFrames::new(scan.with_unsigned_counts()?, selection.pixels.clone(), preparation.zingers);
        let (references, _) = raw.references(&ReferenceFindings::default(), &mut look)?;
        if raw.scan.flats() == 0 && !raw.scan.has_phase_maps() {
            let middle = selection.views[selection.views.len() / 2];
            let view = raw.scan.cropped_view(middle, &selection.pixels)? - &references.dark;
            let note =
                note_on_values(&view, preparation.minus_log).map_err(|problem| raw.scan.error(problem))?;
            note.into_iter().for_each(|note| raw.scan.note(&note));
        }
        let repairs = Repairs::new(selection.views.len(), references.dark.len());
        Ok(Self { raw, selection, references, corrections, stages, repairs, identity: None })
    }

    pub fn selection(&self) -> &Selection {
        &self.selection
    }

    /// What was asked for, with the roll that is now in use.
    pub fn preparation(&self) -> &Preparation {
        &self.corrections.preparation
    }

    pub fn scan(&self) -> &Scan {
        &self.raw.scan
    }

    /// The view before which frames may have been lost.
    pub fn sudden_step(&self) -> Option<usize> {
        self.corrections.views.sudden_step
    }

    pub fn references(&self) -> &References {
        &self.references
    }

    pub fn error(&self, problem: impl std::fmt::Display) -> Error {
        self.raw.scan.error(problem)
    }

    /// Warnings of the parts of the frames so far that were never stored.
    pub fn missing_chunks(&self) -> Vec<String> {
        self.raw.scan.missing_chunks()
    }

    pub fn repairs(&self) -> &Repairs {
        &self.repairs
    }

    /// Whether pixels are left out on purpose, so that filling them in needs no warning.
    pub fn is_masked(&self) -> bool {
        self.raw.scan.has_mask()
            || self.raw.scan.has_phase_maps()
            || self.corrections.masks != Masks::default()
    }

    pub fn shifts(&self) -> Option<&Shifts> {
        self.corrections.shifts.as_ref()
    }

    /// The detector's, if it is known to have any.
    pub fn blur(&self) -> Option<Blur> {
        self.corrections.blur
    }

    /// What becomes of this noise of the line integrals on the detector.
    pub fn prepared_noise(&self, on_detector: Noise) -> Noise {
        self.stages.carry(on_detector)
    }

    /// The mean flat less the dark, at no more than `side` pixels each way. Dead pixels are 0.
    pub fn open_beam(&self, side: usize) -> Option<Array2<f32>> {
        let gain = &self.references.gain;
        let step = gain.nrows().max(gain.ncols()).div_ceil(side) as isize;
        let beam = |gain: f32| if gain > 0.0 { 1.0 / gain } else { 0.0 };
        (self.raw.scan.flats() > 0).then(|| gain.slice(s![..;step, ..;step]).mapv(beam))
    }

    /// `-log` of the light that the file records for the views with these numbers.
    /// There is none if the flats are interpolated, since that has taken out some of it.
    pub fn recorded_losses(&self, numbers: &[usize]) -> Option<Vec<f32>> {
        monitor::recorded_losses(&self.raw.scan, numbers).filter(|_| self.corrections.beams.is_none())
    }
}

/// Reading. Views are counted among those in use.
impl LineIntegrals {
    /// Fills `out`, indexed (view, row, column).
    pub fn read(&mut self, views: Range<usize>, out: ArrayViewMut3<f32>) -> Result<()> {
        self.read_each(&views.collect::<Vec<_>>(), out)
    }

    pub fn read_each(&mut self, views: &[usize], mut out: ArrayViewMut3<f32>) -> Result<()> {
        let items = views.iter().copied().zip(out.outer_iter_mut()).collect();
        let finish =
            |mut out: ArrayViewMut2<f32>, mut view: View, stages: &Stages, references: &References| {
                stages.after_filling(&mut view, references, false);
                out.assign(&view.pixels);
            };
        self.map_filled_views(items, finish).map(drop)
    }

    /// Line integrals on the cropped detector, before any stage mixes or moves its pixels.
    pub fn read_on_detector(&mut self, views: &[usize]) -> Result<Vec<Array2<f32>>> {
        self.map_on_detector(views, |pixels, _| pixels)
    }

    /// What `work` makes of each of these views, and of the share of each pixel that is filled in, if any is.
    pub fn map_with_gaps<T: Send>(
        &mut self,
        views: &[usize],
        work: impl Fn(Array2<f32>, Option<Array2<f32>>) -> T + Sync,
    ) -> Result<Vec<T>> {
        self.map_filled_views(
            views.iter().map(|&view| (view, ())).collect(),
            |(), mut view, stages, references| {
                stages.after_filling(&mut view, references, true);
                work(view.pixels, view.gaps)
            },
        )
    }

    /// The same on the cropped detector.
    pub fn map_on_detector<T: Send>(
        &mut self,
        views: &[usize],
        work: impl Fn(Array2<f32>, Option<Array2<f32>>) -> T + Sync,
    ) -> Result<Vec<T>> {
        self.map_filled_views(views.iter().map(|&view| (view, ())).collect(), |(), view, _, _| {
            work(view.pixels, view.gaps)
        })
    }

    /// Gives the hash of each of these raw views, and what `look` makes of it.
    pub fn hash_views<T: Send>(
        &mut self,
        views: Range<usize>,
        look: impl Fn(RawView) -> T + Sync,
    ) -> Result<Vec<(u64, T)>> {
        let Self { raw, selection, stages, references, .. } = self;
        let mut results = Vec::new();
        for views in views.collect::<Vec<_>>().chunks(batch()) {
            let items = views.iter().map(|&index| (selection.views[index], index)).collect();
            results.extend(raw.hash_views(items, |index, counts| {
                let view = View::new(counts, index, selection.views[index]);
                look(RawView { references, stages, view })
            })?);
        }
        Ok(results)
    }

    /// Calls `work` with each item and its view, once that has no unusable pixel.
    fn map_filled_views<Item: Send, T: Send>(
        &mut self,
        items: Vec<(usize, Item)>,
        work: impl Fn(Item, View, &Stages, &References) -> T + Sync,
    ) -> Result<Vec<T>> {
        let mut results = Vec::new();
        let mut items = items.into_iter().peekable();
        while items.peek().is_some() {
            let Self { raw, selection, stages, references, .. } = self;
            let batch = items.by_ref().take(batch()).map(|item| (selection.views[item.0], item)).collect();
            let outcomes = raw.map_views(batch, |(index, item), counts| {
                // With no early exit, this is vector code.
                let is_finite = counts.fold(true, |so_far, value| so_far & value.is_finite());
                let mut view = View::new(counts, index, selection.views[index]);
                stages.up_to_filling(&mut view, references);
                let filled = view.filled;
                let result = if view.unusable.is_none() {
                    Ok(work(item, view, stages, references))
                } else {
                    Err(item)
                };
                (index, is_finite, filled, result)
            })?;
            for (index, is_finite, filled, result) in outcomes {
                self.repairs.has_invalid_values |= !is_finite;
                self.repairs.filled[index] = Some(filled);
                results.push(match result {
                    Ok(result) => result,
                    Err(item) => {
                        let view = View::new(self.stand_in(index)?, index, self.selection.views[index]);
                        work(item, view, &self.stages, &self.references)
                    }
                });
            }
        }
        Ok(results)
    }

    /// A dropped frame read as zeros would streak the whole volume; its neighbour barely shows.
    fn stand_in(&mut self, blank: usize) -> Result<Array2<f32>> {
        let angles = self.selection.angles();
        let number = self.selection.views[blank];
        let distance = |view: usize| 180.0 - ((angles[view] - angles[blank]).rem_euclid(360.0) - 180.0).abs();
        let mut others: Vec<_> = (0..angles.len()).filter(|&view| view != blank).collect();
        others.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        for other in others.into_iter().take(STAND_INS) {
            let its_number = self.selection.views[other];
            let read =
                self.raw.map_views(vec![(its_number, ())], |(), counts| View::new(counts, other, its_number));
            let mut view = read?.remove(0);
            self.stages.up_to_filling(&mut view, &self.references);
            if view.unusable.is_none() {
                self.repairs.replaced.insert(number, view.number);
                return Ok(view.pixels);
            }
        }
        Err(self.error(format_args!(
            "view {number} and those around it have no finite pixel brighter than the dark"
        )))
    }
}

/// Applying what was found. Each holds for all that is read afterwards.
impl LineIntegrals {
    /// The references that these findings give. With several series of flats, also how the beam of each departs from the mean.
    pub fn average(&mut self, findings: &ReferenceFindings) -> Result<(References, Vec<Array2<f32>>)> {
        self.fits(findings.check(self.raw.scan.flats(), self.raw.scan.darks()))?;
        self.raw.references(findings, &mut |_, _| {})
    }

    /// Averages the flats and darks again.
    pub fn use_references(&mut self, findings: &ReferenceFindings) -> Result<()> {
        if *findings == ReferenceFindings::default() {
            return Ok(());
        }
        let (references, departures) = self.average(findings)?;
        self.references = references;
        let times =
            findings.series(self.selection.views_in_scan()).iter().map(|series| series.time).collect();
        let creep = findings.late_flats.map_or([0.0; 2], |late| late.creep);
        self.corrections.beams = (departures.len() > 1).then(|| Arc::new(Beams { times, departures, creep }));
        self.restage()
    }

    /// Leaves out the bad views, which changes the selection, and corrects the others.
    pub fn use_views(&mut self, findings: &ViewFindings) -> Result<()> {
        self.fits(findings.check(&self.selection.views, self.selection.views_in_scan()))?;
        self.selection.leave_out(|view| findings.left_out.contains_key(&view));
        self.repairs.filled.truncate(self.selection.views.len());
        self.corrections.views = findings.clone();
        self.restage()
    }

    /// In place of any correction that was in use.
    pub fn use_angles(&mut self, correction: AngleCorrection) -> Result<()> {
        let AngleCorrection { factor, follows_file_numbers, .. } = correction;
        let by_number = self.raw.scan.recorded().angles_by_number.as_deref();
        if !(1e-3..1e3).contains(&factor.abs()) || (follows_file_numbers && by_number.is_none()) {
            return self.fits(Err(format!("its angles cannot have {correction:?}")));
        }
        let listed = by_number.filter(|_| follows_file_numbers).unwrap_or(self.raw.scan.unchecked_angles()?);
        let angles: Vec<_> =
            self.selection.views.iter().map(|&view| correction.of_view(view, listed[view])).collect();
        if angles.iter().any(|angle| !angle.is_finite()) {
            return self.fits(Err(format!("its angles cannot have {correction:?}")));
        }
        self.selection.angles = angles;
        if self.selection.pixels.is_parallel_to_plate { self.restage() } else { Ok(()) }
    }

    /// Makes the views of a cone or of a flat detector parallel and upright. Without an aim, they are as they were taken.
    pub fn use_aim(&mut self, aim: Option<Aim>) -> Result<()> {
        self.corrections.aim = aim;
        self.restage()
    }

    pub fn aim(&self) -> Option<Aim> {
        self.corrections.aim
    }

    /// Counts so much more memory for reading it, for a correction that it has been found to need.
    pub fn reserve(&mut self, bytes: f64) {
        self.selection = self.selection.clone().beside(bytes);
    }

    /// Takes note of the detector's blur, which changes no view.
    pub fn use_blur(&mut self, blur: Option<Blur>) -> Result<()> {
        if let Some(blur) = blur.filter(|blur| !blur.is_sound()) {
            return self.fits(Err(format!("no detector has the blur {blur:?}")));
        }
        self.corrections.blur = blur;
        Ok(())
    }

    /// Undoes this blur.
    pub fn use_sharpening(&mut self, blur: Blur) -> Result<()> {
        self.corrections.sharpening = Some(blur);
        self.restage()
    }

    /// Turns the views by so many degrees, in place of the preparation's roll.
    pub fn use_roll(&mut self, degrees: f64) -> Result<()> {
        if !degrees.is_finite() {
            return self.fits(Err(format!("the roll is {degrees}")));
        }
        self.corrections.preparation.roll = degrees;
        self.restage()
    }

    /// In place of any that were in use.
    pub fn use_shifts(&mut self, shifts: Option<&Shifts>) -> Result<()> {
        let checked = shifts.map_or(Ok(()), |shifts| check_shifts(&shifts.0, self.selection.views_in_scan()));
        self.fits(checked.map_err(|problem| format!("the shifts: {problem}")))?;
        self.corrections.shifts = shifts.cloned();
        self.restage()
    }

    /// Takes an offset out of each pixel of the crop, or fills the pixel in if its offset is NaN.
    pub fn use_stripes(&mut self, offsets: Option<Array2<f32>>) -> Result<()> {
        self.corrections.stripes = offsets.map(Arc::new);
        self.restage()
    }

    /// In place of any that were in use.
    pub fn use_masks(&mut self, masks: Masks) -> Result<()> {
        self.corrections.masks = masks;
        self.restage()
    }

    /// Completes the gaps of the views. It must come after all else that moves their pixels.
    pub fn use_missing_detail(&mut self, detail: MissingDetail) -> Result<()> {
        self.corrections.missing_detail = Some(Arc::new(detail));
        self.restage()
    }

    /// Adds the columns that a half acquisition lacks. It must come after the bad views are left out.
    pub fn use_widening(&mut self, wide_views: WideViews) -> Result<()> {
        self.corrections.wide_views = Some(Arc::new(wide_views));
        self.restage()
    }

    fn fits(&self, check: std::result::Result<(), String>) -> Result<()> {
        check.map_err(|problem| self.error(format_args!("the findings do not fit this scan: {problem}")))
    }

    fn restage(&mut self) -> Result<()> {
        self.corrections.angles.clone_from(&self.selection.angles);
        let stages = Stages::new(&self.corrections, &mut self.selection.pixels);
        self.stages = stages.map_err(|problem| self.error(problem))?;
        self.selection.perspective =
            self.corrections.aim.and_then(|aim| self.selection.pixels.perspective(aim));
        Ok(())
    }
}

/// Leaving the correction to a device.
impl LineIntegrals {
    /// `None` if a device cannot do some stage.
    pub fn correction(&self) -> Option<Correction> {
        let References { dark, gain } = &self.references;
        Some(Correction {
            steps: self.stages.for_device(&self.selection.views)?,
            sides: self.selection.pixels.cropped_sides(),
            references: Some([dark.clone(), gain.clone()]),
        })
    }

    pub fn read_raw(&mut self, views: Range<usize>) -> Result<Vec<Arc<HeldView>>> {
        let read = self.raw.packed_views(&self.selection.views[views])?;
        for view in &read {
            if let RawPixels::Numbers(pixels) = view.raw_pixels() {
                self.repairs.has_invalid_values |= pixels.iter().any(|value| !value.is_finite());
            }
        }
        Ok(read)
    }

    /// Takes note of the pixels that the device has filled in each view.
    pub fn note_filled(&mut self, filled: Vec<usize>) {
        self.repairs.filled = filled.into_iter().map(Some).collect();
    }
}

/// Holding raw views in memory.
impl LineIntegrals {
    /// Keeps the views that are hashed from now on, as far as they fit into so many bytes. Arrays are not copied.
    pub fn hold_views(&mut self, most_bytes: f64) {
        if !self.raw.scan.views.source.inputs().is_empty() {
            self.raw.held.most_bytes = most_bytes;
        }
    }

    pub fn held_bytes(&self) -> f64 {
        self.raw.held.bytes()
    }

    /// From now on, each is freed as it is read.
    pub fn use_up_views(&mut self) {
        self.raw.held.are_used_up = true;
    }

    pub fn release_views(&mut self) {
        self.raw.held = HeldViews::default();
    }
}

/// Recognising the scan.
impl LineIntegrals {
    /// Takes what [`Self::hash_views`] gave for all views. From now on, a view that has changed cannot be read.
    pub fn use_hashes(&mut self, hashes: Vec<u64>) {
        self.raw.view_hashes = self.selection.views.iter().copied().zip(hashes).collect();
    }

    /// Reads three whole views, by which the scan is known whatever part of it is in use.
    pub fn take_identity(&mut self) -> u128 {
        *self.identity.insert(self.raw.identity())
    }

    /// A hash of the raw counts in the crop: of the views in use, and of all flats and darks. No correction
    /// changes it, and it is stored, so it must stay the same in every build. It needs [`Self::use_hashes`].
    pub fn hash_of_counts(&self) -> Option<u128> {
        let mut fingerprint = Fingerprint::default();
        fingerprint.list(&self.raw.hashes_of(&self.selection.views)?);
        self.raw.add_references(&mut fingerprint);
        Some(fingerprint.finish())
    }

    /// Two hashes, once [`Self::use_hashes`] and [`Self::take_identity`] have been called. The first is the scan's
    /// identity. The second changes with every bit of the raw views in use, and with every correction.
    pub fn fingerprint(&self) -> Option<[u128; 2]> {
        let identity = self.identity?;
        let Selection { views, pixels, .. } = &self.selection;
        let mut fingerprint = Fingerprint::default();
        fingerprint.list(&self.raw.hashes_of(views)?);
        fingerprint.counts(views);
        fingerprint.list(self.selection.angles());
        fingerprint.counts(&[pixels.rows.start, pixels.columns.start]);
        fingerprint.array(&self.references.dark);
        fingerprint.array(&self.references.gain);
        self.stages.add_to(&mut fingerprint);
        Some([identity, fingerprint.finish()])
    }
}

impl LineIntegrals {
    /// For a mosaic, which reads each view by itself.
    pub fn into_reader(self) -> ViewReader {
        ViewReader::new(self.raw, self.selection, self.stages, self.references)
    }
}
