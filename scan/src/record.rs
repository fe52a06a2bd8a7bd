//! The record that an output holds of its run.

use std::path::Path;

use serde_json::Value;

use crate::hdf5::{File, is_hdf5};
use crate::kind::FileKind;
use crate::{tiff, zarr};

/// The key of a record under which its findings are.
pub const FINDINGS: &str = "findings";

/// That of an HDF5 file, a Zarr, a TIFF or a folder of slices, if Lamino has written it.
pub fn read_record(path: &Path) -> Option<Value> {
    let record = match FileKind::of(path) {
        FileKind::Zarr => zarr::parameters(path)?,
        FileKind::Tiff => tiff::parameters(path)?,
        FileKind::Folder => serde_json::from_slice(&std::fs::read(path.join(tiff::PARAMETERS)).ok()?).ok()?,
        FileKind::Other if path.is_file() && is_hdf5(path) => {
            serde_json::from_str(&File::open(path).ok()?.text("/process/parameters")?).ok()?
        }
        _ => return None,
    };
    is_record(&record).then_some(record)
}

/// Whether Lamino has written this JSON.
pub fn is_record(json: &Value) -> bool {
    json["software"].as_str().is_some_and(|software| software.starts_with("lamino "))
}
