//! The only module that knows the HDF5 library.

pub(crate) mod blosc;
mod chunks;
mod dataset;
mod fields;
mod file;
mod filters;
mod header;
mod links;
mod region;
mod sources;
mod trail;
mod write;

pub(crate) use dataset::Dataset;
pub(crate) use file::{File, is_hdf5};
pub(crate) use write::Writer;
