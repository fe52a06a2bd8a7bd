//! The only module that knows the Zarr library.

mod compressors;
mod read;
mod scan;
mod write;

pub(crate) use scan::{angles, frames, open};
pub(crate) use write::{is_part_of_volume, parameters, scratch_bytes, uncompressed_bytes, write};
