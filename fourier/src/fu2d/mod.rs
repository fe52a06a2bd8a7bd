//! Fu2D: the transform of each plane onto the lines that the views measure, by gridding.

mod grid;

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{f32x4, f32x16};
use ndarray::{ArrayView3, ArrayViewMut2, ArrayViewMut3, Axis};
use rustfft::num_complex::Complex32;

use crate::dispatch;
use crate::geometry::Geometry;
use crate::lanes::{rows, rows_mut, single, turn};
use crate::scratch::Scratch;
use crate::tables::{self, Extents, Form, Tables};
use crate::window::{self, PHASES, Taps, WIDTH, Window};
use grid::Grid;

/// A frequency this close to ±½ counts as inside, so that rounding does not decide.
const EDGE: f64 = 0.5 + 1e-9;

/// Bits below the cell in a fixed-point grid position.
const FRACTION: u32 = 40;

/// Spreading visits every `HOP`th sample in turn. Neighbours overlap in the grid, and a load that
/// partly overlaps a recent store waits for it.
const HOP: usize = 16;

/// It hops within this many samples, whose cells stay in the first-level cache.
const STRETCH: usize = 256;

/// Takes planes to the samples of the detector's spectrum that lie in them.
pub struct Fu2d {
    id: u64,
    geometry: Geometry,
    grid: Grid,
    taps: Vec<Taps>,
    /// Where each cell along y starts in the grid.
    row_starts: Vec<usize>,
}

/// The samples of one view in one plane.
struct SampleLine {
    /// Those inside the band; the rest are dropped.
    kept: Range<usize>,
    /// (ξY, ξX) of the first kept sample, and the step to the next.
    first: [f64; 2],
    step: [f64; 2],
    /// The same in fixed-point cells.
    first_cell: [i64; 2],
    cell_step: [i64; 2],
}

/// The part of the grid under one sample.
struct Footprint<'a, S: Simd> {
    rows: &'a [usize],
    column: usize,
    down: f32x16<S>,
    across: f32x16<S>,
}

impl Fu2d {
    pub fn new(geometry: &Geometry) -> Self {
        let grid = Grid::new(geometry.shape().y, geometry.shape().x);
        let row_starts = grid.y.cells.iter().map(|row| row * grid.pitch()).collect();
        Self { id: tables::fresh_id(), geometry: geometry.clone(), grid, taps: window::table(), row_starts }
    }

    /// Bytes of [`Scratch`] that a thread needs, at most.
    pub fn scratch_bytes(geometry: &Geometry) -> usize {
        // The grid and its half-transformed tiled plane, both up to a sixth longer each way than they must be.
        (geometry.shape().y + 32) * (geometry.shape().x + 32) * 64
    }

    /// Transforms the planes from `first` on, and subtracts any `data` on the way.
    pub fn forward(
        &self,
        first: usize,
        planes: ArrayView3<f32>,
        data: Option<ArrayView3<f32>>,
        mut samples: ArrayViewMut3<f32>,
        scratch: &mut Scratch,
    ) {
        self.check(first, planes.shape(), samples.shape());
        let Scratch { isa, vectors, grid } = scratch;
        grid.resize(self.grid.len(), 0.0);
        for (index, (from, to)) in planes.axis_iter(Axis(1)).zip(samples.axis_iter_mut(Axis(1))).enumerate() {
            let from = rows(from);
            let scales = self.scales(first + index);
            let data = data.map(|data| rows(data.index_axis_move(Axis(1), index)));
            dispatch!(isa, simd => self.grid.analyse(simd, &from, grid, vectors));
            for (view, to) in rows_mut(to).into_iter().enumerate() {
                match &data {
                    Some(data) => to.iter_mut().zip(data[view]).for_each(|(to, measured)| *to = -measured),
                    None => to.fill(0.0),
                }
                let line = self.line(first + index, view);
                dispatch!(isa, simd => self.interpolate(simd, &line, &scales, grid, to));
            }
        }
    }

