//! Where an overview has detail, once it has been solved.
//!
//! Total variation empties the air of noise, of streaks, and of most of what the cone leaks into it. What it keeps
//! is the sample.

use std::ops::Range;

use lamino_compute_worker::{Result, Worker};
use lamino_findings::Noise;
use lamino_fourier::images::blurred;
use lamino_fourier::{Cosine, Geometry, bytes};
use lamino_scan::median;
use lamino_solver::{Coarse, Piece, Regularisation, Scheme};
use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;

use super::rings::Rings;
use crate::noise::white_noise_of;

/// The cells along each side, in which the detail is averaged.
pub(super) const CELLS: usize = 32;

/// Detail is looked for within this share of the view's radius. Further out, the edges of the views show.
const REACH: f64 = 0.94;

/// A wider overview is solved in pieces, which bounds the memory.
const WIDEST_PIECE: usize = 128;

/// The detail lies between blurs of so many voxels.
const BAND: [f64; 2] = [0.7, 1.6];

/// The shrinkage threshold, in standard deviations of the noise.
const OVER_NOISE: f64 = 1.2;

/// The shares of the views that see a cell, between which the trust in it grows.
const SEEN: [f64; 2] = [0.7, 0.95];

/// The binned rows at each end of a view that count as lost to its fading.
const FADED_ROWS: usize = 4;

const ITERATIONS: usize = 8;
const Z_WEIGHT: f64 = 0.2;

/// The shrinkage threshold is at least this share of the strongest slice's detail. A lower one would need many more
/// iterations to fill the cone.
const LEAST_THRESHOLD: f64 = 0.15;

/// The slices on which the strength of the noise and of the detail is measured.
const SAMPLED_SLICES: usize = 48;

/// Each is indexed (cell, slice), with the cells row by row. Those beyond the view are zero.
pub(super) struct Detail {
    /// The mean square of the detail, and its largest square.
    pub(super) energies: Array2<f32>,
    pub(super) peaks: Array2<f32>,
    /// 1 where all views see the cell, and 0 where so few do that the streaks of the others do not cancel.
    pub(super) trust: Array2<f32>,
}

impl Detail {
    /// The memory for an overview with these extents, beside its own.
    pub(super) fn bytes([side, slices, _]: [usize; 3]) -> f64 {
        let piece_side = Cosine::extended(side.div_ceil(pieces_across(side)));
        let piece = [piece_side, Cosine::extended(slices), piece_side];
        bytes(piece) + Piece::bytes(piece) + bytes([10, CELLS * CELLS, slices])
    }

    /// The energies and then the peaks. `noise` is that of the unbinned views. All ranks take part.
    pub(super) fn measure(
        worker: &Worker,
        overview: &Coarse,
        geometry: &Geometry,
        noise: &Noise,
    ) -> Result<Array3<f32>> {
        let (side, slices, _) = overview.values.dim();
        let noise = &noise.binned(overview.bin);
        let rings = Rings::of(overview);
        let regularisation = regularisation(overview, geometry, noise);
        let across = pieces_across(side);
        let mut measures = Array3::zeros((2, CELLS * CELLS, slices));
        for piece in worker.share(across * across) {
            let cells =
                [piece / across, piece % across].map(|at| at * CELLS / across..(at + 1) * CELLS / across);
            let [rows, columns] = cells.map(|cells| first_of(cells.start, side)..first_of(cells.end, side));
            let fbp = without_rings(overview, &rings, [&rows, &columns]);
            let solved = Piece { fbp: fbp.view(), geometry, noise }.solve(
                worker,
                &regularisation,
                &Scheme::local(ITERATIONS),
            )?;
            let solved = solved.slice(s![..rows.len(), ..slices, ..columns.len()]);
            measures.axis_iter_mut(Axis(2)).into_par_iter().zip(solved.axis_iter(Axis(1))).for_each(
                |(measures, slice)| {
                    add_to_cells(&detail_of(slice), [rows.start, columns.start], side, measures);
                },
            );
        }
        // Each number is one rank's, so the sum is the same on any count of them.
        let mut shared = measures.mapv(f64::from);
        worker.communicator().sum(shared.as_slice_mut().expect("it is new"))?;
        Ok(shared.mapv(|measure| measure as f32))
    }

    pub(super) fn new(measures: &Array3<f32>, overview: &Coarse, geometry: &Geometry) -> Self {
        let [energies, peaks] = [0, 1].map(|part| measures.index_axis(Axis(0), part).to_owned());
        let width = (overview.values.dim().0 * overview.bin) as f64;
        let (lift, level) = geometry.tilt().sin_cos();
        let half_height =
            (geometry.rows() / 2).saturating_sub(FADED_ROWS * overview.bin).max(geometry.rows() / 4) as f64;
        let mut trust = Array2::zeros(energies.dim());
        for (cell, mut trust) in
            trust.outer_iter_mut().enumerate().filter(|(cell, _)| energies.row(*cell).sum() > 0.0)
        {
            let [y, x] = place_of(cell, CELLS, width);
            let sway = (y.hypot(x) * lift.abs()).max(1e-9);
            let clear_of_rings = off_axis([y, x].map(|place| place / overview.bin as f64 / 2.0));
            let share_beyond = |rows: f64| (rows / sway).clamp(-1.0, 1.0).acos() / std::f64::consts::PI;
            for (slice, trust) in trust.iter_mut().enumerate() {
                let row = overview.height(slice as f64) * level;
                let seen = 1.0 - share_beyond(half_height - row) - share_beyond(half_height + row);
                *trust = ((seen - SEEN[0]) / (SEEN[1] - SEEN[0])).clamp(0.0, 1.0) as f32 * clear_of_rings;
            }
        }
        Self { energies, peaks, trust }
    }
}

