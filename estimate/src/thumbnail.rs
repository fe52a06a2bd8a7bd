//! A binned copy of a scan's prepared views.

use lamino_findings::{Noise, binned_place, unbinned_place};
use lamino_fourier::angles::spread_views;
use lamino_fourier::images::{binned, transposed};
use lamino_scan::{Arrays, Cone, ConeWarp, LineIntegrals, Preparation, Reading, Scan, batch};
use ndarray::{Array2, Array3, ArrayView2, Axis, stack};
use rayon::prelude::*;

use crate::error::Result;
use crate::noise::find_noise;

/// Fewer binned rows, columns or views than these fit any geometry.
const FEWEST_ROWS: usize = 8;
const FEWEST_COLUMNS: usize = 16;
pub(crate) const FEWEST_VIEWS: usize = 16;

/// With fewer columns, a thumbnail is not binned again.
const HALVED_FROM: usize = 48;

pub(crate) struct Thumbnail {
    /// Indexed (column, row), as are all images of a fit.
    pub(crate) views: Vec<Array2<f32>>,
    /// Those of the views in the scan.
    pub(crate) numbers: Vec<usize>,
    pub(crate) degrees: Vec<f64>,
    /// The prepared pixels along a side of one of its own.
    pub(crate) bin: usize,
    /// The prepared row and column about which the views are rolled.
    pub(crate) roll_centre: [f64; 2],
    /// In its own pixels.
    pub(crate) noise: Noise,
}

impl Thumbnail {
    /// The factor nearest below `wanted` that leaves enough of a scan, if one does without being far finer.
    pub(crate) fn bin_for([views, rows, columns]: [usize; 3], wanted: usize) -> Option<usize> {
        let bin = wanted.min(rows / FEWEST_ROWS).min(columns / FEWEST_COLUMNS);
        (views >= FEWEST_VIEWS && bin > 0 && 2 * bin >= wanted).then_some(bin)
    }

    /// Of at most so many views that are spread over the angles, in the order of the scan.
    pub(crate) fn read(scan: &mut LineIntegrals, most: usize, bin: usize) -> Result<Self> {
        let mut chosen = spread_views(scan.selection().angles(), 360.0, most);
        chosen.sort_unstable();
        let [_, rows, columns] = scan.selection().dim();
        let mut views = Vec::new();
        let mut buffer = Array3::zeros((batch().min(chosen.len()), rows, columns));
        for chosen in chosen.chunks(batch()) {
            let mut read = buffer.slice_axis_mut(Axis(0), (..chosen.len()).into());
            scan.read_each(chosen, read.view_mut())?;
            views.par_extend(read.outer_iter().into_par_iter().map(|view| transposed(&binned(view, bin))));
        }
        Ok(Self {
            views,
            numbers: chosen.iter().map(|&view| scan.selection().view_numbers()[view]).collect(),
            degrees: chosen.iter().map(|&view| scan.selection().angles()[view]).collect(),
            bin,
            roll_centre: scan.selection().pixels().roll_centre(),
            noise: find_noise(scan)?.binned(bin),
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
            views: self.views.par_iter().map(|view| binned(view.view(), 2)).collect(),
            numbers: self.numbers.clone(),
            degrees: self.degrees.clone(),
            bin: 2 * self.bin,
            roll_centre: self.roll_centre,
            noise: self.noise.binned(2),
        })
    }

    /// As the parallel views of a cone whose lengths are prepared pixels.
    pub(crate) fn made_parallel(&self, cone: Cone) -> Self {
        let centre = cone.centre.map(|place| self.own(place));
        let warp = ConeWarp::new(
            Cone { distance: cone.distance / self.bin as f64, centre, ..cone },
            self.sides()[0],
        );
        Self {
            views: self.views.par_iter().map(|view| transposed(&warp.of(view.t()))).collect(),
            numbers: self.numbers.clone(),
            degrees: self.degrees.clone(),
            noise: self.noise.clone(),
            ..*self
        }
    }

    /// With no more views than its pixels call for, and their places among its own.
    pub(crate) fn thinned(&self) -> (Self, Vec<usize>) {
        let mut places =
            spread_views(&self.degrees, 360.0, Self::enough_views(self.views.len(), self.sides()[1]));
        places.sort_unstable();
        let fewer = Self {
            views: places.iter().map(|&view| self.views[view].clone()).collect(),
            numbers: places.iter().map(|&view| self.numbers[view]).collect(),
            degrees: places.iter().map(|&view| self.degrees[view]).collect(),
            noise: self.noise.clone(),
            ..*self
        };
        (fewer, places)
    }

    /// How many of so many views a thumbnail with so many columns needs. It takes all unless far fewer would do.
    pub(crate) fn enough_views(views: usize, columns: usize) -> usize {
        let enough = (3 * columns / 2).max(64);
        if 2 * views <= 3 * enough { views } else { enough }
    }

    /// Where a prepared row or column lies in it.
    pub(crate) fn own(&self, prepared: f64) -> f64 {
        binned_place(prepared, self.bin)
    }

    pub(crate) fn prepared(&self, own: f64) -> f64 {
        unbinned_place(own, self.bin)
    }

    /// Its views as a scan with these angles in radians.
    pub(crate) fn to_scan(&self, angles: &[f64]) -> Result<LineIntegrals> {
        let views: Vec<ArrayView2<f32>> = self.views.iter().map(|view| view.t()).collect();
        let views = stack(Axis(0), &views).expect("the views are alike");
        let arrays = Arrays::new(views, angles.iter().map(|angle| angle.to_degrees()).collect());
        let preparation = Preparation { minus_log: false, ..Preparation::default() };
        Ok(LineIntegrals::new(Scan::from_arrays(arrays, &Reading::default())?, &preparation)?)
    }
}
