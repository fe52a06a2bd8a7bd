//! What a path leads to: its file, its folder and its disk.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// It is the same under every name and link of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    pub(crate) fn new(metadata: &Metadata) -> Self {
        Self { device: metadata.dev(), inode: metadata.ino() }
    }

    pub(crate) fn of(path: &Path) -> Option<Self> {
        path.metadata().ok().as_ref().map(Self::new)
    }
}

/// The start of a file, or all of it if it has fewer than `most` bytes.
pub fn first_bytes(path: &Path, most: u64) -> io::Result<Vec<u8>> {
    read_at_most(File::open(path)?, most)
}

pub fn read_at_most(reader: impl Read, most: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(most).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// The folder that holds `path`, which is `.` for a bare name.
pub fn parent_folder(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The folder itself, or the one in which it would be made.
pub fn nearest_folder(folder: &Path) -> &Path {
    folder.ancestors().find(|part| part.exists()).unwrap_or(Path::new("."))
}

/// The one spelling of a path, which need not exist yet.
pub(crate) fn resolved(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let through = |part: &Path| {
        let mut real = part.canonicalize().ok()?;
        real.extend(absolute.strip_prefix(part).ok()?);
        Some(real)
    };
    absolute.ancestors().find_map(through).unwrap_or_else(|| path.into())
}

#[derive(Clone, Copy, Debug)]
pub struct Disk {
    /// The same for all of its folders.
    pub device: u64,
    /// The bytes that are free. A quota may allow fewer.
    pub free: u64,
}

impl Disk {
    /// That of a folder, which need not exist yet. `None` if the file system does not tell its room.
    pub fn of(folder: &Path) -> Option<Self> {
        let folder = nearest_folder(folder);
        let counts = rustix::fs::statvfs(folder).ok().filter(|counts| counts.f_blocks > 0)?;
        let free = counts.f_bavail.saturating_mul(counts.f_frsize);
        Some(Self { device: folder.metadata().ok()?.dev(), free })
    }
}
