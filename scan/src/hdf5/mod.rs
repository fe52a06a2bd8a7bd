//! The only module that knows the HDF5 library.

mod dataset;
mod file;
mod write;

use std::panic::{AssertUnwindSafe, catch_unwind};

use rust_hdf5::Hdf5Error;

pub(crate) use dataset::Dataset;
pub(crate) use file::{File, is_hdf5};
pub(crate) use write::Writer;

/// The library is young, and a damaged file must not take the program down with it.
fn guarded<T>(call: impl FnOnce() -> rust_hdf5::Result<T>) -> rust_hdf5::Result<T> {
    catch_unwind(AssertUnwindSafe(call))
        .unwrap_or_else(|_| Err(Hdf5Error::InvalidState("the file is damaged".into())))
}