    pub fn adjoint(
        &self,
        first: usize,
        samples: ArrayView3<f32>,
        mut planes: ArrayViewMut3<f32>,
        scratch: &mut Scratch,
    ) {
        self.check(first, planes.shape(), samples.shape());
        for (index, (from, to)) in samples.axis_iter(Axis(1)).zip(planes.axis_iter_mut(Axis(1))).enumerate() {
            let from = rows(from);
            let scales = self.scales(first + index);
            self.spread_plane(first + index, to, scratch, |view, line, values| {
                for i in line.kept.clone() {
                    values[i] = Complex32::new(from[view][2 * i], from[view][2 * i + 1]) * scales[i];
                }
            });
        }
    }

    /// The entries of the Toeplitz matrix `Fu2D* Fu2D` of a plane, at the lags `(Y, X) + shift`.
    pub(crate) fn lags(&self, plane: usize, shift: [f64; 2], out: ArrayViewMut2<f32>, scratch: &mut Scratch) {
        let scales = self.scales(plane);
        let phase = |frequency: [f64; 2]| turn(frequency[0] * shift[0] + frequency[1] * shift[1]);
        self.spread_plane(plane, out, scratch, |_, line, values| {
            let mut ramp = phase(line.first);
            let step = phase(line.step);
            for i in line.kept.clone() {
                values[i] = single(ramp) * (scales[i] * scales[i]);
                ramp *= step;
            }
        });
    }

    fn check(&self, first: usize, planes: &[usize], samples: &[usize]) {
        let [y, count, x] = self.geometry.planes_dim();
        let [views, _, line] = self.geometry.samples_dim();
        assert!(first + planes[1] <= count);
        assert_eq!((planes, samples), (&[y, planes[1], x][..], &[views, planes[1], line][..]));
    }

    fn scales(&self, plane: usize) -> Vec<f32> {
        (0..self.geometry.line()).map(|i| self.geometry.sample_scale(plane, i) as f32).collect()
    }

    fn line(&self, plane: usize, view: usize) -> SampleLine {
        let geometry = &self.geometry;
        let (sin, cos) = geometry.angles()[view].sin_cos();
        let offset = plane as f64 / geometry.rows() as f64 * geometry.tilt().sin();
        let at = |i| [geometry.ku(i) * sin + offset * cos, geometry.ku(i) * cos - offset * sin];
        let inside = |&i: &usize| at(i).iter().all(|frequency| frequency.abs() <= EDGE);
        let all = 0..geometry.line();
        let kept = all.clone().find(inside).unwrap_or(0)..all.rev().find(inside).map_or(0, |i| i + 1);
        let first = at(kept.start);
        let step = [sin, cos].map(|part| part / geometry.columns() as f64);
        let fixed = |[y, x]: [f64; 2]| {
            [self.grid.y.start(y), self.grid.x.start(x)].map(|cell| (cell * (1u64 << FRACTION) as f64) as i64)
        };
        let origin = fixed([0.0; 2]);
        let one = fixed(step);
        SampleLine {
            kept,
            first,
            step,
            first_cell: fixed(first),
            cell_step: [one[0] - origin[0], one[1] - origin[1]],
        }
    }

