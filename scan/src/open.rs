//! Choosing the reader for a path.

use std::path::{Path, PathBuf};

use lamino_files::InputPath;

use crate::angles::{Angles, StoredAngles};
use crate::contents::{Contents, Role, VIEW_AXES};
use crate::error::{Error, Result};
use crate::hdf5::{File, is_hdf5};
use crate::kind::{FileKind, is_zarr};
use crate::nexus::NexusTree;
use crate::series::{self, GivenApart};
use crate::source::Source;
use crate::stack::{QuarterTurn, Stack};
use crate::units::Unit;
use crate::{exchange, laboratory, mrc, npy, zarr};

/// Where to find what a file does not hold, or holds in an unusual place.
#[derive(Clone, Debug, Default)]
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
    /// A file, folder or pattern with the flats.
    pub flat_file: Option<PathBuf>,
    /// A file, folder or pattern with the darks.
    pub dark_file: Option<PathBuf>,
    /// The angles, in place of the scan's own.
    pub angles: Option<Angles>,
    /// The unit of the angles, whatever their file says.
    pub unit: Option<Unit>,
    /// In micrometres, whatever the file says.
    pub pixel_size: Option<f64>,
    /// A pixel's height over its width, whatever the file says.
    pub pixel_aspect: Option<f64>,
    /// From the source to the origin and to the detector, in millimetres. With either, `pixel_size` is the detector's.
    pub source_distance: Option<f64>,
    pub detector_distance: Option<f64>,
    /// Whatever distances the file gives.
    pub is_beam_parallel: bool,
    /// Whether the detector lies parallel to the plate, and does not turn.
    pub is_parallel_to_plate: bool,
    /// A file whose pixels are zero where those of the views are to be left out.
    pub mask_file: Option<PathBuf>,
    /// Whether a mask in the scan's own file is left unused.
    pub ignores_own_mask: bool,
    pub has_phase_maps: bool,
    /// Of the frames, after all that the file and the masks say of them.
    pub turn: Option<QuarterTurn>,
    /// The most bytes of memory that reading a text file of angles may take.
    pub memory: Option<u64>,
}

pub(crate) fn contents(path: &Path, reading: &Reading) -> Result<Contents> {
    let mut given = GivenApart::default();
    for (role, file) in [(Role::Flats, &reading.flat_file), (Role::Darks, &reading.dark_file)] {
        if let Some(file) = file.as_deref().filter(|file| *file != path) {
            given.add(role, file);
        }
    }
    given.may_differ_in_size = reading.has_phase_maps;
    if laboratory::is_description(path) {
        given.description = Some(path.into());
        return series::open_folder(lamino_files::parent_folder(path), &given);
    }
    if series::is_pattern(path) {
        let files = series::matches(path)?;
        return match &files[..] {
            [only] if FileKind::of(only) == FileKind::Other => contents(only, reading),
            [first, ..] if FileKind::of(first) == FileKind::Other && reading.has_phase_maps => {
                let name = reading.data_path.clone().unwrap_or_else(|| exchange::DATA.into());
                let open = move |file: &Path| {
                    Stack::new(File::open(file)?.require(&name, "which should hold a view")?)
                };
                Ok(Contents::new("HDF5", series::join_padded(path, files, true, open)))
            }
            [first, ..] if FileKind::of(first) == FileKind::Other => Err(Error::input(
                path,
                format_args!("matches {}, which is not TIFF, EDF or .npy; name one scan", first.display()),
            )),
            _ => Ok(series::open_views(path, files, &given)),
        };
    }
    let kind = FileKind::of(path);
    if !matches!(kind, FileKind::Other | FileKind::Zarr)
        && (reading.data_path.is_some() || reading.key_path.is_some())
    {
        return Err(Error::input(path, "is not HDF5 or Zarr, so it has no dataset paths"));
    }
    match kind {
        FileKind::Folder => series::open_folder(path, &given),
        FileKind::Tiff | FileKind::Edf => series::open_image(path, &given),
        FileKind::Npy => Ok(Contents::new("NumPy", Ok(Stack::main(npy::open(path)?, VIEW_AXES)?))),
        FileKind::Mrc => Ok(Contents::new("MRC", mrc::open(path)).with_pixel_sides(mrc::pixel_sides(path))),
        FileKind::Zarr => zarr::open(path, reading.data_path.as_deref(), reading.key_path.as_deref()),
        FileKind::Other => hdf5_contents(&File::open(path)?, reading),
    }
}

