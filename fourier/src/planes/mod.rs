//! Filtered back-projection of a wide plate through Fourier planes. docs/plates.md gives the method.
//!
//! A view is resampled to the step `cos λ`, and transformed along its rows. One frequency of all views is a *plane*.
//! Each plane is filtered and gridded to (y, x) by itself, in place. An FFT across the planes then gives any slices.
//! Planes hold [packed](packed) complex numbers.

mod along_rows;
mod grid;
mod packed;
mod sizes;

use std::f64::consts::{PI, TAU};

use fearless_simd::prelude::*;
use ndarray::{ArrayView2, ArrayViewMut2};
use rustfft::num_complex::Complex32;

use crate::angles::Turn;
use crate::detector::{Detector, ramp_spectrum};
use crate::dispatch;
use crate::fft::Fft;
use crate::lanes::{Lanes, WIDEST, rows, rows_mut, single, transposed, turn, width};
use crate::scratch::{Scratch, Vectors};
use crate::vector::load;
use along_rows::AlongRows;
use grid::{Grid, Samples};
use packed::unpack;
pub use sizes::{Region, Sizes};

/// One frequency along the detector's columns.
struct Frequency {
    ku: f32,
    /// In the FFT's spectrum.
    position: usize,
    /// The filter, and the phase that puts the axis at the origin.
    weight: Complex32,
}

pub struct PlaneBackProjection {
    detector: Detector,
    sides: [usize; 2],
    along_rows: AlongRows,
    along_columns: Fft,
    fade: Vec<f32>,
    frequencies: Vec<Frequency>,
    grid: Grid,
    /// Of each view.
    sines: Vec<f32>,
    cosines: Vec<f32>,
    turns: Vec<f32>,
    gains: Vec<f32>,
    /// The start and the length of each hole among the views, in turns.
    holes: Vec<[f32; 2]>,
}

impl PlaneBackProjection {
    /// For views at these angles in radians. `window` multiplies the ramp at each ku.
    pub fn new(detector: Detector, angles: &[f64], region: &Region, window: impl Fn(f64) -> f64) -> Self {
        let sizes = Sizes::new(&detector, region);
        let along_rows = AlongRows::new(&detector, sizes.steps, sizes.period);
        let along_columns = Fft::fastest(sizes.width);
        let len = along_columns.len();
        let ramp = ramp_spectrum(&along_columns);
        let frequency = |index: isize| {
            let ku = index as f64 / len as f64;
            let position = along_columns.position(index);
            let size = ramp[position] * window(ku) / len as f64 / along_rows.period() as f64;
            Frequency { ku: ku as f32, position, weight: single(size * turn(ku * detector.origin[1])) }
        };
        let covered = Turn::new(angles);
        let of_angles =
            |function: fn(f64) -> f64| angles.iter().map(|&angle| function(angle) as f32).collect();
        Self {
            detector,
            sides: region.sides,
            fade: detector.fade(),
            frequencies: (1 - len as isize / 2..len as isize / 2).map(frequency).collect(),
            grid: Grid::new(sizes.grid, region.corner, region.sides),
            sines: of_angles(f64::sin),
            cosines: of_angles(f64::cos),
            turns: of_angles(|angle| angle.rem_euclid(TAU) / TAU),
            gains: covered.arcs().iter().map(|&arc| detector.gain(arc)).collect(),
            holes: covered
                .holes()
                .iter()
                .map(|(from, to)| [from / TAU, (to - from) / TAU].map(|turns| turns as f32))
                .collect(),
            along_rows,
            along_columns,
        }
    }

    pub fn planes(&self) -> usize {
        self.along_rows.planes()
    }

    /// Takes some columns of a view to the same columns of its line in each plane.
    pub fn transform_view(&self, view: ArrayView2<f32>, lines: ArrayViewMut2<f32>, scratch: &mut Scratch) {
        assert_eq!((view.nrows(), lines.dim()), (self.detector.rows, (self.planes(), view.ncols())));
        let view = rows(view);
        let mut lines = rows_mut(lines);
        dispatch!(scratch.isa, simd => self.along_rows.analyse(simd, &view, &mut lines, &mut scratch.vectors));
    }

