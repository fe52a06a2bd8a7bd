//! From a raw scan to the line integrals that are reconstructed.

mod bad_views;
mod beam_drift;
mod correction;
mod filters;
mod fingerprint;
mod flux;
mod logarithm;
mod monitor;
mod phase;
mod references;
mod repairs;
mod roll;
mod screening;
mod selection;
mod shift;
mod stripes;
mod summary;
mod widening;
mod zingers;

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use lamino_fourier::angles::{by_angle, widest_gap};
use ndarray::{Array2, ArrayViewMut2, ArrayViewMut3, Axis, Zip, s};
use rayon::prelude::*;

use crate::error::Result;
use crate::scan::Scan;
use crate::stack::Stack;
pub use phase::Paganin;
pub use references::ReferenceFindings;
use references::{FrameProfiles, average};
pub use repairs::Repairs;
pub(crate) use roll::{Roll, sample};
pub use screening::ViewFindings;
pub use selection::Selection;
pub use stripes::Stripes;
pub use summary::ViewSummary;
use widening::Widening;
pub use zingers::Zingers;

/// How many other views are tried in place of a blank one.
const STAND_INS: usize = 4;

/// What is done to a scan, in the order of the fields. Start from `default()`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Preparation {
    /// The first view to use, and the one after the last.
    pub views: (usize, Option<usize>),
    /// Views to leave out, by their numbers.
    pub excluded: Vec<RangeInclusive<usize>>,
    /// Views to leave out, by their angles in degrees, modulo 180.
    pub blocked: Vec<RangeInclusive<f64>>,
    /// The first row to use, and the one after the last.
    pub rows: (usize, Option<usize>),
    /// The same for columns.
    pub columns: (usize, Option<usize>),
    /// Applied to views, flats and darks.
    pub zingers: Option<Zingers>,
    /// Applied by [`LineIntegrals::remove_stripes`].
    pub stripes: Stripes,
    /// It needs the scan's pixel size.
    pub paganin: Option<Paganin>,
    /// Without it, the values after flat and dark correction are used as they are.
    pub minus_log: bool,
    /// Turns each view counterclockwise about the detector's centre, in degrees.
    pub roll: f64,
    /// The side of the blocks of pixels that are averaged.
    pub bin: usize,
    /// Whether [`Stripes::Sorting`] also looks for blobs a few pixels wide.
    pub blobs: bool,
    /// Counts the memory of [`LineIntegrals::widen`].
    pub will_widen: bool,
}

impl Default for Preparation {
    fn default() -> Self {
        Self {
            views: (0, None),
            excluded: Vec::new(),
            blocked: Vec::new(),
            rows: (0, None),
            columns: (0, None),
            zingers: None,
            stripes: Stripes::None,
            paganin: None,
            minus_log: true,
            roll: 0.0,
            bin: 1,
            blobs: false,
            will_widen: false,
        }
    }
}

/// What is done to the views. Lists have an entry for each.
struct ViewCorrections {
    zingers: Option<Zingers>,
    dark: Array2<f32>,
    /// One over the open beam; NaN at dead pixels.
    gain: Array2<f32>,
    beam_drift: Option<beam_drift::BeamDrift>,
    /// From -½ for the scan's first view to ½ for its last.
    times: Vec<f32>,
    flux: Option<Vec<f32>>,
    /// The least transmission.
    floor: f32,
    minus_log: bool,
    phase: Option<phase::Filter>,
    roll: Roll,
    shifts: Option<Vec<[f64; 2]>>,
    bin: usize,
    widening: Option<Widening>,
}

impl ViewCorrections {
    /// Returns how many pixels were filled in, or `None` if none was usable.
    fn correct(&self, view: &mut Array2<f32>, index: usize) -> Option<usize> {
        if let Some(zingers) = self.zingers {
            zingers.remove(view);
        }
        self.steady_the_beam(view, index);
        if self.floor.is_finite() {
            correction::raise_to(self.floor, view, &self.dark, &self.gain);
        }
        correction::correct(view.view_mut(), &self.dark, &self.gain, self.minus_log)
    }

