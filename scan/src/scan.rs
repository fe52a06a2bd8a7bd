//! A raw scan, from whichever files hold its parts.

use std::path::{Path, PathBuf};

use crate::angles::{Angles, StoredAngles, Unit};
use crate::contents::{Contents, Role, VIEW_AXES};
use crate::error::{Error, Result};
use crate::hdf5::File;
use crate::kind::FileKind;
use crate::memory::Arrays;
use crate::nexus::NexusTree;
use crate::stack::Stack;
use crate::{exchange, npy, tiff};

/// Where to find what a file does not hold, or holds in an unusual place. Start from `default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Reading {
    /// The HDF5 dataset with the views, or with all frames.
    pub data_path: Option<String>,
    /// The HDF5 dataset that tells views, flats and darks apart.
    pub key_path: Option<String>,
    /// The HDF5 dataset with the flats, in `flat_file` if there is one.
    pub flat_path: Option<String>,
    /// The HDF5 dataset with the darks, in `dark_file` if there is one.
    pub dark_path: Option<String>,
    /// The HDF5 dataset with the angles, in the file that `angles` names if it names one.
    pub angles_path: Option<String>,
    /// A file or folder with the flats.
    pub flat_file: Option<PathBuf>,
    /// A file or folder with the darks.
    pub dark_file: Option<PathBuf>,
    /// The angles, in place of the scan's own.
    pub angles: Option<Angles>,
    /// The unit of the angles, whatever their file says.
    pub unit: Option<Unit>,
    /// In micrometres, whatever the file says.
    pub pixel_size: Option<f64>,
}

fn contents(path: &Path, reading: &Reading) -> Result<Contents> {
    let kind = FileKind::of(path);
    if kind != FileKind::Other && (reading.data_path.is_some() || reading.key_path.is_some()) {
        return Err(Error::input(path, "is not an HDF5 file, so it has no dataset paths"));
    }
    let file = match kind {
        FileKind::Folder => return tiff::open_folder(path),
        FileKind::Tiff => return Ok(Contents::of("TIFF", tiff::open(path, vec![path.into()])?)),
        FileKind::Npy => return Ok(Contents::of("NumPy", Stack::main(npy::open(path)?, VIEW_AXES)?)),
        FileKind::Other => File::open(path)?,
    };
    let absolute = |name: &String| format!("/{}", name.trim_start_matches('/'));
    let mut data = reading.data_path.as_ref().map(absolute);
    let mut note = None;
    if data.is_none() && reading.key_path.is_none() && file.find(exchange::DATA)?.is_some() {
        return exchange::open(&file, exchange::DATA);
    }
    let tree = NexusTree::new(&file);
    if data.is_none()
        && let Some((name, choice)) = tree.find_frames()?
    {
        data = Some(name);
        note = choice;
    }
    let data = data.unwrap_or_else(|| exchange::DATA.into());
    let key = reading.key_path.as_ref().map(absolute).or_else(|| tree.find_key(&data));
    let mut contents = match key {
        None if data.starts_with("/exchange") => exchange::open(&file, &data)?,
        key => tree.open(&data, key.as_deref())?,
    };
    contents.notes.extend(note);
    Ok(contents)
}

/// The flats or darks that were named apart from the scan.
fn reference(role: Role, path: &Path, dataset: Option<&String>) -> Result<Stack> {
    let usual = if role == Role::Flats { "/exchange/data_white" } else { "/exchange/data_dark" };
    match (dataset, FileKind::of(path)) {
        (Some(name), _) => {
            return Stack::new(
                File::open(path)?.require(name, &format!("which should hold the {}", role.name()))?,
            );
        }
        (_, FileKind::Npy) => return Stack::new(npy::open(path)?),
        (_, FileKind::Other) => {
            let file = File::open(path)?;
            let own = file.find(usual)?;
            let main = || file.find(exchange::DATA).ok().flatten().filter(|main| main.shape().len() == 2);
            if let Some(found) = own.filter(|own| !own.shape().contains(&0)).or_else(main) {
                return Stack::new(found);
            }
        }
        _ => {}
    }
    let Contents { views, flats, darks, .. } = contents(path, &Reading::default())?;
    let (wanted, other) = if role == Role::Flats { (flats?, darks) } else { (darks?, flats) };
    // A file of nothing but plain frames is taken at its word, and another scan is not.
    match (wanted, other) {
        (Some(stack), _) => Ok(stack),
        (None, Ok(Some(_))) => Err(Error::input(path, format_args!("is a scan with no {}", role.name()))),
        _ => Ok(views),
    }
}

