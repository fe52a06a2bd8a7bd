//! The files in which laboratory scanners describe a folder of views: Nikon's .xtekct and Bruker's log.

use std::path::{Path, PathBuf};

use lamino_files::InputPath;

use crate::angles::StoredAngles;
use crate::contents::Contents;
use crate::distances::Distances;
use crate::error::{Error, Result};
use crate::key_values::KeyValues;
use crate::stack::Stack;
use crate::text::read_text;

const BRUKER_SOURCE: &str = "Object to Source (mm)";

/// What such a file says. Lengths have the units of [`Contents`].
struct Description {
    path: PathBuf,
    distances: Option<Distances>,
    pixel_size: Option<f64>,
    central_row: Option<f64>,
    tilt: Option<f64>,
    white_level: Option<f64>,
    /// The first angle and the step.
    angles: Option<[f64; 2]>,
    /// A file with each view's angle.
    angle_list: Option<PathBuf>,
}

fn has_ending(path: &Path, ending: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(ending))
}

/// Whether the user has named a scan by this file.
pub(crate) fn is_description(path: &Path) -> bool {
    path.is_file() && (has_ending(path, "xtekct") || bruker_log(path).is_some())
}

fn bruker_log(path: &Path) -> Option<KeyValues> {
    let log = KeyValues::read(has_ending(path, "log").then_some(path)?).ok()?;
    let is_of_bruker = log.names().any(|name| name.eq_ignore_ascii_case(BRUKER_SOURCE));
    is_of_bruker.then_some(log)
}

/// The one beside a view, whose name begins that of the view.
pub(crate) fn description_beside(view: &Path) -> Option<PathBuf> {
    let entries = std::fs::read_dir(lamino_files::parent_folder(view)).ok()?;
    let name = view.file_name()?.to_string_lossy().to_lowercase();
    let begins_name = |path: &PathBuf| {
        path.file_stem().is_some_and(|stem| name.starts_with(&stem.to_string_lossy().to_lowercase()))
    };
    let described: Vec<_> =
        entries.flatten().map(|entry| entry.path()).filter(|path| is_description(path)).collect();
    match &described[..] {
        [only] => Some(only.clone()),
        _ => described
            .into_iter()
            .filter(begins_name)
            .max_by_key(|path| path.file_stem().map(|stem| stem.len())),
    }
}

impl Description {
    fn of_nikon(file: &KeyValues) -> Result<Self> {
        let distances = Distances::new(file.positive("SrcToObject")?, file.positive("SrcToDetector")?);
        let pixel = file.positive("DetectorPixelSizeX")?.zip(distances);
        let lists = [file.path.with_file_name("_ctdata.txt"), file.path.with_extension("ang")];
        let first_angle = file.number("InitialAngle")?.unwrap_or(0.0);
        Ok(Self {
            path: file.path.clone(),
            distances,
            pixel_size: pixel.map(|(millimetres, distances)| 1e3 * millimetres / distances.magnification()),
            central_row: None,
            tilt: file.number("ObjectTilt")?.filter(|tilt| (1.0..90.0).contains(&tilt.abs())),
            white_level: file.positive("WhiteLevel")?,
            angles: file.number("AngularStep")?.map(|step| [first_angle, step]),
            angle_list: lists.into_iter().find(|list| list.is_file()),
        })
    }

    /// Its views are divided by their flat already, and scaled to fill their bits.
    fn of_bruker(log: &KeyValues) -> Result<Self> {
        Ok(Self {
            path: log.path.clone(),
            distances: Distances::new(log.positive(BRUKER_SOURCE)?, log.positive("Camera to Source (mm)")?),
            pixel_size: log.positive("Image Pixel Size (um)")?,
            central_row: log.positive("Optical Axis (line)")?,
            tilt: None,
            white_level: log
                .positive("Depth (bits)")?
                .filter(|&bits| bits <= 32.0)
                .map(|bits| bits.exp2() - 1.0),
            angles: log.number("Rotation Step (deg)")?.map(|step| [0.0, step]),
            angle_list: None,
        })
    }

    fn degrees(&self, views: usize) -> Result<Option<StoredAngles>> {
        let (path, values) = match (&self.angle_list, self.angles) {
            (Some(list), _) => (list, listed_angles(list)?),
            (None, Some([first, step])) => {
                (&self.path, (0..views).map(|view| first + step * view as f64).collect())
            }
            (None, None) => return Ok(None),
        };
        let mut angles = StoredAngles::from_array(path, values, Some("degrees"));
        angles.inputs = vec![InputPath::File(path.clone())];
        Ok(Some(angles))
    }
}

/// Nikon's lists have some lines of text, and then a line with each view's number and its angle.
fn listed_angles(path: &Path) -> Result<Vec<f64>> {
    let text = read_text(path)?;
    let is_title = |line: &str| line.trim_start().starts_with("Proj") && line.contains("Angle");
    let lines =
        text.lines().skip_while(|line| !is_title(line)).skip(1).filter(|line| !line.trim().is_empty());
    let angle = |line: &str| {
        let second = line.split([' ', '\t', ':']).filter(|word| !word.is_empty()).nth(1);
        let angle = second.and_then(|word| word.replace(',', ".").parse().ok());
        angle.ok_or_else(|| Error::input(path, format_args!("{line:?} is not a view's number and its angle")))
    };
    lines.map(angle).collect()
}

/// Adds what the file at `path` says to the views of its folder.
pub(crate) fn describe(contents: &mut Contents, path: &Path) -> Result<()> {
    let file = KeyValues::read(path)?;
    let own = if has_ending(path, "xtekct") {
        Description::of_nikon(&file)
    } else {
        Description::of_bruker(&file)
    }?;
    let Ok([views, rows, columns]) = contents.views.as_ref().map(Stack::dim) else { return Ok(()) };
    let mut taken = Vec::new();
    if let (Some(level), Ok(None)) = (own.white_level, &contents.flats) {
        contents.flats = Stack::even(path, [rows, columns], level as f32).map(Some);
        taken.push(format!("a white level of {level}"));
    }
    if let Some(angles) = own.degrees(views).transpose() {
        contents.angles = angles.map(Ok);
        taken.push("the angles".into());
    }
    if let Some(size) = own.pixel_size {
        contents.pixel_size = Some(size);
        taken.push(format!("pixels of {} µm at the sample", size as f32));
    }
    taken.extend(own.distances.map(|_| "the distances".into()));
    contents.recorded.distances = own.distances;
    contents.recorded.central_row = own.central_row.filter(|&row| row < rows as f64);
    contents.recorded.tilt = own.tilt;
    contents.recorded.description = Some((path.into(), taken.join(", ")));
    Ok(())
}
