//! The spectrum of one plane on a grid: its samples, and the 2-D FFT between it and the plane.
//!
//! The grid is cut into strips of four cells along X. A strip's row holds four real parts and then four imaginary
//! ones. So a sample adds whole, aligned vectors to two short runs of memory, and no load waits for half a store.

use fearless_simd::prelude::*;
use fearless_simd::{f32x4, f32x8};

use super::packed::{pack_lines, unpack_lines};
use super::sizes::Region;
use crate::fft::Fft;
use crate::lanes::{Lanes, WIDEST, transposed, width};
use crate::scratch::Vectors;
use crate::tables::GridPlacement;
use crate::window::{PHASES, Window};

const TAPS: usize = Window::QUICK.width;

/// The numbers in a row of a strip.
const ROW: usize = 2 * TAPS;

/// One direction of the grid.
struct Axis {
    fft: Fft,
    /// For each index of the plane, its place in the FFT and the factor that undoes the window.
    places: Vec<(usize, f32)>,
    /// The position in the spectrum of each cell. They run from below -½ to above +½, so that no window wraps.
    cells: Vec<usize>,
}

impl Axis {
    fn new(window: Window, len: usize, coordinates: impl Iterator<Item = isize>) -> Self {
        let fft = Fft::fastest(len);
        let lowest = -(fft.len() as isize) / 2 - 1;
        Self {
            places: coordinates.map(|at| (fft.wrap(at), window.correction(at, fft.len()))).collect(),
            cells: (lowest..).take(fft.len() + TAPS).map(|cell| fft.position(cell)).collect(),
            fft,
        }
    }

    /// Where the windows for these frequencies start, in parts of a cell.
    #[inline(always)]
    fn starts<S: Simd>(&self, frequencies: S::f32s) -> S::i32s {
        let parts = (self.fft.len() * PHASES) as f32;
        frequencies.mul_add(parts, parts / 2.0).max(0.0).min(parts).to_int()
    }
}

/// The cells under the window of the sample in each lane.
struct Footprints<S: Simd> {
    /// 0 for a frequency beyond ½, and otherwise 1.
    share: S::f32s,
    /// The first row of the first strip.
    first: S::i32s,
    /// Where the weights start among the taps.
    down: S::i32s,
    across: S::i32s,
}

pub(super) struct Grid {
    y: Axis,
    x: Axis,
    /// The rows of a strip. There is room for the plane's own, which take the place of the cells.
    height: usize,
    /// For each phase, as many zeros as taps and then the taps. One more run of zeros ends it.
    taps: Box<[f32; ROW * PHASES + TAPS]>,
}

impl Grid {
    pub(super) fn new(window: Window, lens: [usize; 2], region: &Region) -> Self {
        assert_eq!(window.width, TAPS);
        let Region { corner: [top, left], sides: [rows, columns], .. } = *region;
        let y = Axis::new(window, lens[0], (0..rows as isize).map(|row| top - row));
        let tap = |at: usize| match (at % ROW).checked_sub(TAPS) {
            Some(tap) => window.weight((at / ROW) as f64 + 0.5, tap) as f32,
            None => 0.0,
        };
        Self {
            // An odd number of cache lines spreads the strips over the cache's sets.
            height: y.cells.len().max(rows.next_multiple_of(WIDEST)).next_multiple_of(4) + 2,
            y,
            x: Axis::new(window, lens[1], (left..).take(columns)),
            taps: Box::new(std::array::from_fn(tap)),
        }
    }

    pub(super) fn placement(&self) -> GridPlacement {
        let axes = [&self.y, &self.x];
        GridPlacement { grid: axes.map(|axis| axis.fft.len()), places: axes.map(|axis| axis.places.clone()) }
    }

    /// The window's weights, by phase.
    pub(super) fn window(&self) -> Vec<Vec<f32>> {
        self.taps.chunks_exact(ROW).map(|phase| phase[TAPS..].into()).collect()
    }