    /// Gives a view the counts that it would have had in the beam of the mean flat.
    fn steady_the_beam(&self, view: &mut Array2<f32>, index: usize) {
        if let Some(drift) = &self.beam_drift {
            drift.undo(view, &self.dark, self.times[index]);
        }
        if let Some(flux) = &self.flux {
            let scale = flux[index].recip();
            Zip::from(view)
                .and(&self.dark)
                .for_each(|counts, dark| *counts = dark + (*counts - dark) * scale);
        }
    }

    fn finish(&self, mut view: Array2<f32>, index: usize, mut out: ArrayViewMut2<f32>) {
        match &self.phase {
            Some(filter) if self.minus_log => {
                view.mapv_inplace(|integral| (-integral).exp().min(1e6));
                filter.apply(&mut view);
                view.mapv_inplace(|transmission| -transmission.max(1e-6).ln());
            }
            Some(filter) => filter.apply(&mut view),
            None => {}
        }
        if self.roll.radians != 0.0 {
            view = self.roll.apply(&view);
        }
        if let Some(shifts) = &self.shifts {
            view = shift::undo(&view, shifts[index]);
        }
        match &self.widening {
            Some(widening) => {
                self.bin_into(&view, widening.measured(&mut out));
                widening.complete(out, index);
            }
            None => self.bin_into(&view, out),
        }
    }

    fn bin_into(&self, view: &Array2<f32>, mut out: ArrayViewMut2<f32>) {
        match self.bin {
            1 => out.assign(view),
            bin => Zip::from(out)
                .and(view.exact_chunks((bin, bin)))
                .for_each(|out, block| *out = block.sum() / block.len() as f32),
        }
    }
}

/// A scan's views after every correction. Every value is finite.
pub struct LineIntegrals {
    scan: Scan,
    selection: Selection,
    corrections: ViewCorrections,
    flats: FrameProfiles,
    darks: FrameProfiles,
    stripes: Stripes,
    blobs: bool,
    repairs: Repairs,
    /// Of each raw view, by its number in the scan.
    hashes: Option<BTreeMap<usize, u64>>,
    identity: Option<u128>,
}

fn cropped(stack: &mut Stack, index: usize, selection: &Selection) -> Result<Array2<f32>> {
    Ok(stack.frame(index)?.slice(s![selection.rows.clone(), selection.columns.clone()]).to_owned())
}

fn gain(scan: &Scan, open_beam: Array2<f32>) -> Result<Array2<f32>> {
    correction::gain(open_beam)
        .ok_or_else(|| scan.error("the flats are no brighter than the darks; are they swapped?"))
}

impl LineIntegrals {
    /// Averages the flats and darks.
    pub fn new(mut scan: Scan, preparation: &Preparation) -> Result<Self> {
        let selection = Selection::new(&scan, preparation)?;
        let &Preparation { zingers, minus_log, stripes, .. } = preparation;
        let [_, rows, columns] = scan.dim();
        let sides = [selection.rows.len(), selection.columns.len()];
        let phase = preparation.paganin.map(|paganin| {
            let size = scan.pixel_size().ok_or_else(|| {
                scan.error("does not give its pixel size, which phase retrieval needs; pass --pixel-size")
            });
            size.map(|size| phase::Filter::new(paganin, size, sides))
        });
        let phase = phase.transpose()?;
        let average_all = |stack: &mut Stack| {
            let frames: Vec<_> = (0..stack.dim()[0]).collect();
            average(stack, &frames, &selection, zingers)
        };
        let (dark, darks) = scan.darks.as_mut().map(average_all).transpose()?.unzip();
        let (flat, flats) = scan.flats.as_mut().map(average_all).transpose()?.unzip();
        let dark = dark.unwrap_or_else(|| Array2::zeros(sides));
        let gain = match flat {
            Some(flat) => gain(&scan, flat - &dark)?,
            None if minus_log => {
                let view =
                    cropped(&mut scan.views, selection.views[selection.views.len() / 2], &selection)? - &dark;
                correction::check_transmission(&view).map_err(|problem| scan.error(problem))?;
                scan.note("the scan has no flats, so its values are taken as transmission");
                Array2::ones(sides)
            }
            None => Array2::ones(sides),
        };
        let centre = [
            (rows - 1) as f64 / 2.0 - selection.rows.start as f64,
            (columns - 1) as f64 / 2.0 - selection.columns.start as f64,
        ];
        let roll = Roll { radians: preparation.roll.to_radians(), centre };
        let corrections = ViewCorrections {
            zingers,
            dark,
            gain,
            beam_drift: None,
            times: selection.times(),
            flux: None,
            floor: f32::NEG_INFINITY,
            minus_log,
            phase,
            roll,
            shifts: None,
            bin: selection.bin,
            widening: None,
        };
        Ok(Self {
            repairs: Repairs::new(selection.views.len(), sides[0] * sides[1]),
            hashes: None,
            identity: None,
            scan,
            selection,
            corrections,
            flats: flats.unwrap_or_default(),
            darks: darks.unwrap_or_default(),
            stripes,
            blobs: preparation.blobs,
        })
    }

