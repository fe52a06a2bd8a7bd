//! A scratch file that has no name and leaves nothing in the page cache.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use lamino_compute_worker::{Error, Result};

pub(super) struct Disk {
    file: File,
    folder: PathBuf,
    /// Whether transfers bypass the page cache by themselves.
    direct: bool,
}

impl Disk {
    pub(super) fn new(folder: &Path, bytes: u64) -> Result<Self> {
        let file = scratch_file(folder, bytes)?;
        #[cfg(target_os = "linux")]
        let direct = rustix::fs::fcntl_setfl(&file, rustix::fs::OFlags::DIRECT).is_ok();
        #[cfg(not(target_os = "linux"))]
        let direct = false;
        Ok(Self { file, folder: folder.into(), direct })
    }

    pub(super) fn is_in_memory(&self) -> bool {
        const TMPFS: u32 = 0x0102_1994;
        const RAMFS: u32 = 0x8584_58f6;
        rustix::fs::fstatfs(&self.file).is_ok_and(|disk| [TMPFS, RAMFS].contains(&(disk.f_type as u32)))
    }

    /// Writes or reads whole pages.
    pub(super) fn transfer(&self, write: bool, pages: &mut [u8], at: u64) -> std::result::Result<(), String> {
        let moved =
            if write { self.file.write_all_at(pages, at) } else { self.file.read_exact_at(pages, at) };
        moved.and_then(|()| if self.direct { Ok(()) } else { uncache(&self.file) }).map_err(|error| {
            format!(
                "cannot {} the scratch file in {}: {error}",
                if write { "write" } else { "read" },
                self.folder.display()
            )
        })
    }
}

/// Puts a file on its disk, and takes it out of the page cache.
pub(crate) fn uncache(file: &File) -> io::Result<()> {
    file.sync_data()?;
    start_uncaching(file);
    Ok(())
}

/// The same without waiting. It drops what has reached the disk, and sends off the rest.
/// Only [`uncache`] learns of a failure, so that must come before the file is read.
#[allow(unused_variables)]
pub(crate) fn start_uncaching(file: &File) {
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed);
}

/// Sets `bytes` aside, so that a disk that is too small is found before the work and not during it.
pub(crate) fn scratch_file(folder: &Path, bytes: u64) -> Result<File> {
    let refused = |problem: String| {
        Error::Unusable(format!("{}: {problem}; name another folder with --scratch", folder.display()).into())
    };
    let file = tempfile::tempfile_in(folder)
        .map_err(|error| refused(format!("cannot hold a scratch file: {}", error.kind())))?;
    let room =
        rustix::fs::fstatvfs(&file).map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize));
    if room < bytes {
        return Err(refused(format!(
            "offloading needs {} of scratch space, but {} is free",
            ByteSize(bytes),
            ByteSize(room)
        )));
    }
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{FallocateFlags, fallocate};
        use rustix::io::Errno;
        if let Err(error @ (Errno::NOSPC | Errno::DQUOT | Errno::FBIG)) =
            fallocate(&file, FallocateFlags::empty(), 0, bytes)
        {
            return Err(refused(format!("cannot take {} of scratch space: {error}", ByteSize(bytes))));
        }
    }
    Ok(file)
}
