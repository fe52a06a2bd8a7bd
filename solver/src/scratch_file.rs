//! A file on the scratch disk that has no name, and leaves little in the page cache.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use lamino_compute_worker::{Error, Result};
use lamino_files::{start_uncaching, uncache};

pub(crate) struct ScratchFile {
    pub(crate) file: File,
    folder: PathBuf,
}

impl ScratchFile {
    /// Sets `bytes` aside, so that a disk that is too small is found before the work and not during it.
    pub(crate) fn new(folder: &Path, bytes: u64) -> Result<Self> {
        let refused = |problem: String| {
            Error::Unusable(
                format!("{}: {problem}; name another folder with --scratch", folder.display()).into(),
            )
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
        let scratch = Self { file, folder: folder.into() };
        scratch.file.set_len(bytes).map_err(|error| scratch.failure("write", error))?;
        Ok(scratch)
    }

    pub(crate) fn read<T: bytemuck::Pod>(&self, values: &mut [T], offset: u64) -> Result<()> {
        let read = self.file.read_exact_at(bytemuck::cast_slice_mut(values), offset);
        read.map_err(|error| self.failure("read", error))
    }

    pub(crate) fn write<T: bytemuck::Pod>(&self, values: &[T], offset: u64) -> Result<()> {
        self.file
            .write_all_at(bytemuck::cast_slice(values), offset)
            .map_err(|error| self.failure("write", error))
    }

    /// Puts it on its disk, and takes it out of the page cache.
    pub(crate) fn uncache(&self) -> Result<()> {
        uncache(&self.file).map_err(|error| self.failure("write", error))
    }

    /// The same without waiting. Only [`Self::uncache`] learns of a failure, so that must come before it is read.
    pub(crate) fn start_uncaching(&self) {
        start_uncaching(&self.file);
    }

    fn failure(&self, action: &str, error: io::Error) -> Error {
        Error::Failed(
            format!("cannot {action} the scratch file in {}: {error}", self.folder.display()).into(),
        )
    }
}
