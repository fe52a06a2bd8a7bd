//! Files that say how far each view's picture has moved.

use std::path::Path;

use crate::error::{Error, Result};
use crate::hdf5::{self, File};
use crate::kind::FileKind;
use crate::npy;
use crate::stack::Source;
use crate::text::read_text;

const DATASET: &str = "/exchange/shifts";

/// No detector has more pixels along a side.
const LONGEST: f64 = 1e6;

/// Reads rows and columns for each of a scan's `views`, from text, .npy or HDF5.
pub fn read_shifts(path: &Path, views: usize) -> Result<Vec<[f64; 2]>> {
    let check_shape = |shape: &[usize]| match shape {
        [count, 2] if *count == views => Ok(()),
        _ => Err(Error::input(
            path,
            format_args!(
                "has shape {shape:?}; --motion needs rows and columns for each of the {views} views"
            ),
        )),
    };
    let numbers = if hdf5::is_hdf5(path) {
        let dataset = File::open(path)?.require(DATASET, "which should hold the shifts")?;
        check_shape(dataset.shape())?;
        dataset.all()?
    } else if FileKind::of(path) == FileKind::Npy {
        let array = npy::open(path)?;
        check_shape(&array.shape())?;
        array.numbers(0..2 * views)?
    } else {
        let numbers = parse(&read_text(path)?).map_err(|problem| Error::input(path, problem))?;
        check_shape(&[numbers.len() / 2, 2])?;
        numbers
    };
    match numbers.iter().position(|shift| shift.is_nan() || shift.abs() > LONGEST) {
        Some(at) => Err(Error::input(
            path,
            format_args!("view {} has a shift of {}; give a number of pixels", at / 2, numbers[at]),
        )),
        None => Ok(numbers.as_chunks().0.to_vec()),
    }
}

fn parse(text: &str) -> std::result::Result<Vec<f64>, String> {
    let mut numbers = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let content = line.split('#').next().unwrap_or_default();
        let words = content.split([' ', '\t', ',', ';']).filter(|word| !word.is_empty());
        match words.map(str::parse).collect::<std::result::Result<Vec<f64>, _>>() {
            Ok(pair) if matches!(pair.len(), 0 | 2) => numbers.extend(pair),
            _ => {
                return Err(format!(
                    "line {number} is not two numbers, for rows and columns; a comment starts with #"
                ));
            }
        }
    }
    Ok(numbers)
}

/// The text that [`read_shifts`] reads.
pub fn shifts_as_text(shifts: &[[f64; 2]]) -> String {
    let lines: String = shifts.iter().map(|[rows, columns]| format!("{rows} {columns}\n")).collect();
    format!("# How far each view's picture has moved: rows and columns, in raw pixels\n{lines}")
}
