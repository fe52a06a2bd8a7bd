//! The only module that knows the TIFF library.

mod folder;
mod read;
mod write;

pub(crate) use folder::open as open_folder;
pub(crate) use read::open;
pub(crate) use write::{is_ours, write_file, write_folder};
