//! A binned copy of a scan, and a small volume that is fitted to it. What the volume cannot explain shows how the
//! views have moved, and whether the geometry is right. docs/preparing.md gives the method.

mod fit;
mod images;
mod projector;
mod region;
mod warp;

use ndarray::{Array2, Array3, ArrayView2, Axis, stack};
use rayon::prelude::*;

use crate::error::Result;
use crate::memory::Arrays;
use crate::open::Reading;
use crate::prepare::{LineIntegrals, Preparation, batch};
use crate::scan::Scan;
pub(crate) use fit::{Fit, Free, Misfit};
pub(crate) use images::Band;

/// Fewer binned rows, columns or views than these fit any geometry.
const FEWEST_ROWS: usize = 8;
const FEWEST_COLUMNS: usize = 16;
pub(crate) const FEWEST_VIEWS: usize = 16;

/// With fewer columns, a miniature is not binned again.
const HALVED_FROM: usize = 48;

/// The images that a fit holds for each view, with the miniature's own and its share of the volume.
const IMAGES: f64 = 16.0;

/// Where the views lie, in prepared pixels and radians.
#[derive(Clone, Debug)]
pub(crate) struct Placement {
    pub(crate) tilt: f64,
    pub(crate) axis: f64,
    /// Beyond that of the preparation, as are the shifts.
    pub(crate) roll: f64,
    pub(crate) angles: Vec<f64>,
    /// How far each picture has moved, in rows and columns.
    pub(crate) shifts: Vec<[f64; 2]>,
}

impl Placement {
    pub(crate) fn steady(miniature: &Miniature, tilt_degrees: f64, axis: f64) -> Self {
        Self {
            tilt: tilt_degrees.to_radians(),
            axis,
            roll: 0.0,
            angles: miniature.degrees.iter().map(|angle| angle.to_radians()).collect(),
            shifts: vec![[0.0; 2]; miniature.views.len()],
        }
    }
}

/// Where a row or a column lies after binning.
pub(crate) fn binned_place(place: f64, bin: usize) -> f64 {
    (place - (bin - 1) as f64 / 2.0) / bin as f64
}

pub(crate) struct Miniature {
    /// Indexed (column, row), as are all images of a fit.
    views: Vec<Array2<f32>>,
    pub(crate) degrees: Vec<f64>,
    /// The prepared pixels along a side of one of its own.
    pub(crate) bin: usize,
    /// The prepared row and column about which the views are rolled.
    roll_centre: [f64; 2],
    /// The standard deviation of the noise in one of its pixels, if that of the prepared pixels is white.
    noise: f64,
}

impl Miniature {
    /// The factor nearest below `wanted` that leaves enough of a scan, if one does without being far finer.
    pub(crate) fn bin_for([views, rows, columns]: [usize; 3], wanted: usize) -> Option<usize> {
        let bin = wanted.min(rows / FEWEST_ROWS).min(columns / FEWEST_COLUMNS);
        (views >= FEWEST_VIEWS && bin > 0 && 2 * bin >= wanted).then_some(bin)
    }

    /// The memory for fitting to so many views, rows and columns.
    pub(crate) fn bytes([views, rows, columns]: [usize; 3], bin: usize) -> f64 {
        let [rows, columns] = [rows, columns].map(|side| (side / bin) as f64);
        4.0 * rows * columns * (IMAGES * views as f64 + region::WIDEST.powi(2) * 4.0 * columns)
    }

    pub(crate) fn read(scan: &mut LineIntegrals, chosen: &[usize], bin: usize) -> Result<Self> {
        let [_, rows, columns] = scan.selection().dim();
        let mut views = Vec::new();
        let mut noises = Vec::new();
        let mut buffer = Array3::zeros((batch().min(chosen.len()), rows, columns));
        for chosen in chosen.chunks(batch()) {
            let mut read = buffer.slice_axis_mut(Axis(0), (..chosen.len()).into());
            scan.read_each(chosen, read.view_mut())?;
            views.par_extend(
                read.outer_iter().into_par_iter().map(|view| images::transposed(&images::binned(view, bin))),
            );
            noises.extend(read.outer_iter().map(images::noise));
        }
        Ok(Self {
            views,
            degrees: chosen.iter().map(|&view| scan.selection().angles()[view]).collect(),
            bin,
            roll_centre: scan.roll_centre(),
            noise: noises.iter().sum::<f64>() / (noises.len() * bin) as f64,
        })
    }

    /// Rows and columns.
    pub(crate) fn sides(&self) -> [usize; 2] {
        [self.views[0].ncols(), self.views[0].nrows()]
    }

    /// Binned by two more, unless too little would be left.
    pub(crate) fn halved(&self) -> Option<Self> {
        let [rows, columns] = self.sides();
        (rows >= 2 * FEWEST_ROWS && columns >= HALVED_FROM).then(|| Self {
            views: self.views.par_iter().map(|view| images::binned(view.view(), 2)).collect(),
            degrees: self.degrees.clone(),
            bin: 2 * self.bin,
            roll_centre: self.roll_centre,
            noise: self.noise / 2.0,
        })
    }

    /// Where a prepared row or column lies in it.
    pub(crate) fn own(&self, prepared: f64) -> f64 {
        binned_place(prepared, self.bin)
    }

    /// The reverse of [`Self::own`].
    pub(crate) fn prepared(&self, own: f64) -> f64 {
        own * self.bin as f64 + (self.bin - 1) as f64 / 2.0
    }

    /// Its views as a scan with these angles in radians.
    pub(crate) fn to_scan(&self, angles: &[f64]) -> Result<LineIntegrals> {
        let views: Vec<ArrayView2<f32>> = self.views.iter().map(|view| view.t()).collect();
        let views = stack(Axis(0), &views).expect("the views are alike");
        let arrays = Arrays::new(views, angles.iter().map(|angle| angle.to_degrees()).collect());
        let preparation = Preparation { minus_log: false, ..Preparation::default() };
        LineIntegrals::new(Scan::from_arrays(arrays, &Reading::default())?, &preparation)
    }
}
