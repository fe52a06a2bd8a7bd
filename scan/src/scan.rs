//! A raw scan, from whichever files hold its parts.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use lamino_files::InputPath;

use crate::acquisition::Acquisition;
use crate::angles::{Angles, StoredAngles, is_angle};
use crate::beam::Beam;
use crate::contents::{Contents, Role};
use crate::distances::Distances;
use crate::error::{Error, Result};
use crate::mask::{Hidden, Mask, hide_in_all};
use crate::memory::{Arrays, FrameSource, stack_of};
use crate::open::{Reading, angles_in, contents, folder_as_input, mask_in, reference};
use crate::phase_maps;
use crate::recorded::{Recorded, aspect};
use crate::signed_counts::span_of_wrapping;
use crate::stack::{QuarterTurn, Stack};
use crate::units::Unit;

/// Files that are named by their angles are in rising order, whatever order the angles were taken and listed in.
fn in_order_of_names(degrees: Vec<f64>, numbers_in_names: &[f64]) -> Vec<f64> {
    const ROUNDING_IN_NAMES: f64 = 0.501;
    let mut rising = degrees.clone();
    rising.sort_by(f64::total_cmp);
    let agree = |(angle, named): (&f64, &f64)| (angle - named).abs() < ROUNDING_IN_NAMES;
    let same = rising.len() == numbers_in_names.len() && rising.iter().zip(numbers_in_names).all(agree);
    if same { rising } else { degrees }
}

/// A raw scan. Opening it reads only its headers and angles.
pub struct Scan {
    path: PathBuf,
    format: &'static str,
    pub(crate) views: Stack,
    pub(crate) flats: Option<Stack>,
    pub(crate) darks: Option<Stack>,
    /// Or why there are none.
    angles: Result<Vec<f64>, String>,
    recorded: Recorded,
    pixel_size: Option<f64>,
    cone: Option<Distances>,
    is_parallel_to_plate: bool,
    has_mask: bool,
    zero_of_phase: Option<&'static str>,
    acquisition: Acquisition,
    notes: Vec<String>,
    /// What is read beside the stacks.
    other_inputs: Vec<InputPath>,
}

impl Scan {
    /// Opens a scan in any format, and checks that its parts agree.
    pub fn open(path: &Path, reading: &Reading) -> Result<Self> {
        Self::open_masked(path, reading, None)
    }

    /// The same with a mask that is in no file. It has one frame, or one for each view.
    pub fn open_masked(path: &Path, reading: &Reading, mask: Option<Box<dyn FrameSource>>) -> Result<Self> {
        let mask = mask.map(|mask| stack_of("the mask", mask)).transpose()?;
        Self::assemble(path, contents(path, reading)?, reading, mask)
    }

    /// A scan that is in no file. Files that `reading` names take the place of its parts.
    pub fn from_arrays(mut arrays: Arrays, reading: &Reading) -> Result<Self> {
        let mask = arrays.mask.take().map(|mask| stack_of("the mask", mask)).transpose()?;
        Self::assemble(Path::new(Arrays::NAME), arrays.contents()?, reading, mask)
    }