    /// The `lines` of a plane start with one view each. Afterwards they start with one row of the region each.
    pub fn grid_plane(&self, plane: usize, lines: &mut [&mut [f32]], scratch: &mut Scratch) {
        let Scratch { isa, vectors, grid } = scratch;
        let cells = self.grid.blank(grid);
        let views: Vec<_> =
            lines[..self.gains.len()].iter().map(|line| &line[..self.detector.columns]).collect();
        dispatch!(isa, simd => self.spread_views(simd, plane, &views, cells, vectors));
        let [rows, columns] = self.sides;
        let mut rows: Vec<_> = lines[..rows].iter_mut().map(|line| &mut line[..columns]).collect();
        dispatch!(isa, simd => self.grid.synthesise(simd, cells, &mut rows, vectors));
    }

    /// Takes some columns of one row in each plane to the same voxels in the slices from this Z up.
    pub fn make_slices(
        &self,
        lines: ArrayView2<f32>,
        first_slice: isize,
        slices: ArrayViewMut2<f32>,
        scratch: &mut Scratch,
    ) {
        assert_eq!(lines.dim(), (self.planes(), slices.ncols()));
        let lines = rows(lines);
        let mut slices = rows_mut(slices);
        let vectors = &mut scratch.vectors;
        dispatch!(scratch.isa, simd => self.along_rows.synthesise(simd, &lines, first_slice, &mut slices, vectors));
    }

    /// Each lane takes a view.
    #[inline(always)]
    fn spread_views<S: Simd>(
        &self,
        simd: S,
        plane: usize,
        views: &[&[f32]],
        cells: &mut [f32],
        vectors: &mut Vectors,
    ) {
        let len = self.along_columns.len();
        let [line, _] = vectors.take(simd, [len.next_multiple_of(WIDEST), 0]);
        // The samples of a view lie on a line that passes the origin at this distance.
        let offset = plane as f64 / self.along_rows.period() as f64 * self.detector.tilt.tan();
        let opposites = self.turns_to_opposites(offset);
        for (first, views) in (0..).step_by(width::<S>()).zip(views.chunks(width::<S>())) {
            unpack_lines(simd, views, line);
            self.detector.continue_edges(simd, &self.fade, &mut line[..len], load(simd, &self.gains, first));
            self.along_columns.forward(simd, &mut line[..len], len);
            let turns = load(simd, &self.turns, first);
            for (frequency, &opposite) in self.frequencies.iter().zip(&opposites) {
                line[frequency.position] =
                    line[frequency.position].scale(self.share_at(simd, turns + opposite));
            }
            let sin = load(simd, &self.sines, first);
            let cos = load(simd, &self.cosines, first);
            let nearest = [cos * offset as f32, sin * -offset as f32];
            for &Frequency { ku, position, weight } in &self.frequencies {
                let frequencies = [sin.mul_add(ku, nearest[0]), cos.mul_add(ku, nearest[1])];
                self.grid.spread(simd, Samples { values: line[position].times(weight), frequencies }, cells);
            }
        }
    }

    /// A full turn measures each frequency again with -ku, this much further round. Only holes make that matter.
    fn turns_to_opposites(&self, offset: f64) -> Vec<f32> {
        let turns = |frequency: &Frequency| ((2.0 * offset.atan2(frequency.ku.into()) + PI) / TAU) as f32;
        if self.holes.is_empty() { Vec::new() } else { self.frequencies.iter().map(turns).collect() }
    }

    /// 2 for a sample whose opposite falls into a hole, and otherwise 1.
    #[inline(always)]
    fn share_at<S: Simd>(&self, simd: S, opposites: S::f32s) -> S::f32s {
        let mut share = S::f32s::splat(simd, 1.0);
        for &[start, len] in &self.holes {
            let along = opposites - start;
            share = (along - along.floor()).simd_lt(len).select(S::f32s::splat(simd, 2.0), share);
        }
        share
    }
}

/// Lanes that have no line get zeros.
#[inline(always)]
fn unpack_lines<S: Simd>(simd: S, lines: &[&[f32]], values: &mut [Lanes<S>]) {
    for (at, values) in (0..lines[0].len()).step_by(width::<S>()).zip(values.chunks_exact_mut(width::<S>())) {
        let square = transposed(
            simd,
            #[inline(always)]
            |lane| load(simd, lines.get(lane).copied().unwrap_or_default(), at),
        );
        for lane in 0..width::<S>() {
            values[lane] = unpack(square[lane]);
        }
    }
}