/// A folder that the user names is an input as a whole, beside those of its files that are read.
pub(crate) fn folder_as_input(path: &Path) -> Option<InputPath> {
    match FileKind::of(path) {
        FileKind::Zarr => Some(InputPath::Store(path.into())),
        FileKind::Folder => Some(InputPath::FolderOfFrames(path.into())),
        _ => None,
    }
}

fn hdf5_contents(file: &File, reading: &Reading) -> Result<Contents> {
    let absolute = |name: &String| format!("/{}", name.trim_start_matches('/'));
    let mut data = reading.data_path.as_ref().map(absolute);
    let mut note = None;
    if data.is_none() && reading.key_path.is_none() && file.find(exchange::DATA)?.is_some() {
        return exchange::open(file, exchange::DATA);
    }
    let tree = NexusTree::new(file);
    if data.is_none()
        && let Some((name, choice)) = tree.find_frames()?
    {
        data = Some(name);
        note = choice;
    }
    let data = data.unwrap_or_else(|| exchange::DATA.into());
    let key = reading.key_path.as_ref().map(absolute).or_else(|| tree.find_key(&data));
    let mut contents = match key {
        None if data.starts_with("/exchange") => exchange::open(file, &data)?,
        key => tree.open(&data, key.as_deref())?,
    };
    contents.notes.extend(note);
    Ok(contents)
}

/// The flats or darks that were named apart from the scan.
pub(crate) fn reference(role: Role, path: &Path, dataset: Option<&String>) -> Result<Stack> {
    if series::is_pattern(path) {
        let dataset = dataset.cloned();
        return series::join(path, series::matches(path)?, move |file| {
            reference(role, file, dataset.as_ref())
        });
    }
    if let Some(name) = dataset {
        if is_zarr(path) {
            return zarr::frames(path, name);
        }
        return Stack::new(
            File::open(path)?.require(name, &format!("which should hold the {}", role.name()))?,
        );
    }
    match FileKind::of(path) {
        FileKind::Tiff | FileKind::Edf | FileKind::Npy | FileKind::Mrc => return series::open_file(path),
        FileKind::Folder | FileKind::Zarr => {}
        FileKind::Other => {
            let file = File::open(path)?;
            let usual = if role == Role::Flats { "/exchange/data_white" } else { "/exchange/data_dark" };
            let own = file.find(usual)?.filter(|own| !own.shape().contains(&0));
            let one_frame =
                || file.find(exchange::DATA).ok().flatten().filter(|main| main.shape().len() == 2);
            if let Some(found) = own.or_else(one_frame) {
                return Stack::new(found);
            }
        }
    }
    let Contents { views, flats, darks, .. } = contents(path, &Reading::default())?;
    let (wanted, other) = if role == Role::Flats { (flats?, darks) } else { (darks?, flats) };
    // A file of nothing but plain frames is taken at its word, and another scan is not.
    match (wanted, other) {
        (Some(stack), _) => Ok(stack),
        (None, Ok(Some(_))) => Err(Error::input(path, format_args!("is a scan with no {}", role.name()))),
        _ => views,
    }
}

/// The frames of a file of masks.
pub(crate) fn mask_in(path: &Path) -> Result<Stack> {
    if series::is_pattern(path) {
        return series::join(path, series::matches(path)?, mask_in);
    }
    match FileKind::of(path) {
        FileKind::Tiff | FileKind::Edf | FileKind::Npy | FileKind::Mrc => series::open_file(path),
        FileKind::Folder | FileKind::Zarr => contents(path, &Reading::default())?.views,
        FileKind::Other => {
            let file = File::open(path)?;
            Stack::new(
                file.find("/mask")?
                    .map_or_else(|| file.require(exchange::DATA, "which should hold the mask"), Ok)?,
            )
        }
    }
}

/// The angles that were named apart from the scan. Text may take so many bytes of `memory`.
pub(crate) fn angles_in(path: &Path, dataset: Option<&str>, memory: u64) -> Result<StoredAngles> {
    match FileKind::of(path) {
        FileKind::Zarr => zarr::angles(path, dataset),
        _ if dataset.is_some() || is_hdf5(path) => {
            let name = dataset.unwrap_or("/exchange/theta");
            StoredAngles::from_dataset(&File::open(path)?.require(name, "which should hold the angles")?)
        }
        FileKind::Npy => StoredAngles::from_npy(path),
        _ => StoredAngles::from_text(path, memory),
    }
}