    /// Zeros in `buffer` for the cells.
    pub(super) fn blank<'a>(&self, buffer: &'a mut Vec<f32>) -> &'a mut [f32] {
        let len = 2 * (self.x.cells.len() + TAPS).next_multiple_of(WIDEST) * self.height;
        buffer.clear();
        buffer.resize(len + WIDEST, 0.0);
        let aligned = buffer.as_ptr().align_offset(WIDEST * size_of::<f32>());
        &mut buffer[aligned..][..len]
    }

    #[inline(always)]
    fn footprints<S: Simd>(&self, simd: S, [y, x]: [S::f32s; 2]) -> Footprints<S> {
        let is_inside = y.abs().max(x.abs()).simd_le(0.5);
        let [y, x] = [self.y.starts::<S>(y), self.x.starts::<S>(x)];
        let [row, column] = [y >> PHASES.ilog2(), x >> PHASES.ilog2()];
        Footprints {
            share: is_inside.select(S::f32s::splat(simd, 1.0), S::f32s::splat(simd, 0.0)),
            first: (column >> TAPS.ilog2()) * self.height as i32 + row,
            down: (y & (PHASES as i32 - 1)) * ROW as i32 + TAPS as i32,
            across: (x & (PHASES as i32 - 1)) * ROW as i32 + TAPS as i32 - (column & (TAPS as i32 - 1)),
        }
    }

    /// The weights of a footprint's rows, and those of the columns of its two strips.
    #[inline(always)]
    fn weights(&self, down: i32, across: i32) -> [&[f32]; 2] {
        [
            &self.taps[down as usize % (ROW * PHASES)..][..TAPS],
            &self.taps[across as u32 as usize..][..2 * TAPS],
        ]
    }

    /// Adds a value at ξY and ξX for each lane.
    #[inline(always)]
    pub(super) fn spread<S: Simd>(
        &self,
        simd: S,
        values: Lanes<S>,
        frequencies: [S::f32s; 2],
        cells: &mut [f32],
    ) {
        let Footprints { share, first, down, across } = self.footprints(simd, frequencies);
        let [first, down, across] = [first.to_array(), down.to_array(), across.to_array()];
        let values = values.scale(share);
        let [re, im] = [values.re.to_array(), values.im.to_array()];
        let strip_len = ROW * self.height;
        for lane in 0..width::<S>() {
            let value = f32x4::splat(simd, re.as_ref()[lane]).combine(f32x4::splat(simd, im.as_ref()[lane]));
            let [down, across] = self.weights(down.as_ref()[lane], across.as_ref()[lane]);
            let start = ROW * first.as_ref()[lane] as u32 as usize;
            for (strip, weights) in across.chunks_exact(TAPS).enumerate() {
                let weights = f32x4::from_slice(simd, weights);
                let line = value * weights.combine(weights);
                let run = &mut cells[start + strip * strip_len..][..TAPS * ROW];
                for (row, &weight) in run.chunks_exact_mut(ROW).zip(down) {
                    line.mul_add(weight, f32x8::from_slice(simd, row)).store_slice(row);
                }
            }
        }
    }

    /// The transpose of [`Self::spread`].
    #[inline(always)]
    pub(super) fn gather<S: Simd>(&self, simd: S, frequencies: [S::f32s; 2], cells: &[f32]) -> Lanes<S> {
        let Footprints { share, first, down, across } = self.footprints(simd, frequencies);
        let [first, down, across] = [first.to_array(), down.to_array(), across.to_array()];
        let strip_len = ROW * self.height;
        let mut rows = [[0.0; ROW]; WIDEST];
        for (lane, sums) in rows.iter_mut().enumerate().take(width::<S>()) {
            let [down, across] = self.weights(down.as_ref()[lane], across.as_ref()[lane]);
            let start = ROW * first.as_ref()[lane] as u32 as usize;
            let mut total = f32x8::splat(simd, 0.0);
            for (strip, weights) in across.chunks_exact(TAPS).enumerate() {
                let mut line = f32x8::splat(simd, 0.0);
                for (row, &weight) in
                    cells[start + strip * strip_len..][..TAPS * ROW].chunks_exact(ROW).zip(down)
                {
                    line = f32x8::from_slice(simd, row).mul_add(weight, line);
                }
                let weights = f32x4::from_slice(simd, weights);
                total = line.mul_add(weights.combine(weights), total);
            }
            total.store_slice(sums);
        }
        let mut parts = [[0.0; WIDEST]; 2];
        for (lane, [a, b, c, d, e, f, g, h]) in rows.into_iter().enumerate().take(width::<S>()) {
            parts[0][lane] = (a + b) + (c + d);
            parts[1][lane] = (e + f) + (g + h);
        }
        let re = S::f32s::from_slice(simd, &parts[0][..width::<S>()]);
        let im = S::f32s::from_slice(simd, &parts[1][..width::<S>()]);
        Lanes { re, im }.scale(share)
    }

    /// Fills the rows of the plane with packed numbers. It uses up the cells.
    #[inline(always)]
    pub(super) fn synthesise<S: Simd>(
        &self,
        simd: S,
        cells: &mut [f32],
        rows: &mut [&mut [f32]],
        vectors: &mut Vectors,
    ) {
        let lanes = width::<S>();
        let band_len = 2 * lanes * self.height;
        let bands = &mut cells[..self.x.cells.len().div_ceil(lanes) * band_len];
        let [line, _] = vectors.take(simd, [self.y.fft.len().max(self.x.fft.len()), 0]);
        for band in bands.chunks_exact_mut(band_len) {
            self.synthesise_band(simd, band, &mut line[..self.y.fft.len()]);
        }
        let line = &mut line[..self.x.fft.len()];
        for (first, rows) in (0..).step_by(lanes).zip(rows.chunks_mut(lanes)) {
            line.fill(Lanes::zero(simd));
            for (band, positions) in bands.chunks_exact(band_len).zip(self.x.cells.chunks(lanes)) {
                let square = &band[2 * lanes * first..][..2 * lanes * lanes];
                let re = transposed(
                    simd,
                    #[inline(always)]
                    |row| S::f32s::from_slice(simd, &square[2 * row * lanes..][..lanes]),
                );
                let im = transposed(
                    simd,
                    #[inline(always)]
                    |row| S::f32s::from_slice(simd, &square[(2 * row + 1) * lanes..][..lanes]),
                );
                for (cell, &position) in positions.iter().enumerate().take(lanes) {
                    line[position] = line[position] + Lanes { re: re[cell], im: im[cell] };
                }
            }
            self.x.fft.inverse(simd, line, line.len());
            pack_lines(
                simd,
                rows,
                #[inline(always)]
                |column| line[self.x.places[column].0].scale(self.x.places[column].1),
            );
        }
    }

    /// Transforms a vector's worth of strips along Y. It leaves each row of the plane as two whole vectors.
    #[inline(always)]
    fn synthesise_band<S: Simd>(&self, simd: S, band: &mut [f32], line: &mut [Lanes<S>]) {
        let lanes = width::<S>();
        line.fill(Lanes::zero(simd));
        for (row, &position) in self.y.cells.iter().enumerate() {
            let mut parts = [[0.0; WIDEST]; 2];
            for strip in 0..lanes / TAPS {
                let (re, im) = band[(strip * self.height + row) * ROW..][..ROW].split_at(TAPS);
                parts[0][strip * TAPS..][..TAPS].copy_from_slice(re);
                parts[1][strip * TAPS..][..TAPS].copy_from_slice(im);
            }
            let re = S::f32s::from_slice(simd, &parts[0][..lanes]);
            let im = S::f32s::from_slice(simd, &parts[1][..lanes]);
            line[position] = line[position] + Lanes { re, im };
        }
        self.y.fft.inverse(simd, line, line.len());
        for (row, &(place, factor)) in band.chunks_exact_mut(2 * lanes).zip(&self.y.places) {
            line[place].scale(factor).store_pair(row, 0);
        }
    }

    /// The transpose of [`Self::synthesise`]. It fills blank cells from the rows of a plane.
    #[inline(always)]
    pub(super) fn analyse<S: Simd>(
        &self,
        simd: S,
        rows: &[&[f32]],
        cells: &mut [f32],
        vectors: &mut Vectors,
    ) {
        let lanes = width::<S>();
        let band_len = 2 * lanes * self.height;
        let bands = &mut cells[..self.x.cells.len().div_ceil(lanes) * band_len];
        let longest = self.y.fft.len().max(self.x.fft.len());
        let [line, voxels] = vectors.take(simd, [longest, self.x.places.len().next_multiple_of(lanes)]);
        for (first, rows) in (0..).step_by(lanes).zip(rows.chunks(lanes)) {
            let line = &mut line[..self.x.fft.len()];
            unpack_lines(simd, rows, voxels);
            line.fill(Lanes::zero(simd));
            for (voxel, &(place, factor)) in voxels.iter().zip(&self.x.places) {
                line[place] = voxel.scale(factor);
            }
            self.x.fft.forward(simd, line, line.len());
            for (band, positions) in bands.chunks_exact_mut(band_len).zip(self.x.cells.chunks(lanes)) {
                let last = positions.len() - 1;
                let re = transposed(
                    simd,
                    #[inline(always)]
                    |cell| line[positions[cell.min(last)]].re,
                );
                let im = transposed(
                    simd,
                    #[inline(always)]
                    |cell| line[positions[cell.min(last)]].im,
                );
                for (at, row) in band[2 * lanes * first..].chunks_exact_mut(2 * lanes).enumerate().take(lanes)
                {
                    Lanes::<S> { re: re[at], im: im[at] }.store_pair(row, 0);
                }
            }
        }
        for band in bands.chunks_exact_mut(band_len) {
            self.analyse_band(simd, band, &mut line[..self.y.fft.len()]);
        }
    }

    /// The transpose of [`Self::synthesise_band`].
    #[inline(always)]
    fn analyse_band<S: Simd>(&self, simd: S, band: &mut [f32], line: &mut [Lanes<S>]) {
        let lanes = width::<S>();
        line.fill(Lanes::zero(simd));
        for (row, &(place, factor)) in band.chunks_exact(2 * lanes).zip(&self.y.places) {
            line[place] = Lanes::load_pair(simd, row, 0).scale(factor);
        }
        self.y.fft.forward(simd, line, line.len());
        for (row, &position) in self.y.cells.iter().enumerate() {
            let parts = [line[position].re.to_array(), line[position].im.to_array()];
            for strip in 0..lanes / TAPS {
                let (re, im) = band[(strip * self.height + row) * ROW..][..ROW].split_at_mut(TAPS);
                re.copy_from_slice(&parts[0].as_ref()[strip * TAPS..][..TAPS]);
                im.copy_from_slice(&parts[1].as_ref()[strip * TAPS..][..TAPS]);
            }
        }
    }
}
