//! Finding the files that an HDF5 file names.

use std::path::{Path, PathBuf};

pub(super) struct LinkedFile {
    pub(super) path: PathBuf,
    /// Whether it was found only without some of the folders in its name.
    pub(super) moved: bool,
}

fn same_file(one: &Path, other: &Path) -> bool {
    one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}

/// Looks from the folder of the real file, then from that of a symbolic link to it, then from the current one.
/// Scans get moved, so after that the leading folders of the name are dropped one by one.
pub(super) fn locate(naming_file: &Path, name: &str) -> Option<LinkedFile> {
    if name == "." {
        return Some(LinkedFile { path: naming_file.into(), moved: false });
    }
    let real = naming_file.canonicalize().ok().filter(|_| naming_file.is_symlink());
    let folders: Vec<_> = real.as_deref().into_iter().chain([naming_file]).filter_map(Path::parent).collect();
    let mut as_named = folders.iter().map(|folder| folder.join(name)).chain([name.into()]);
    if let Some(path) = as_named.find(|path| path.is_file()) {
        return Some(LinkedFile { path, moved: false });
    }
    let parts: Vec<_> = name.split(['/', '\\']).filter(|part| !part.is_empty()).collect();
    (0..parts.len())
        .flat_map(|dropped| folders.iter().map(move |folder| (dropped, folder)))
        .map(|(dropped, folder)| folder.join(parts[dropped..].join("/")))
        .find(|path| path.is_file() && !same_file(path, naming_file))
        .map(|path| LinkedFile { path, moved: true })
}
