//! The only module that knows the Zarr library.

mod compressors;
mod read;
mod scan;
mod write;

use std::path::Path;
use std::sync::Arc;

use zarrs::filesystem::FilesystemStore;

use crate::error::Cause;
pub(crate) use scan::{angles, frames, open};
pub(crate) use write::{is_part_of_volume, scratch_bytes, uncompressed_bytes, write};

/// Whether a folder is a Zarr array or group, of version 2 or 3.
pub(crate) fn is_zarr(folder: &Path) -> bool {
    [".zarray", ".zgroup", "zarr.json"].iter().any(|name| folder.join(name).is_file())
}

fn store(folder: &Path) -> Result<Arc<FilesystemStore>, Cause> {
    compressors::register();
    Ok(Arc::new(FilesystemStore::new(folder)?))
}
