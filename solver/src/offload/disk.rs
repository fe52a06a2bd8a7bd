//! A scratch file that slabs are moved to and from, past the page cache.

use std::path::Path;

use lamino_compute_worker::Result;

use crate::scratch_file::ScratchFile;

pub(super) struct Disk {
    scratch: ScratchFile,
    /// Whether transfers bypass the page cache by themselves.
    direct: bool,
}

impl Disk {
    pub(super) fn new(folder: &Path, bytes: u64) -> Result<Self> {
        let scratch = ScratchFile::new(folder, bytes)?;
        #[cfg(target_os = "linux")]
        let direct = rustix::fs::fcntl_setfl(&scratch.file, rustix::fs::OFlags::DIRECT).is_ok();
        #[cfg(not(target_os = "linux"))]
        let direct = false;
        Ok(Self { scratch, direct })
    }

    pub(super) fn is_in_memory(&self) -> bool {
        const TMPFS: u32 = 0x0102_1994;
        const RAMFS: u32 = 0x8584_58f6;
        rustix::fs::fstatfs(&self.scratch.file)
            .is_ok_and(|disk| [TMPFS, RAMFS].contains(&(disk.f_type as u32)))
    }

    /// Writes or reads whole pages.
    pub(super) fn transfer(&self, write: bool, pages: &mut [u8], at: u64) -> Result<()> {
        if write {
            self.scratch.write(pages, at)?;
        } else {
            self.scratch.read(pages, at)?;
        }
        if self.direct { Ok(()) } else { self.scratch.uncache() }
    }
}
