//! A strip of the plate that is solved without some of the views, and then predicts them.
//!
//! It runs along Y through the axis, at full resolution. The views that look along it see little else.

use std::ops::Range;

use lamino_compute_worker::{Error, Result, Views, Worker};
use lamino_findings::{Sample, Slab, Weights};
use lamino_fourier::angles::spread_views;
use lamino_fourier::images::{blurred, blurred_mean};
use lamino_fourier::{Cosine, Geometry, Shape, bytes};
use lamino_solver::{Coarse, Overview, Piece, Scheme, agree, local_regularisation};
use ndarray::{Array2, Array3, Axis, s};
use rayon::prelude::*;

use crate::prediction::{Prediction, whole_rays};
use crate::subset::Subset;

/// A strip has about so many voxels, unless it would then be narrower than this.
const VOXELS: usize = 400_000;
const NARROWEST: usize = 32;

/// It is so much longer than a ray's way across the plate.
const SPARE_LENGTH: usize = 192;

/// The voxels at its borders that its mirrored surroundings spoil.
const RIM: f64 = 3.0;

/// At most so many views are left out, and no more than one in so many.
const MOST_LEFT_OUT: usize = 8;
const ONE_IN: usize = 12;

/// Left-out views are at least so many usual steps apart, so that their neighbours can stand in for each.
const LEAST_STEPS_APART: usize = 3;

const ITERATIONS: usize = 10;

/// A strip through a thick plate outgrows [`VOXELS`]. It then stops when the tiles of such a plate do.
const ITERATIONS_OF_LARGE: usize = 6;

/// Sharing a voxel among four pixels blurs a prediction by this much, so the view is blurred alike.
const BLUR_OF_PREDICTION: f64 = 0.35;

/// Errors broader than this many pixels come from the levels, which the weights do not change.
const BROADEST_ERROR: f64 = 3.0;

/// The errors are summed in squares of so many pixels, which are nearly independent of each other.
const SQUARE: usize = 8;

/// Where the strip lies, and which views it is solved without.
#[derive(Debug)]
pub(super) struct StripLayout {
    /// The strip, in all views.
    geometry: Geometry,
    left_out: Vec<usize>,
}

impl StripLayout {
    /// `None` if no ray could cross the plate within it.
    pub(super) fn new(measured: &Geometry, slab: &Slab) -> Result<Option<Self>> {
        let [views, _, columns] = measured.views_dim();
        let way = slab.thickness() / measured.tilt().tan().abs();
        if way > columns as f64 - 4.0 * RIM || columns < NARROWEST {
            return Ok(None);
        }
        let length = Cosine::extended(columns.min(way as usize + SPARE_LENGTH));
        let slices_for = |width: usize| {
            let [y, x] = [length, width].map(|side| side as f64 / 2.0);
            Slab { beyond: [0.0; 2], ..slab.clone() }.slices_over([[-y, y], [-x, x]])
        };
        let depth_of =
            |slices: &Range<isize>| Cosine::extended(slices.len() + 2 * (slices.len() / 8).clamp(4, 16));
        let affordable = VOXELS / (length * depth_of(&slices_for(NARROWEST)));
        let width = Cosine::extended(affordable.clamp(NARROWEST, columns) / 8 * 8);
        let slices = slices_for(width);
        let depth = depth_of(&slices);
        let air = (depth - slices.len()) / 2;
        let first = slices.start - air as isize;
        let geometry = measured
            .padded(Shape::new(depth, length, width), 0, 0)?
            .with_slices(first..first + depth as isize)?;

        let widest_turn = (width as f64 - 2.0 * RIM) / 2.0 / way;
        let by_angle = spread_views(measured.angles(), std::f64::consts::TAU, views);
        let looks_along = |view: &usize| measured.angles()[*view].sin().abs() < widest_turn;
        let fitting: Vec<_> = by_angle.into_iter().step_by(LEAST_STEPS_APART).filter(looks_along).collect();
        let count = MOST_LEFT_OUT.min(views / ONE_IN).min(fitting.len());
        let left_out = (0..count).map(|at| fitting[(2 * at + 1) * fitting.len() / (2 * count)]).collect();
        Ok((count > 0).then_some(Self { geometry, left_out }))
    }

    /// The memory of a [`Strip`] and its solving, on one of so many ranks.
    pub(super) fn bytes(&self, ranks: usize) -> f64 {
        let dim = self.geometry.volume_dim();
        let views = bytes([3 * self.left_out.len(), self.geometry.rows(), self.geometry.columns()]);
        Overview::unbinned(&self.geometry, true).bytes(ranks).max(bytes(dim) + Piece::bytes(dim) + views)
    }
}

/// A left-out view, within the smallest box that holds all rays that cross the plate inside the strip.
struct LeftOut {
    view: usize,
    window: [Range<usize>; 2],
    pixels: Array2<f32>,
    is_whole: Array2<f32>,
}