    fn assemble(path: &Path, contents: Contents, reading: &Reading, mask: Option<Stack>) -> Result<Self> {
        let views =
            if reading.has_phase_maps { contents.views? } else { contents.views?.of_real_numbers()? };
        let mut notes = contents.notes;
        let choose = |role, own: Result<Option<Stack>>, file: &Option<PathBuf>, dataset: &Option<String>| {
            let stack = match (file, dataset) {
                (None, None) => own?,
                _ => Some(reference(role, file.as_deref().unwrap_or(path), dataset.as_ref())?),
            };
            let [_, wanted_rows, wanted_columns] = views.dim();
            match stack.as_ref().map(|stack| (stack, stack.dim())) {
                Some((stack, [_, rows, columns])) if [rows, columns] != [wanted_rows, wanted_columns] => {
                    Err(stack.error(format_args!(
                        "the {} are {rows} x {columns}, but the views are {wanted_rows} x {wanted_columns}",
                        role.name()
                    )))
                }
                // They come from the same camera as the views.
                _ => stack.map(|stack| stack.restored_from(views.flips).of_real_numbers()).transpose(),
            }
        };
        let flats = choose(Role::Flats, contents.flats, &reading.flat_file, &reading.flat_path)?;
        let darks = choose(Role::Darks, contents.darks, &reading.dark_file, &reading.dark_path)?;

        let mut recorded = contents.recorded;
        if reading.flat_file.is_some() || reading.flat_path.is_some() {
            recorded.flat_times = None;
        }
        if reading.flat_file.is_some() {
            recorded.exposure_over_flats = None;
        }
        recorded.has_line_integrals &= flats.is_none();
        recorded.pixel_aspect =
            reading.pixel_aspect.map_or(recorded.pixel_aspect, |given| aspect(given, 1.0));
        if let Some(aspect) =
            recorded.pixel_aspect.filter(|aspect| aspect.max(aspect.recip()) > Recorded::MOST_OBLONG)
        {
            let problem = format!(
                "its pixels are {aspect} times as high as wide; if they are square, give --pixel-aspect 1"
            );
            return Err(Error::input(path, problem));
        }

        let memory = reading.memory.unwrap_or(u64::MAX);
        let listed = match (&reading.angles, &reading.angles_path) {
            (Some(Angles::Range(range)), _) => {
                let by_number = contents.places_by_number.and_then(|places| range.at_places(path, &places));
                let by_number = by_number.filter(|_| reading.unit != Some(Unit::Radians));
                match (StoredAngles::from_range(range, path, views.dim()[0]), by_number) {
                    (Ok(even), by_number) => {
                        recorded.angles_by_number = by_number;
                        Ok(even)
                    }
                    (Err(_), Some(by_number)) => {
                        Ok(StoredAngles::from_array(path, by_number, Some("degrees")))
                    }
                    (Err(mismatch), None) => return Err(mismatch),
                }
            }
            (Some(Angles::File(file)), dataset) => Ok(angles_in(file, dataset.as_deref(), memory)?),
            (None, Some(dataset)) => Ok(angles_in(path, Some(dataset), memory)?),
            (None, None) => contents.angles?,
        };
        let named = [Some(path), reading.flat_file.as_deref(), reading.dark_file.as_deref()];
        let mut other_inputs: Vec<_> = named.into_iter().flatten().filter_map(folder_as_input).collect();
        let angles = match listed {
            Ok(listed) => {
                other_inputs.extend_from_slice(&listed.inputs);
                let degrees = listed.degrees(&views, reading.unit, &mut notes)?;
                Ok(in_order_of_names(degrees, &contents.numbers_in_names))
            }
            Err(missing) => Err(missing),
        };
        if reading.pixel_size.is_none() {
            notes.extend(contents.pixel_size_notes);
        }
        let beam = Beam::new(recorded.distances, contents.pixel_size, views.dim()[2], reading)
            .map_err(|problem| Error::input(path, problem))?;
        notes.extend(beam.note);
        other_inputs.extend(recorded.description.iter().map(|(file, _)| InputPath::File(file.clone())));
        let mut scan = Self {
            path: path.into(),
            format: contents.format,
            views,
            flats,
            darks,
            angles,
            recorded,
            pixel_size: beam.pixel_size,
            cone: beam.cone,
            is_parallel_to_plate: reading.is_parallel_to_plate,
            acquisition: contents.acquisition,
            notes,
            other_inputs,
            has_mask: false,
            zero_of_phase: None,
        };
        if let Some(hidden) = contents.bad_pixels.filter(|_| !reading.ignores_own_mask).map(Arc::new) {
            scan.views = hide_in_all(scan.views, &hidden);
            scan = scan.hiding_in_flats(Some(hidden));
        }
        if let Some(mask) = mask.map(Ok).or_else(|| reading.mask_file.as_deref().map(mask_in)) {
            let mask = mask?.of_real_numbers()?;
            scan.other_inputs.extend(mask.source.inputs());
            let hidden;
            (scan.views, hidden) = Mask(mask).apply(scan.views)?;
            scan = scan.hiding_in_flats(hidden);
        }
        if reading.has_phase_maps {
            let (views, zero) = phase_maps::as_line_integrals(scan.views)?;
            scan = Self { views, flats: None, darks: None, zero_of_phase: Some(zero), ..scan };
            scan.recorded.has_line_integrals = true;
        }
        Ok(match reading.turn {
            Some(turn) => scan.turned(turn, reading.pixel_size.is_some()),
            None => scan,
        })
    }

    fn with_stacks(self, change: impl Fn(Stack) -> Stack) -> Self {
        Self {
            views: change(self.views),
            flats: self.flats.map(&change),
            darks: self.darks.map(&change),
            ..self
        }
    }

    /// The pixel size that the user gives is that of the upright views.
    fn turned(mut self, turn: QuarterTurn, is_size_given: bool) -> Self {
        if let Some(aspect) = self.recorded.pixel_aspect.filter(|_| !is_size_given) {
            self.pixel_size = self.pixel_size.map(|width| aspect * width);
        }
        self.recorded.swap_rows_and_columns();
        self.with_stacks(|stack| stack.turned(turn))
    }

    /// Reads the first flat, which is as bright as any view.
    pub(crate) fn with_unsigned_counts(mut self) -> Result<Self> {
        let Some(flats) = &mut self.flats else { return Ok(self) };
        let Some(span) = span_of_wrapping(flats.frame(0)?) else { return Ok(self) };
        self.note("the counts are unsigned but stored as signed, so the negative ones are put back");
        Ok(self.with_stacks(|stack| {
            stack.mapped(move |counts| if counts < 0.0 { counts + span } else { counts })
        }))
    }