    #[inline(always)]
    fn footprint<S: Simd>(&self, simd: S, line: &SampleLine, sample: usize) -> Footprint<'_, S> {
        let steps = (sample - line.kept.start) as i64;
        let (row, down) = self.weights(simd, line.first_cell[0] + steps * line.cell_step[0]);
        let (column, across) = self.weights(simd, line.first_cell[1] + steps * line.cell_step[1]);
        Footprint { rows: &self.row_starts[row..row + WIDTH], column: 2 * column, down, across }
    }

    /// The first cell under a fixed-point position, and the window's weights from there.
    #[inline(always)]
    fn weights<S: Simd>(&self, simd: S, position: i64) -> (usize, f32x16<S>) {
        const REST: u32 = FRACTION - PHASES.ilog2();
        let taps = &self.taps[(position >> REST) as usize % PHASES];
        let between = (position & ((1 << REST) - 1)) as f32 / (1u64 << REST) as f32;
        let slopes = f32x16::load_array_ref(simd, &taps.slopes);
        (
            (position >> FRACTION) as usize,
            slopes.mul_add(between, f32x16::load_array_ref(simd, &taps.weights)),
        )
    }

    /// Adds the line's samples to `to`.
    #[inline(always)]
    fn interpolate<S: Simd>(&self, simd: S, line: &SampleLine, scales: &[f32], grid: &[f32], to: &mut [f32]) {
        for i in line.kept.clone() {
            let under = self.footprint(simd, line, i);
            let mut sum = f32x16::splat(simd, 0.0);
            for tap in 0..WIDTH {
                let cells = f32x16::from_slice(simd, &grid[under.rows[tap] + under.column..][..16]);
                sum = cells.mul_add(under.down[2 * tap], sum);
            }
            let (low, high) = (sum * under.across).split();
            let (low, high) = (low + high).split();
            let pairs = low + high;
            to[2 * i] += (pairs[0] + pairs[2]) * scales[i];
            to[2 * i + 1] += (pairs[1] + pairs[3]) * scales[i];
        }
    }

    /// The unscaled adjoint of one plane, whose samples `fill` supplies view by view.
    fn spread_plane(
        &self,
        plane: usize,
        out: ArrayViewMut2<f32>,
        Scratch { isa, vectors, grid }: &mut Scratch,
        fill: impl Fn(usize, &SampleLine, &mut [Complex32]),
    ) {
        grid.clear();
        grid.resize(self.grid.len(), 0.0);
        let mut values = vec![Complex32::ZERO; self.geometry.line()];
        for view in 0..self.geometry.angles().len() {
            let line = self.line(plane, view);
            fill(view, &line, &mut values);
            dispatch!(isa, simd => self.spread(simd, &line, &values, grid));
        }
        let mut out = rows_mut(out);
        dispatch!(isa, simd => self.grid.synthesise(simd, grid, &mut out, vectors));
    }

    #[inline(always)]
    fn spread<S: Simd>(&self, simd: S, line: &SampleLine, values: &[Complex32], grid: &mut [f32]) {
        let stretches =
            line.kept.clone().step_by(STRETCH).map(|from| from..line.kept.end.min(from + STRETCH));
        for (start, end) in
            stretches.flat_map(|stretch| stretch.clone().take(HOP).map(move |start| (start, stretch.end)))
        {
            for i in (start..end).step_by(HOP) {
                let under = self.footprint(simd, line, i);
                let value = values[i];
                let pair = f32x4::load_array(simd, [value.re, value.im, value.re, value.im]);
                let row = f32x16::block_splat(pair) * under.across;
                for tap in 0..WIDTH {
                    let cells = &mut grid[under.rows[tap] + under.column..][..16];
                    row.mul_add(under.down[2 * tap], f32x16::from_slice(simd, cells)).store_slice(cells);
                }
            }
        }
    }
}

impl Tables for Fu2d {
    fn id(&self) -> u64 {
        self.id
    }

    fn tables(&self) -> Form {
        let geometry = &self.geometry;
        Form::Gridding {
            placement: self.grid.placement(),
            line: geometry.line(),
            columns: geometry.columns(),
            lean: geometry.tilt().sin() / geometry.rows() as f64,
            edge: EDGE,
            turns: geometry.angles().iter().map(|angle| angle.sin_cos().into()).collect(),
            scales: (0..geometry.planes()).flat_map(|plane| self.scales(plane)).collect(),
            taps: WIDTH,
            window: (0..=PHASES)
                .flat_map(|phase| (0..WIDTH).map(move |tap| Window::FINE.weight(phase as f64, tap) as f32))
                .collect(),
        }
    }

    fn accepts(&self, plane: usize, input: Extents, operand: Option<Extents>, output: Extents) -> bool {
        let [y, planes, x] = self.geometry.planes_dim();
        let [views, _, line] = self.geometry.samples_dim();
        plane < planes && [input, operand.unwrap_or(output), output] == [(y, x), (views, line), (views, line)]
    }
}
