//! What sort of file a path holds.

use std::path::Path;

use crate::error::{Error, Result};

pub(crate) const NPY_MAGIC: &[u8] = b"\x93NUMPY";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileKind {
    Folder,
    Tiff,
    Edf,
    Npy,
    Zarr,
    /// HDF5, unless opening it shows otherwise.
    Other,
}

impl FileKind {
    /// By content, since names mislead.
    pub(crate) fn of(path: &Path) -> Self {
        let head = if path.is_file() { first_bytes(path, 8).unwrap_or_default() } else { Vec::new() };
        match head[..] {
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Self::Tiff,
            _ if head.starts_with(NPY_MAGIC) => Self::Npy,
            _ if head.trim_ascii_start().starts_with(b"{") => Self::Edf,
            _ if is_zarr(path) => Self::Zarr,
            _ if path.is_dir() => Self::Folder,
            _ => Self::Other,
        }
    }
}

/// Whether a folder is a Zarr array or group, of version 2 or 3.
pub(crate) fn is_zarr(folder: &Path) -> bool {
    [".zarray", ".zgroup", "zarr.json"].iter().any(|name| folder.join(name).is_file())
}

pub(crate) fn first_bytes(path: &Path, most: u64) -> Result<Vec<u8>> {
    lamino_files::first_bytes(path, most)
        .map_err(|error| Error::input(path, format_args!("cannot be read: {error}")))
}
