//! What sort of file a path holds.

use std::io::Read;
use std::path::Path;

use crate::error::{Error, Result};
use crate::{npy, zarr};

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
            _ if head.starts_with(npy::MAGIC) => Self::Npy,
            _ if head.trim_ascii_start().starts_with(b"{") => Self::Edf,
            _ if zarr::is_zarr(path) => Self::Zarr,
            _ if path.is_dir() => Self::Folder,
            _ => Self::Other,
        }
    }
}

/// The start of a file, or all of it if it has fewer than `most` bytes.
pub(crate) fn first_bytes(path: &Path, most: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(most).read_to_end(&mut bytes))
        .map_err(|error| Error::input(path, format_args!("cannot be read: {error}")))?;
    Ok(bytes)
}