pub(super) struct Strip<'a> {
    layout: &'a StripLayout,
    sample: &'a Sample,
    /// The strip, in the views that made it.
    fitted: Geometry,
    fbp: Coarse,
    left_out: Vec<LeftOut>,
}

impl<'a> Strip<'a> {
    /// Reads the scan once. All ranks take part.
    pub(super) fn new(
        worker: &Worker,
        layout: &'a StripLayout,
        (sample, slab): (&'a Sample, &Slab),
        scan: &mut dyn Views,
    ) -> Result<Self> {
        let geometry = &layout.geometry;
        let kept: Vec<_> =
            (0..geometry.angles().len()).filter(|view| !layout.left_out.contains(view)).collect();
        let fitted = geometry.with_views(&kept);
        let overview = Overview::unbinned(&fitted, sample.shadow.overhangs(geometry));
        let fbp = overview.make(worker, &mut Subset { scan, views: &kept })?;
        let read = |&view: &usize| LeftOut::read(geometry, view, slab, scan).transpose();
        let left_out = agree(worker, layout.left_out.iter().filter_map(read).collect())?;
        Ok(Self { layout, sample, fitted, fbp, left_out })
    }

    /// The squared error of the predictions under these weights, in each square of the left-out views.
    pub(super) fn errors(&self, worker: &Worker, weights: Weights) -> Result<Vec<f32>> {
        let regularisation = local_regularisation(&self.fitted, self.sample, weights);
        let piece = Piece { fbp: self.fbp.values.view(), geometry: &self.fitted, noise: &self.sample.noise };
        let is_large = self.fbp.values.len() > 2 * VOXELS;
        let scheme = if is_large { Scheme::guided(ITERATIONS_OF_LARGE) } else { Scheme::local(ITERATIONS) };
        let solved = piece.solve(worker, &regularisation, &scheme)?;
        let errors_in = |left_out: &LeftOut| {
            let mut prediction = Prediction::new(&self.layout.geometry, left_out.view, 1);
            for (row, lines) in solved.outer_iter().enumerate() {
                let [y, x] = self.fbp.position([row as f64, 0.0]);
                for (slice, line) in lines.outer_iter().enumerate() {
                    let values = line.to_slice().expect("a line is contiguous");
                    prediction.add_line([self.fbp.height(slice as f64), y, x], values.iter().copied());
                }
            }
            left_out.errors(&prediction.into_view())
        };
        Ok(self.left_out.par_iter().map(errors_in).collect::<Vec<_>>().concat())
    }
}

impl LeftOut {
    /// `None` if it has no such ray.
    fn read(geometry: &Geometry, view: usize, slab: &Slab, scan: &mut dyn Views) -> Result<Option<Self>> {
        let Shape { y: length, x: width, .. } = geometry.shape();
        let is_solved = |[y, x]: [f64; 2]| {
            let is_in_strip = y.abs() < length as f64 / 2.0 - RIM && x.abs() < width as f64 / 2.0 - RIM;
            is_in_strip && y.hypot(x) < geometry.columns() as f64 / 2.0 - RIM
        };
        let reach = (length as f64 * geometry.angles()[view].sin().abs() + width as f64) / 2.0;
        let is_whole = whole_rays(geometry, view, 1, slab, reach, is_solved);
        let span = |axis: usize| {
            let counts = is_whole.sum_axis(Axis(1 - axis)).to_vec();
            Some(
                counts.iter().position(|&count| count > 0.0)?
                    ..counts.iter().rposition(|&count| count > 0.0)? + 1,
            )
        };
        let (Some(rows), Some(columns)) = (span(0), span(1)) else { return Ok(None) };
        let mut pixels = Array3::zeros((1, geometry.rows(), geometry.columns()));
        scan.read(view..view + 1, pixels.view_mut()).map_err(Error::Scan)?;
        let cut = |image: &Array2<f32>| image.slice(s![rows.clone(), columns.clone()]).to_owned();
        let pixels = cut(&blurred(&pixels.remove_axis(Axis(0)), BLUR_OF_PREDICTION));
        Ok(Some(Self { view, pixels, is_whole: cut(&is_whole), window: [rows, columns] }))
    }

    fn errors(&self, prediction: &Array2<f32>) -> Vec<f32> {
        let [rows, columns] = self.window.clone();
        let errors = (&prediction.slice(s![rows, columns]) - &self.pixels) * &self.is_whole;
        let fine = (&errors - &blurred_mean(&errors, &self.is_whole, BROADEST_ERROR)) * &self.is_whole;
        let bands = fine.axis_chunks_iter(Axis(0), SQUARE);
        bands
            .flat_map(|band| {
                band.axis_chunks_iter(Axis(1), SQUARE).map(|square| square.pow2().sum()).collect::<Vec<_>>()
            })
            .collect()
    }
}
