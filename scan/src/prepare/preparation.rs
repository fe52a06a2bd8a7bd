//! What the user asks to be done to a scan.

use std::ops::RangeInclusive;

use crate::distortion::Distortion;

/// What is done to a scan, in the order of the fields.
#[derive(Clone, Debug)]
pub struct Preparation {
    /// The first to use, and the one after the last. So are the rows and the columns.
    pub views: (usize, Option<usize>),
    /// Views to leave out, by their numbers.
    pub excluded: Vec<RangeInclusive<usize>>,
    /// Views to leave out, by their angles in degrees, modulo 180.
    pub blocked: Vec<RangeInclusive<f64>>,
    pub rows: (usize, Option<usize>),
    pub columns: (usize, Option<usize>),
    /// Applied to views, flats and darks.
    pub zingers: Option<Zingers>,
    pub distortion: Option<Distortion>,
    /// It needs the scan's pixel size.
    pub paganin: Option<Paganin>,
    /// Without it, the values after flat and dark correction are used as they are.
    pub minus_log: bool,
    /// Turns each view counterclockwise about the detector's centre, in degrees.
    pub roll: f64,
    /// The side of the blocks of pixels that are averaged.
    pub bin: usize,
}

impl Default for Preparation {
    fn default() -> Self {
        Self {
            views: (0, None),
            excluded: Vec::new(),
            blocked: Vec::new(),
            rows: (0, None),
            columns: (0, None),
            zingers: None,
            distortion: None,
            paganin: None,
            minus_log: true,
            roll: 0.0,
            bin: 1,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Zingers {
    /// The side of the window whose median a pixel is compared with. It is rounded up to an odd number from 3.
    pub width: usize,
    /// The counts above that median from which a pixel is replaced by it.
    pub threshold: f32,
}

#[derive(Clone, Copy, Debug)]
pub struct Paganin {
    /// In keV.
    pub energy: f64,
    /// From the sample to the detector, in millimetres.
    pub distance: f64,
    /// δ/β of the material.
    pub delta_beta: f64,
}
