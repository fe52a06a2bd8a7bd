//! A folder or a pattern that stands for several scans, and not for the frames of one.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use lamino_files::InputPath;

use crate::hdf5::is_hdf5;
use crate::kind::FileKind;
use crate::open::Reading;
use crate::record::read_record;
use crate::scan::Scan;
use crate::series::{self, GivenApart};

/// A file with one of these endings is listed even if it is damaged, so that it is not passed over in silence.
const HDF5_ENDINGS: [&str; 5] = ["h5", "hdf5", "hdf", "nxs", "nx"];

/// The scans in a folder, or among the matches of a pattern, by name. There are none if it is one scan.
///
/// A scan is an HDF5 file, a Zarr, or a folder of frames with its own flats. Volumes and parts of other scans are not.
pub fn several_scans(name: &Path, reading: &Reading) -> Vec<PathBuf> {
    let (mut scans, fewest) = if series::is_pattern(name) {
        (series::matches(name).unwrap_or_default(), 2)
    } else if FileKind::of(name) == FileKind::Folder {
        let has_frames =
            series::open_folder(name, &GivenApart::default()).is_ok_and(|contents| contents.views.is_ok());
        (entries(name), if has_frames { 2 } else { 1 })
    } else {
        return Vec::new();
    };
    scans.retain(|path| !series::is_image(path) && may_be_scan(path) && !is_volume(path));
    let opened: Vec<_> = scans.iter().map(|path| Scan::open(path, reading).ok()).collect();
    let parts: HashSet<_> =
        scans.iter().zip(&opened).flat_map(|(path, scan)| other_files(path, scan.as_ref())).collect();
    let is_whole = |path: &PathBuf| !path.canonicalize().is_ok_and(|real| parts.contains(&real));
    let whole = || scans.iter().zip(&opened).filter(|(path, _)| is_whole(path));
    let has_views = |scan: &Scan| scan.dim()[0] > 1;
    if whole().filter(|(_, scan)| scan.as_ref().is_some_and(has_views)).count() < fewest {
        return Vec::new();
    }
    whole().map(|(path, _)| path.clone()).collect()
}

/// Those that are not hidden, by name.
pub(crate) fn entries(folder: &Path) -> Vec<PathBuf> {
    let listed = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<_> = listed
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
        .map(|entry| entry.path())
        .collect();
    paths.sort();
    paths
}

fn may_be_scan(path: &Path) -> bool {
    match FileKind::of(path) {
        FileKind::Zarr => true,
        FileKind::Folder => series::open_folder(path, &GivenApart::default())
            .is_ok_and(|contents| contents.views.is_ok() && matches!(contents.flats, Ok(Some(_)))),
        _ => {
            let has_ending =
                |known: &&str| path.extension().is_some_and(|end| end.eq_ignore_ascii_case(known));
            path.is_file() && (HDF5_ENDINGS.iter().any(has_ending) || is_hdf5(path))
        }
    }
}

fn is_volume(path: &Path) -> bool {
    read_record(path).is_some_and(|record| record.get("method").is_some())
}

/// The real paths of what a scan reads beside its own file.
fn other_files(path: &Path, scan: Option<&Scan>) -> Vec<PathBuf> {
    let own = path.canonicalize().ok();
    let real = |input: InputPath| {
        let (InputPath::File(path)
        | InputPath::Tree(path)
        | InputPath::Store(path)
        | InputPath::FolderOfFrames(path)) = input;
        path.canonicalize().ok()
    };
    scan.into_iter()
        .flat_map(Scan::inputs)
        .filter_map(real)
        .filter(|file| Some(file) != own.as_ref())
        .collect()
}