    /// For a scan whose views have been masked, with what is `hidden` in all of them.
    fn hiding_in_flats(self, hidden: Option<Hidden>) -> Self {
        let flats = match hidden {
            Some(hidden) => self.flats.map(|flats| hide_in_all(flats, &hidden)),
            None => self.flats,
        };
        Self { flats, has_mask: true, ..self }
    }

    /// Whether the user or the file gives one.
    pub fn has_mask(&self) -> bool {
        self.has_mask
    }

    pub fn has_phase_maps(&self) -> bool {
        self.zero_of_phase.is_some()
    }

    /// If it has phase maps, what they are counted from.
    pub fn zero_of_phase(&self) -> Option<&str> {
        self.zero_of_phase
    }

    pub fn format(&self) -> &str {
        self.format
    }

    /// Views, rows and columns.
    pub fn dim(&self) -> [usize; 3] {
        self.views.dim()
    }

    pub fn flats(&self) -> usize {
        self.flats.as_ref().map_or(0, |stack| stack.dim()[0])
    }

    pub fn darks(&self) -> usize {
        self.darks.as_ref().map_or(0, |stack| stack.dim()[0])
    }

    /// The rotation of each view in degrees, or an error that says how to supply them.
    pub fn angles(&self) -> Result<&[f64]> {
        self.check_angles(0..self.dim()[0])?;
        self.unchecked_angles()
    }

    /// A view that is left out may have any angle.
    pub(crate) fn check_angles(&self, mut views: impl Iterator<Item = usize>) -> Result<()> {
        let angles = self.unchecked_angles()?;
        match views.find(|&view| !is_angle(angles[view])) {
            Some(view) => Err(self.error(format_args!(
                "the angle of view {view} is {}; give a finite number, or --exclude-views {view}",
                angles[view]
            ))),
            None => Ok(()),
        }
    }

    pub(crate) fn unchecked_angles(&self) -> Result<&[f64]> {
        self.angles.as_deref().map_err(|missing| {
            self.error(format_args!("{missing}; give --angles FILE, or a range such as --angles 0:360"))
        })
    }

    /// One raw frame, counting through the views, then the flats, then the darks.
    pub fn raw_frame(&mut self, mut index: usize) -> Result<ndarray::Array2<f32>> {
        for stack in [Some(&mut self.views), self.flats.as_mut(), self.darks.as_mut()].into_iter().flatten() {
            if index < stack.dim()[0] {
                return Ok(stack.frame(index)?.to_owned());
            }
            index -= stack.dim()[0];
        }
        Err(self.error("has no more frames"))
    }

    /// The side of a pixel at the sample in micrometres, if it is known.
    pub fn pixel_size(&self) -> Option<f64> {
        self.pixel_size
    }

    /// Unless the beam is parallel.
    pub fn cone(&self) -> Option<Distances> {
        self.cone
    }

    /// From the source of a cone to the origin, in pixels as they are seen there.
    pub fn source_distance(&self) -> Option<f64> {
        Some(self.cone?.in_pixels(self.pixel_size?))
    }

    pub fn is_parallel_to_plate(&self) -> bool {
        self.is_parallel_to_plate
    }

    /// A scan like this one, whose views are these line integrals.
    pub(crate) fn with_composed_views(&self, path: PathBuf, views: Stack) -> Self {
        let Recorded { tilt, pixel_aspect, .. } = self.recorded;
        Self {
            path,
            views,
            flats: None,
            darks: None,
            angles: self.angles.clone(),
            recorded: Recorded { tilt, pixel_aspect, has_line_integrals: true, ..Recorded::default() },
            acquisition: self.acquisition.clone(),
            notes: Vec::new(),
            other_inputs: Vec::new(),
            ..*self
        }
    }

    pub fn recorded(&self) -> &Recorded {
        &self.recorded
    }

    pub(crate) fn acquisition(&self) -> &Acquisition {
        &self.acquisition
    }

    /// What had to be assumed about the files.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    pub(crate) fn note(&mut self, note: &str) {
        self.notes.push(note.into());
    }

    fn stacks(&self) -> impl Iterator<Item = &Stack> {
        [Some(&self.views), self.flats.as_ref(), self.darks.as_ref()].into_iter().flatten()
    }

    /// Every file and folder that it is read from, wherever its links lead.
    pub fn inputs(&self) -> Vec<InputPath> {
        self.stacks()
            .flat_map(|stack| stack.source.inputs())
            .chain(self.other_inputs.iter().cloned())
            .collect()
    }

    /// Warnings of the parts of its frames that were never stored. The frames must have been read.
    pub(crate) fn missing_chunks(&self) -> Vec<String> {
        let mut warnings: Vec<_> = self.stacks().filter_map(|stack| stack.source.missing_chunks()).collect();
        warnings.retain(|warning| !self.notes.contains(warning));
        warnings.dedup();
        warnings
    }

    /// The memory that decoding its frames takes.
    pub(crate) fn bytes(&self) -> f64 {
        self.stacks().map(Stack::bytes).fold(0.0, f64::max)
    }

    pub(crate) fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::input(&self.path, problem)
    }
}
