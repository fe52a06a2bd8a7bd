//! From views to the slices of their FBP.

use std::f64::consts::{PI, TAU};

use fearless_simd::prelude::*;
use ndarray::{ArrayView2, ArrayViewMut2};

use super::along_rows::AlongRows;
use super::grid::Grid;
use super::packed::unpack_lines;
use super::samples::{Directions, Frequency, frequencies};
use super::sizes::{Region, Sizes};
use crate::angles::Turn;
use crate::detector::{Detector, Mixture, REACH, ramp_spectrum};
use crate::dispatch;
use crate::fft::Fft;
use crate::lanes::{WIDEST, rows, rows_mut, width};
use crate::scratch::{Scratch, Vectors};
use crate::tables::{GridPlacement, pair};
use crate::vector::load;
use crate::window::Window;

/// The constants of a back-projection, for a device that has its own kernels.
pub struct PlaneTables {
    pub detector: Detector,
    pub period: usize,
    /// For each plane, the distance from the origin at which its samples' lines pass.
    pub offsets: Vec<f64>,
    /// By place in the period and tap: a row and its weight.
    pub mixtures: Vec<[f32; 2]>,
    /// How much of an edge's value is left at each pixel beyond it.
    pub fade: Vec<f32>,
    /// From -½ to ½: each ku, and the factor on it.
    pub frequencies: Vec<f32>,
    pub weights: Vec<[f32; 2]>,
    /// Of each view, in radians and in turns.
    pub angles: Vec<f64>,
    pub turns: Vec<f32>,
    pub gains: Vec<f32>,
    /// The start and the length of each hole among the views, in turns.
    pub holes: Vec<[f32; 2]>,
    pub placement: GridPlacement,
    /// By phase and tap.
    pub window: Vec<Vec<f32>>,
}

pub struct PlaneBackProjection {
    detector: Detector,
    angles: Vec<f64>,
    sides: [usize; 2],
    along_rows: AlongRows,
    /// For each resampled row, its place in the period.
    mixtures: Vec<(usize, Mixture)>,
    along_columns: Fft,
    fade: Vec<f32>,
    frequencies: Vec<Frequency>,
    grid: Grid,
    directions: Directions,
    /// Of each view.
    turns: Vec<f32>,
    gains: Vec<f32>,
    /// The start and the length of each hole among the views, in turns.
    holes: Vec<[f32; 2]>,
}

impl PlaneBackProjection {
    /// For views at these angles in radians. `window` multiplies the ramp at each ku.
    pub fn new(detector: Detector, angles: &[f64], region: &Region, window: impl Fn(f64) -> f64) -> Self {
        let sizes = Sizes::new(&detector, region);
        let along_rows = AlongRows::for_tilt(sizes.period, detector.tilt);
        let along_columns = Fft::fastest(sizes.width);
        let len = along_columns.len();
        let ramp = ramp_spectrum(&along_columns);
        let filter =
            |ku: f64, position: usize| ramp[position] * window(ku) / len as f64 / along_rows.period() as f64;
        let covered = Turn::new(angles);
        Self {
            detector,
            angles: angles.into(),
            sides: region.sides,
            fade: detector.fade(),
            mixtures: sizes
                .steps
                .map(|step| (along_rows.place_of(step), detector.mixture(step as f64)))
                .collect(),
            frequencies: frequencies(&along_columns, detector.origin[1], filter),
            grid: Grid::new(Window::QUICK, sizes.grid, region),
            directions: Directions::new(angles),
            turns: angles.iter().map(|angle| (angle.rem_euclid(TAU) / TAU) as f32).collect(),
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

    pub fn tables(&self) -> PlaneTables {
        let period = self.along_rows.period();
        let mut mixtures = vec![[0.0; 2]; 2 * REACH * period];
        for (place, mixture) in &self.mixtures {
            for (term, &(row, weight)) in mixtures[2 * REACH * place..].iter_mut().zip(mixture) {
                *term = [row as f32, weight];
            }
        }
        PlaneTables {
            detector: self.detector,
            period,
            offsets: (0..self.planes())
                .map(|plane| self.along_rows.offset_of(plane, self.detector.tilt))
                .collect(),
            mixtures,
            fade: self.fade.clone(),
            frequencies: self.frequencies.iter().map(|frequency| frequency.ku).collect(),
            weights: self.frequencies.iter().map(|frequency| pair(&frequency.weight)).collect(),
            angles: self.angles.clone(),
            turns: self.turns.clone(),
            gains: self.gains.clone(),
            holes: self.holes.clone(),
            placement: self.grid.placement(),
            window: self.grid.window(),
        }
    }

    /// Takes some columns of a view to the same columns of its line in each plane.
    pub fn transform_view(&self, view: ArrayView2<f32>, lines: ArrayViewMut2<f32>, scratch: &mut Scratch) {
        assert_eq!((view.nrows(), lines.dim()), (self.detector.rows, (self.planes(), view.ncols())));
        let view = rows(view);
        let mut lines = rows_mut(lines);
        dispatch!(scratch.isa, simd => self.along_rows.analyse(simd, &self.mixtures, &view, &mut lines, &mut scratch.vectors));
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
        let places: Vec<_> =
            (first_slice..).take(slices.len()).map(|z| self.along_rows.place_of(z)).collect();
        dispatch!(scratch.isa, simd => {
            self.along_rows.synthesise(simd, &lines, &mut slices, vectors, #[inline(always)] |slice, line| line[places[slice]])
        });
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
        let offset = self.along_rows.offset_of(plane, self.detector.tilt);
        let opposites = self.turns_to_opposites(offset);
        for (first, views) in (0..).step_by(width::<S>()).zip(views.chunks(width::<S>())) {
            unpack_lines(simd, views, line);
            self.detector.continue_edges(simd, &self.fade, &mut line[..len], load(simd, &self.gains, first));
            self.along_columns.forward(simd, &mut line[..len], len);
            let turns = load(simd, &self.turns, first);
            let samples = self.directions.samples(simd, first, offset);
            for (index, &Frequency { ku, position, weight }) in self.frequencies.iter().enumerate() {
                let mut value = line[position].times(weight);
                if let Some(&opposite) = opposites.get(index) {
                    value = value.scale(self.share_at(simd, turns + opposite));
                }
                self.grid.spread(simd, value, samples.at(ku), cells);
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
