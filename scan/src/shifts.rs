//! Files that say how far each view's picture has moved.

use std::path::Path;

use crate::error::{Error, Result};
use crate::hdf5::{self, File};
use crate::kind::FileKind;
use crate::source::Source;
use crate::text::read_table;
use crate::{npy, table};

const DATASET: &str = "/exchange/shifts";

/// No detector has more pixels along a side.
const LONGEST: f64 = 1e6;

/// Reads rows and columns for each of a scan's `views`, from text, .npy or HDF5.
/// Text is refused if reading it could take more than so many bytes of `memory`.
pub fn read_shifts(path: &Path, views: usize, memory: u64) -> Result<Vec<[f64; 2]>> {
    let failed = |problem| Error::input(path, problem);
    let shifts = if hdf5::is_hdf5(path) {
        let dataset = File::open(path)?.require(DATASET, "which should hold the shifts")?;
        check_shape(dataset.shape(), views).map_err(failed)?;
        dataset.all()?.as_chunks().0.to_vec()
    } else if FileKind::of(path) == FileKind::Npy {
        let array = npy::open(path)?;
        check_shape(array.shape(), views).map_err(failed)?;
        array.pairs()?
    } else {
        table::shifts::parse(&read_table(path, memory)?).map_err(failed)?
    };
    check_shifts(&shifts, views).map_err(failed)?;
    Ok(shifts)
}

pub fn check_shifts(shifts: &[[f64; 2]], views: usize) -> Result<(), String> {
    check_shape(&[shifts.len(), 2], views)?;
    let numbers = shifts.as_flattened();
    match numbers.iter().position(|shift| shift.is_nan() || shift.abs() > LONGEST) {
        Some(at) => Err(format!("view {} has a shift of {}; give a number of pixels", at / 2, numbers[at])),
        None => Ok(()),
    }
}

fn check_shape(shape: &[usize], views: usize) -> Result<(), String> {
    if shape == [views, 2] {
        return Ok(());
    }
    Err(format!("has shape {shape:?}; --motion needs rows and columns for each of the {views} views"))
}

/// The text that [`read_shifts`] reads.
pub fn shifts_as_text(shifts: &[[f64; 2]]) -> String {
    let lines: String = shifts.iter().map(|[rows, columns]| format!("{rows} {columns}\n")).collect();
    format!("# How far each view's picture has moved: rows and columns, in raw pixels\n{lines}")
}