    /// The views and pixels that it gives.
    pub fn selection(&self) -> &Selection {
        &self.selection
    }

    /// Turns the views by so many degrees, in place of the preparation's roll.
    pub fn set_roll(&mut self, degrees: f64) {
        self.corrections.roll.radians = degrees.to_radians();
    }

    /// The prepared row and column about which the views are turned.
    pub(crate) fn roll_centre(&self) -> [f64; 2] {
        let bin = self.selection.bin as f64;
        self.corrections.roll.centre.map(|raw| (raw - (bin - 1.0) / 2.0) / bin)
    }

    /// Puts back pictures that have moved by so many raw rows and columns. There is a pair for each view in use.
    pub fn set_shifts(&mut self, shifts: Option<Vec<[f64; 2]>>) {
        assert!(shifts.as_ref().is_none_or(|shifts| shifts.len() == self.selection.views.len()));
        self.corrections.shifts = shifts;
    }

    /// Fills `out`, indexed (view, row, column).
    pub fn read(&mut self, views: Range<usize>, out: ArrayViewMut3<f32>) -> Result<()> {
        self.read_each(&views.collect::<Vec<_>>(), out)
    }

    pub(crate) fn read_each(&mut self, views: &[usize], mut out: ArrayViewMut3<f32>) -> Result<()> {
        for (views, mut out) in views.chunks(batch()).zip(out.axis_chunks_iter_mut(Axis(0), batch())) {
            let corrected = self.corrected(views)?;
            let corrections = &self.corrections;
            corrected
                .into_par_iter()
                .zip(out.outer_iter_mut())
                .zip(views)
                .for_each(|((view, out), &index)| corrections.finish(view, index, out));
        }
        Ok(())
    }

    /// Views on the raw detector's pixels, after flat, dark and -log.
    fn corrected(&mut self, views: &[usize]) -> Result<Vec<Array2<f32>>> {
        let mut frames = views.iter().map(|&view| self.raw(view)).collect::<Result<Vec<_>>>()?;
        if let Some(number) = self.first_changed(views, &frames) {
            let problem =
                format!("view {number} changed while the scan was being read; wait until it is complete");
            return Err(self.scan.error(problem));
        }
        // With no early exit, this is vector code.
        let is_finite = |frame: &Array2<f32>| frame.fold(true, |so_far, value| so_far & value.is_finite());
        self.repairs.has_invalid_values |= !frames.par_iter().all(is_finite);
        let corrections = &self.corrections;
        let counts: Vec<_> =
            frames.par_iter_mut().zip(views).map(|(frame, &view)| corrections.correct(frame, view)).collect();
        for ((&view, count), frame) in views.iter().zip(counts).zip(&mut frames) {
            self.repairs.filled[view] = Some(count.unwrap_or(0));
            if count.is_none() {
                *frame = self.stand_in(view)?;
            }
        }
        Ok(frames)
    }

    fn raw(&mut self, view: usize) -> Result<Array2<f32>> {
        cropped(&mut self.scan.views, self.selection.views[view], &self.selection)
    }

