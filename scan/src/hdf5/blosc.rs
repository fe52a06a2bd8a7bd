//! The HDF5 library's blosc, for Zarr.

use rust_hdf5::format::messages::filter::{FILTER_BLOSC, apply_filters, reverse_filters_masked_bounded};
use rust_hdf5::{Filter, FilterPipeline};
use serde_json::{Value, json};

use crate::error::Cause;

const LEVEL: u32 = 1;
const BYTE_SHUFFLE: u32 = 1;
const ZSTD: u32 = 5;

fn pipeline(number_bytes: usize) -> FilterPipeline {
    // The filter's version, blosc's version, and the sizes of a number and of a chunk come first.
    let cd_values = vec![2, 2, number_bytes as u32, 0, LEVEL, BYTE_SHUFFLE, ZSTD];
    FilterPipeline { filters: vec![Filter { id: FILTER_BLOSC, flags: 0, cd_values }] }
}

/// What [`compress`] does, in numcodecs' words.
pub(crate) fn settings() -> Value {
    json!({ "id": "blosc", "cname": "zstd", "clevel": LEVEL, "shuffle": BYTE_SHUFFLE, "blocksize": 0 })
}

pub(crate) fn compress(bytes: &[u8], number_bytes: usize) -> Result<Vec<u8>, Cause> {
    Ok(apply_filters(&pipeline(number_bytes), bytes)?)
}

/// Blosc's own header says how the bytes were compressed.
pub(crate) fn decompress(stored: &[u8], most: usize) -> Result<Vec<u8>, Cause> {
    Ok(reverse_filters_masked_bounded(&pipeline(size_of::<f32>()), stored, 0, most)?)
}