/// A raw scan. Opening it reads only its headers and angles.
pub struct Scan {
    path: PathBuf,
    format: &'static str,
    pub(crate) views: Stack,
    pub(crate) flats: Option<Stack>,
    pub(crate) darks: Option<Stack>,
    /// Or why there are none.
    angles: std::result::Result<Vec<f64>, String>,
    pixel_size: Option<f64>,
    notes: Vec<String>,
}

impl Scan {
    /// Opens a scan in any format, and checks that its parts agree.
    pub fn open(path: &Path, reading: &Reading) -> Result<Self> {
        Self::assemble(path, contents(path, reading)?, reading)
    }

    /// A scan that is in no file. Files that `reading` names take the place of its parts.
    pub fn from_arrays(arrays: Arrays, reading: &Reading) -> Result<Self> {
        Self::assemble(Path::new(Arrays::NAME), arrays.contents()?, reading)
    }

    fn assemble(path: &Path, contents: Contents, reading: &Reading) -> Result<Self> {
        let Contents { format, views, flats, darks, angles, pixel_size, mut notes } = contents;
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
                _ => Ok(stack),
            }
        };
        let flats = choose(Role::Flats, flats, &reading.flat_file, &reading.flat_path)?;
        let darks = choose(Role::Darks, darks, &reading.dark_file, &reading.dark_path)?;

        let listed = match (&reading.angles, &reading.angles_path) {
            (Some(Angles::Range(range)), _) => Ok(range.listed(path, views.dim()[0])?),
            (Some(Angles::File(file)), dataset) => Ok(StoredAngles::from_file(file, dataset.as_deref())?),
            (None, Some(dataset)) => Ok(StoredAngles::from_file(path, Some(dataset))?),
            (None, None) => angles?,
        };
        let angles = match listed {
            Ok(listed) => Ok(listed.degrees(&views, reading.unit, &mut notes)?),
            Err(missing) => Err(missing),
        };
        let pixel_size = reading.pixel_size.or(pixel_size);
        Ok(Self { path: path.into(), format, views, flats, darks, angles, pixel_size, notes })
    }

    /// The name of its format.
    pub fn format(&self) -> &str {
        self.format
    }

    /// Views, rows and columns.
    pub fn dim(&self) -> [usize; 3] {
        self.views.dim()
    }

    /// The number of flat frames.
    pub fn flats(&self) -> usize {
        self.flats.as_ref().map_or(0, |stack| stack.dim()[0])
    }

    /// The number of dark frames.
    pub fn darks(&self) -> usize {
        self.darks.as_ref().map_or(0, |stack| stack.dim()[0])
    }

    /// The rotation of each view in degrees, or an error that says how to supply them.
    pub fn angles(&self) -> Result<&[f64]> {
        self.angles.as_deref().map_err(|missing| {
            self.error(format_args!("{missing}; give --angles FILE, or a range such as --angles 0:360"))
        })
    }

    /// The side of a pixel at the sample in micrometres, if it is known.
    pub fn pixel_size(&self) -> Option<f64> {
        self.pixel_size
    }

    /// What had to be assumed about the files.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    pub(crate) fn note(&mut self, note: &str) {
        self.notes.push(note.into());
    }

    /// The memory that decoding its frames takes.
    pub(crate) fn bytes(&self) -> f64 {
        [Some(&self.views), self.flats.as_ref(), self.darks.as_ref()]
            .into_iter()
            .flatten()
            .map(Stack::bytes)
            .fold(0.0, f64::max)
    }

    pub(crate) fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::input(&self.path, problem)
    }
}