/// The Y and X of one of `count` x `count` squares, which are numbered row by row.
pub(super) fn place_of(square: usize, count: usize, width: f64) -> [f64; 2] {
    let along = |at: usize| ((at as f64 + 0.5) / count as f64 - 0.5) * width;
    [-along(square / count), along(square % count)]
}

fn pieces_across(side: usize) -> usize {
    side.div_ceil(WIDEST_PIECE).next_power_of_two()
}

/// The first row of a row of cells.
fn first_of(cell: usize, side: usize) -> usize {
    (cell * side).div_ceil(CELLS)
}

/// α suits the noise of the views, or what the overview itself has of noise and streaks if that is more.
fn regularisation(overview: &Coarse, geometry: &Geometry, noise: &Noise) -> Regularisation {
    let views = geometry.angles().len() as f64;
    let (side, slices, _) = overview.values.dim();
    let middle = side / 6..side - side / 6;
    let sampled = overview.values.slice(s![middle.clone(), ..;slices.div_ceil(SAMPLED_SLICES), middle]);
    let measure = |slice: ArrayView2<f32>| (white_noise_of(slice), f64::from(slice.std(0.0)));
    let (grain, spread): (Vec<_>, Vec<_>) = sampled.axis_iter(Axis(1)).into_par_iter().map(measure).unzip();
    let of_noise = noise.deviation / overview.bin as f64 / views.sqrt();
    let strongest = spread.into_iter().fold(0.0, f64::max);
    let threshold = (OVER_NOISE * of_noise.max(median(grain))).max(LEAST_THRESHOLD * strongest);
    Regularisation {
        alpha: threshold * views,
        rho: views,
        z_weight: Z_WEIGHT,
        sparing: 0.0,
        sharpening: 0.0,
        sample_slices: None,
    }
}

/// Some rows and columns, mirrored beyond their ends up to sides that the cosine transform has.
fn without_rings(overview: &Coarse, rings: &Rings, [rows, columns]: [&Range<usize>; 2]) -> Array3<f32> {
    let slices = 0..overview.values.len_of(Axis(1));
    let [rows, slices, columns] = [rows, &slices, columns].map(|range| {
        range.clone().chain(range.clone().rev()).take(Cosine::extended(range.len())).collect::<Vec<_>>()
    });
    let mut piece = Array3::zeros((rows.len(), slices.len(), columns.len()));
    piece.outer_iter_mut().into_par_iter().zip(&rows).for_each(|(mut lines, &row)| {
        for (mut line, &slice) in lines.outer_iter_mut().zip(&slices) {
            for (value, &column) in line.iter_mut().zip(&columns) {
                *value = overview.values[[row, slice, column]] - rings.at([row, slice, column]);
            }
        }
    });
    piece
}

fn detail_of(slice: ArrayView2<f32>) -> Array2<f32> {
    let slice = slice.to_owned();
    let [fine, broad] = BAND.map(|deviation| blurred(&slice, deviation));
    fine - broad
}

/// The share of a voxel's energy that counts toward a speck. What is left of the rings gathers on the axis.
fn off_axis([y, x]: [f64; 2]) -> f32 {
    const RING_RADIUS: f64 = 4.0;
    ((y * y + x * x + 1.0) / (RING_RADIUS * RING_RADIUS)).min(1.0) as f32
}

/// For the detail of a piece that starts at this row and column of a slice with this side.
fn add_to_cells(detail: &Array2<f32>, first: [usize; 2], side: usize, mut measures: ArrayViewMut2<f32>) {
    let centre = (side - 1) as f64 / 2.0;
    let mut counts = [0.0_f32; CELLS * CELLS];
    for (row, line) in (first[0]..).zip(detail.outer_iter()) {
        let half_chord = ((REACH * centre).powi(2) - (row as f64 - centre).powi(2)).max(0.0).sqrt();
        for (column, value) in
            (first[1]..).zip(line).filter(|(column, _)| (*column as f64 - centre).abs() < half_chord)
        {
            let cell = row * CELLS / side * CELLS + column * CELLS / side;
            counts[cell] += 1.0;
            measures[[0, cell]] += value * value;
            measures[[1, cell]] =
                measures[[1, cell]].max(value * value * off_axis([row, column].map(|at| at as f64 - centre)));
        }
    }
    for (energy, count) in measures.row_mut(0).iter_mut().zip(counts) {
        *energy /= count.max(1.0);
    }
}
