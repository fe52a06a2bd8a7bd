//! A scan's files, read into the caller's arrays.

use std::path::PathBuf;

use lamino_job::settings::Reading;
use lamino_job::{Input, Result};
use pyo3::IntoPyObject;

use crate::call::{Event, Link};
use crate::machine::admit;

#[derive(IntoPyObject)]
pub(crate) struct Header {
    dim: [usize; 3],
    flats: usize,
    darks: usize,
    theta: Option<Vec<f64>>,
    pixel_size: Option<f64>,
}

/// Refuses a scan that would not fit in memory.
pub(crate) fn describe(link: &Link, path: PathBuf, reading: &Reading) -> Result<Header> {
    let scan = Input::from(path).open(reading)?;
    let [views, rows, columns] = scan.dim();
    let bytes = lamino_fourier::bytes([views + scan.flats() + scan.darks(), rows, columns]);
    admit("reading this scan", bytes, None, "reconstruct takes its path, and never holds all of it")?;
    for note in scan.notes() {
        link.tell(Event::Warning(note.clone()));
    }
    let theta = scan.angles().inspect_err(|missing| link.tell(Event::Warning(missing.to_string())));
    Ok(Header {
        dim: scan.dim(),
        flats: scan.flats(),
        darks: scan.darks(),
        theta: theta.ok().map(Vec::from),
        pixel_size: scan.pixel_size(),
    })
}

/// The views, then the flats, then the darks.
pub(crate) fn read(link: &Link, path: PathBuf, reading: &Reading) -> Result<()> {
    let mut scan = Input::from(path).open(reading)?;
    for index in 0..scan.dim()[0] + scan.flats() + scan.darks() {
        link.write(index, scan.raw_frame(index)?)?;
    }
    Ok(())
}
