//! The only module that knows the HDF5 library.

pub(crate) mod blosc;
mod chunks;
mod dataset;
mod fields;
mod file;
mod filters;
mod links;
mod region;
mod sources;
mod trail;
mod write;

use rust_hdf5::{FillValue, Hdf5Error};

use crate::error::without_panic;
use crate::raw::{FromF64, NumberType};
pub(crate) use dataset::Dataset;
pub(crate) use file::{File, is_hdf5};
pub(crate) use write::Writer;

fn guarded<T>(call: impl FnOnce() -> rust_hdf5::Result<T>) -> rust_hdf5::Result<T> {
    without_panic(call, Hdf5Error::InvalidState)
}

/// What a dataset holds where nothing was written.
fn fill_value<T: FromF64>(dataset: &Dataset, number: NumberType) -> T {
    let stored = match guarded(|| dataset.inner.fill_value()) {
        Ok(FillValue::UserDefined(bytes)) => number.decode(&bytes).first().copied(),
        _ => None,
    };
    stored.unwrap_or(T::from_f64(0.0))
}
