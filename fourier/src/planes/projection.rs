//! From slices to views. These are the steps of the back-projection, transposed and without its filter.

use std::ops::Range;

use fearless_simd::prelude::*;
use ndarray::{ArrayView2, ArrayViewMut2};

use super::along_rows::{AlongRows, mix};
use super::grid::Grid;
use super::packed::pack_lines;
use super::samples::{Directions, Frequency, frequencies};
use super::sizes::{Region, Sizes};
use crate::detector::{Detector, Mixture};
use crate::dispatch;
use crate::fft::Fft;
use crate::lanes::{Lanes, rows, rows_mut, width};
use crate::scratch::{Scratch, Vectors};
use crate::window::{PHASES, Window};

pub struct PlaneProjection {
    detector: Detector,
    sides: [usize; 2],
    from_slices: AlongRows,
    /// Each slice, with its place in the period.
    slices: Vec<(usize, Mixture)>,
    /// It has finer steps, between which each row is interpolated by a window. Lanczos's weights would blur the views.
    to_rows: AlongRows,
    rows: Vec<Mixture>,
    along_columns: Fft,
    frequencies: Vec<Frequency>,
    grid: Grid,
    directions: Directions,
}

impl PlaneProjection {
    /// For views at these angles in radians. What leaves the detector is lost.
    pub fn new(detector: Detector, angles: &[f64], region: &Region) -> Self {
        let sizes = Sizes::of_projection(&detector, region);
        let from_slices = AlongRows::for_tilt(sizes.period, detector.tilt);
        let to_rows = AlongRows::new(Fft::fastest(4 * from_slices.planes()), from_slices.planes());
        let along_columns = Fft::fastest(sizes.width);
        let area = (along_columns.len() * from_slices.period()) as f64 * detector.tilt.cos();
        let slice = |(index, z)| (from_slices.place_of(z), vec![(index, 1.0)]);
        let row = |row| mixture_of_row(&detector, &sizes.steps, [&from_slices, &to_rows], row);
        Self {
            detector,
            sides: region.sides,
            slices: region.slices.clone().enumerate().map(slice).collect(),
            rows: (0..detector.rows).map(row).collect(),
            frequencies: frequencies(&along_columns, detector.origin[1], |_, _| 1.0 / area),
            grid: Grid::new(Window::NARROW, sizes.grid, region),
            directions: Directions::new(angles),
            from_slices,
            to_rows,
            along_columns,
        }
    }

    pub fn planes(&self) -> usize {
        self.from_slices.planes()
    }

    /// Takes some columns of one row in each slice to the same columns of its line in each plane.
    pub fn transform_row(&self, slices: ArrayView2<f32>, lines: ArrayViewMut2<f32>, scratch: &mut Scratch) {
        assert_eq!((slices.nrows(), lines.dim()), (self.slices.len(), (self.planes(), slices.ncols())));
        let slices = rows(slices);
        let mut lines = rows_mut(lines);
        let vectors = &mut scratch.vectors;
        dispatch!(scratch.isa, simd => self.from_slices.analyse(simd, &self.slices, &slices, &mut lines, vectors));
    }

    /// The `lines` of a plane start with one row of the region each. Afterwards they start with one view each.
    pub fn sample_plane(&self, plane: usize, lines: &mut [&mut [f32]], scratch: &mut Scratch) {
        let Scratch { isa, vectors, grid } = scratch;
        let cells = self.grid.blank(grid);
        let [rows, columns] = self.sides;
        let rows: Vec<_> = lines[..rows].iter().map(|line| &line[..columns]).collect();
        dispatch!(isa, simd => self.grid.analyse(simd, &rows, cells, vectors));
        let mut views: Vec<_> = lines[..self.directions.views()]
            .iter_mut()
            .map(|line| &mut line[..self.detector.columns])
            .collect();
        dispatch!(isa, simd => self.gather_views(simd, plane, cells, &mut views, vectors));
    }

    /// Takes some columns of a view's line in each plane to the same columns of the view.
    pub fn make_view(&self, lines: ArrayView2<f32>, view: ArrayViewMut2<f32>, scratch: &mut Scratch) {
        assert_eq!((view.nrows(), lines.dim()), (self.detector.rows, (self.planes(), view.ncols())));
        let lines = rows(lines);
        let mut view = rows_mut(view);
        let vectors = &mut scratch.vectors;
        dispatch!(scratch.isa, simd => {
            self.to_rows.synthesise(simd, &lines, &mut view, vectors, #[inline(always)] |row, line| {
                mix(simd, &self.rows[row], line)
            })
        });
    }

    /// Each lane takes a view.
    #[inline(always)]
    fn gather_views<S: Simd>(
        &self,
        simd: S,
        plane: usize,
        cells: &[f32],
        views: &mut [&mut [f32]],
        vectors: &mut Vectors,
    ) {
        let [line, _] = vectors.take(simd, [self.along_columns.len(), 0]);
        let offset = self.from_slices.offset_of(plane, self.detector.tilt);
        let correction = Window::NARROW.correction(plane as isize, self.to_rows.period());
        for (first, views) in (0..).step_by(width::<S>()).zip(views.chunks_mut(width::<S>())) {
            line.fill(Lanes::zero(simd));
            let samples = self.directions.samples(simd, first, offset);
            for &Frequency { ku, position, weight } in &self.frequencies {
                let sample = self.grid.gather(simd, samples.at(ku), cells);
                line[position] = line[position] + sample.times_conj(weight * correction);
            }
            self.along_columns.inverse(simd, line, self.detector.columns);
            pack_lines(
                simd,
                views,
                #[inline(always)]
                |column| line[column],
            );
        }
    }
}

/// The window's weights on the `fine` steps. A row that no voxel reaches has none.
fn mixture_of_row(
    detector: &Detector,
    reached: &Range<isize>,
    [coarse, fine]: [&AlongRows; 2],
    row: usize,
) -> Mixture {
    let step = (row as f64 - detector.origin[0]) / detector.tilt.cos();
    if step < (reached.start - 1) as f64 || step > reached.end as f64 {
        return Vec::new();
    }
    let place = step * fine.period() as f64 / coarse.period() as f64;
    let first = place.floor() as isize + 1 - Window::NARROW.width as isize / 2;
    let phase = (place - place.floor()) * PHASES as f64;
    let tap = |tap: usize| (fine.place_of(first + tap as isize), Window::NARROW.weight(phase, tap) as f32);
    (0..Window::NARROW.width).map(tap).collect()
}
