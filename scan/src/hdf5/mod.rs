//! The only module that knows the HDF5 library.

mod read;
mod write;

pub(crate) use read::{Dataset, File};
pub(crate) use write::Writer;
