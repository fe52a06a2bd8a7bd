//! Keeping large files out of the page cache.

use std::fs::File;
use std::io;

/// Puts a file on its disk, and takes it out of the page cache.
pub fn uncache(file: &File) -> io::Result<()> {
    file.sync_data()?;
    start_uncaching(file);
    Ok(())
}

/// Drops what has reached the disk, and sends off the rest.
#[allow(unused_variables)]
pub fn start_uncaching(file: &File) {
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed);
}
