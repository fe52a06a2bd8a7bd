//! What sort of file a path holds.

use std::io::Read;
use std::path::Path;

use crate::npy;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Folder,
    Tiff,
    Npy,
    /// HDF5, unless opening it shows otherwise.
    Other,
}

impl Kind {
    /// By content, since names mislead.
    pub(crate) fn of(path: &Path) -> Self {
        let mut head = Vec::new();
        if path.is_file() {
            let _ = std::fs::File::open(path).and_then(|file| file.take(8).read_to_end(&mut head));
        }
        match head[..] {
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Self::Tiff,
            _ if head.starts_with(npy::MAGIC) => Self::Npy,
            _ if path.is_dir() => Self::Folder,
            _ => Self::Other,
        }
    }
}
