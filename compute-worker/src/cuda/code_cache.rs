//! Keeps compiled code on the disk, since NVRTC takes seconds. A failure only costs that time.

use std::fs::{self, DirBuilder};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::xxh3_128;

/// The file for one source, compiler and card.
pub(super) struct CachedCode(PathBuf);

impl CachedCode {
    /// `None` if the user has no folder of their own for it. Under sudo, the home may be another's.
    pub(super) fn new(made_from: &str) -> Option<Self> {
        let named =
            std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
        let folder = named.or_else(|| Some(std::env::home_dir()?.join(".cache")))?.join("lamino");
        let nearest = folder.ancestors().take(3).find_map(|folder| folder.metadata().ok())?;
        let name = format!("{:032x}.kernels", xxh3_128(made_from.as_bytes()));
        (nearest.uid() == rustix::process::geteuid().as_raw()).then(|| Self(folder.join(name)))
    }

    /// The driver trusts the lengths in an image, so one that is damaged must never reach it.
    pub(super) fn load(&self) -> Option<Vec<u8>> {
        let stored = fs::read(&self.0).ok()?;
        let (hash, image) = stored.split_first_chunk()?;
        (u128::from_le_bytes(*hash) == xxh3_128(image)).then(|| image.into())
    }

    pub(super) fn store(&self, image: &[u8]) -> io::Result<()> {
        let folder = self.0.parent().unwrap_or(Path::new("."));
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(&xxh3_128(image).to_le_bytes())?;
        file.write_all(image)?;
        file.persist(&self.0)?;
        Ok(())
    }
}