    /// A dropped frame read as zeros would streak the whole volume; its neighbour barely shows.
    fn stand_in(&mut self, blank: usize) -> Result<Array2<f32>> {
        let angles = self.selection.angles();
        let number = self.selection.views[blank];
        let distance = |view: usize| 180.0 - ((angles[view] - angles[blank]).rem_euclid(360.0) - 180.0).abs();
        let mut others: Vec<_> = (0..angles.len()).filter(|&view| view != blank).collect();
        others.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        for other in others.into_iter().take(STAND_INS) {
            let mut frame = self.raw(other)?;
            if self.corrections.correct(&mut frame, other).is_some() {
                self.repairs.replaced.insert(number, self.selection.views[other]);
                return Ok(frame);
            }
        }
        Err(self.scan.error(format_args!(
            "view {number} and those around it have no finite pixel brighter than the dark"
        )))
    }

    /// Finds the stripes in one reading of every view, and takes them out of all that is read afterwards.
    /// `axis` is the raw column of the rotation axis, about which real features are spared.
    pub fn remove_stripes(&mut self, axis: f64) -> Result<()> {
        if self.stripes != Stripes::None {
            let offsets = self.find_stripes(axis)?;
            self.use_stripes(&offsets);
        }
        Ok(())
    }

    /// All that [`Self::find_stripes`] depends on beside the views and the axis, unless there are none to remove.
    #[doc(hidden)]
    pub fn stripes_to_find(&self) -> Option<(Stripes, bool)> {
        (self.stripes != Stripes::None).then_some((self.stripes, self.blobs))
    }

    /// The offset of each raw pixel in use.
    #[doc(hidden)]
    pub fn find_stripes(&mut self, axis: f64) -> Result<Array2<f32>> {
        let order = by_angle(self.selection.angles(), 360.0);
        let (start, gap) = widest_gap(&order);
        let count = stripes::SECTORS.min(order.len());
        let mut sector_of = vec![0; order.len()];
        let mut sizes = vec![0.0; count];
        for (place, &(_, view)) in order[start..].iter().chain(&order[..start]).enumerate() {
            sector_of[view] = place * count / order.len();
            sizes[sector_of[view]] += 1.0;
        }
        let zeros = Array2::zeros(self.corrections.dark.dim());
        let mut sectors = vec![zeros.clone(); count];
        let mut fluctuation = zeros;
        let mut previous = None;
        for views in (0..order.len()).collect::<Vec<_>>().chunks(batch()) {
            for (&view, frame) in views.iter().zip(self.corrected(views)?) {
                let sector = sector_of[view];
                let before = previous.as_ref().unwrap_or(&frame);
                Zip::from(&mut sectors[sector]).and(&mut fluctuation).and(&frame).and(before).par_for_each(
                    |mean: &mut f32, total: &mut f32, now, before| {
                        *mean += now / sizes[sector];
                        *total += (now - before).abs();
                    },
                );
                previous = Some(frame);
            }
        }

        let roll = self.corrections.roll;
        let axis = axis - self.selection.columns.start as f64;
        let mirror = |place| {
            let [row, column] = roll.inverse().source(place);
            roll.source([row, 2.0 * axis - column])
        };
        Ok(stripes::offsets(
            self.stripes,
            self.blobs,
            stripes::TurnStatistics { sectors, fluctuation, full_turn: gap.to_degrees() < 20.0 },
            &mirror,
        ))
    }

    /// Takes these offsets out of all that is read afterwards.
    #[doc(hidden)]
    pub fn use_stripes(&mut self, offsets: &Array2<f32>) {
        self.stripes = Stripes::None;
        // An offset is an error in the flat, or without the logarithm in the dark.
        let ViewCorrections { dark, gain, minus_log, .. } = &mut self.corrections;
        Zip::from(dark).and(gain).and(offsets).for_each(|dark, gain, offset| match minus_log {
            true => *gain *= offset.exp(),
            false => *dark += offset / *gain,
        });
    }

    /// What had to be assumed about the files.
    pub fn notes(&self) -> &[String] {
        self.scan.notes()
    }

    /// Warnings of the parts of the frames so far that were never stored.
    pub fn missing_chunks(&self) -> Vec<String> {
        self.scan.missing_chunks()
    }

    /// What was repaired in the views read so far.
    pub fn repairs(&self) -> Vec<String> {
        self.repairs.warnings()
    }

    /// The same in numbers.
    #[doc(hidden)]
    pub fn repairs_so_far(&self) -> &Repairs {
        &self.repairs
    }
}

/// The views that are corrected at once.
pub(crate) fn batch() -> usize {
    2 * rayon::current_num_threads()
}
