//! The only module that knows the TIFF library.

mod ome;
mod pixels;
mod read;
mod write;

pub(crate) use read::{open, pixel_size};
pub(crate) use write::{is_ours, write_file, write_folder, write_ome};
