//! The only module that knows the HDF5 library.

mod dataset;
mod file;
mod write;

use rust_hdf5::Hdf5Error;

use crate::error::without_panic;
pub(crate) use dataset::Dataset;
pub(crate) use file::{File, is_hdf5};
pub(crate) use write::Writer;

fn guarded<T>(call: impl FnOnce() -> rust_hdf5::Result<T>) -> rust_hdf5::Result<T> {
    without_panic(call, Hdf5Error::InvalidState)
}
