//! A binned copy of a scan's prepared views.

use lamino_findings::{Noise, binned_place, unbinned_place};
use lamino_fourier::angles::spread_views;
use lamino_fourier::images::{binned, blurred, transposed};
use lamino_scan::{Arrays, Cone, ConeWarp, LineIntegrals, Preparation, Reading, Scan};
use ndarray::{Array2, ArrayView2, Axis, Zip, stack};
use rayon::prelude::*;

use crate::error::Result;
use crate::images::Band;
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
    /// For each view with wide gaps, the share of each pixel that was measured.
    pub(crate) measured: Vec<Option<Array2<f32>>>,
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
        let reduced = |image: &Array2<f32>| transposed(&binned(image.view(), bin));
        let read = scan.map_with_gaps(&chosen, |view, gaps| {
            (reduced(&view), gaps.and_then(|gaps| measured_part(&reduced(&gaps))))
        })?;
        let (views, measured) = read.into_iter().unzip();
        Ok(Self {
            views,
            measured,
            numbers: chosen.iter().map(|&view| scan.selection().view_numbers()[view]).collect(),
            degrees: chosen.iter().map(|&view| scan.selection().angles()[view]).collect(),
            bin,
            roll_centre: scan.selection().pixels().roll_centre(),
            noise: find_noise(scan)?.binned(bin),
        })
    }

    /// A view's detail, with none from its gaps.
    pub(crate) fn detail(&self, view: usize, band: Band) -> Array2<f32> {
        match &self.measured[view] {
            Some(measured) => band.within(&self.views[view], measured),
            None => band.of(&self.views[view]),
        }
    }

    /// The share of all pixels that lie in wide gaps.
    pub(crate) fn share_of_gaps(&self) -> f32 {
        let of_views = self.measured.iter().flatten().map(|measured| 1.0 - measured.mean().unwrap_or(1.0));
        of_views.sum::<f32>() / self.views.len() as f32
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
            measured: self.measured.iter().map(|share| Some(binned(share.as_ref()?.view(), 2))).collect(),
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
            measured: self
                .measured
                .iter()
                .map(|share| Some(transposed(&warp.of(share.as_ref()?.t())).clamp(0.0, 1.0)))
                .collect(),
            numbers: self.numbers.clone(),
            degrees: self.degrees.clone(),
            noise: self.noise.clone(),
            ..*self
        }
    }

    /// With its rows as columns, if it has enough of them.
    pub(crate) fn swapped(&self) -> Option<Self> {
        (self.sides()[0] >= FEWEST_COLUMNS).then(|| Self {
            views: self.views.iter().map(transposed).collect(),
            measured: self.measured.iter().map(|share| share.as_ref().map(transposed)).collect(),
            numbers: self.numbers.clone(),
            degrees: self.degrees.clone(),
            bin: self.bin,
            roll_centre: [self.roll_centre[1], self.roll_centre[0]],
            noise: self.noise.clone(),
        })
    }

    /// With no more views than its pixels call for, and their places among its own.
    pub(crate) fn thinned(&self) -> (Self, Vec<usize>) {
        let mut places =
            spread_views(&self.degrees, 360.0, Self::enough_views(self.views.len(), self.sides()[1]));
        places.sort_unstable();
        let fewer = Self {
            views: places.iter().map(|&view| self.views[view].clone()).collect(),
            measured: places.iter().map(|&view| self.measured[view].clone()).collect(),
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

/// `None` if the gaps are all so narrow that their neighbours fill them well.
fn measured_part(gaps: &Array2<f32>) -> Option<Array2<f32>> {
    /// What a blur of one pixel leaves of a gap that is a pixel and a half wide.
    const WIDE: f32 = 0.5;
    let around = blurred(gaps, 1.0);
    let is_wide = around.mapv(|share| f32::from(share > WIDE));
    let near_wide = blurred(&is_wide, 1.0);
    is_wide.iter().any(|&is_wide| is_wide > 0.0).then(|| {
        Zip::from(gaps)
            .and(&near_wide)
            .map_collect(|&gap, &near| if near > 0.02 { (1.0 - 2.0 * gap).clamp(0.0, 1.0) } else { 1.0 })
    })
}
