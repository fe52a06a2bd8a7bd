//! Filtered back-projection in real space, onto a few slices.
//!
//! The route through [planes](crate::planes) needs one for every other detector row, however thin the volume. This
//! needs only the slices that are asked for, and any patch of them can be made alone.
//!
//! A voxel's row on the detector rises by `cos λ` from each slice to the next. So a view is resampled to that
//! step, and a column of voxels then takes a contiguous run of it. The view is sampled twice per step and per
//! pixel, and each voxel takes the nearest sample.

use std::ops::Range;

use fearless_simd::prelude::*;
use ndarray::ArrayView2;
use rustfft::num_complex::Complex32;

use crate::detector::{Detector, Mixture, REACH, ramp_spectrum};
use crate::dispatch;
use crate::fft::Fft;
use crate::lanes::{Lanes, WIDEST, rows, single, transposed, turn, width};
use crate::scratch::Scratch;
use crate::tables::pair;
use crate::vector::{load, prefetch, store};

/// The most vectors of slices that are summed in registers at once.
const VECTORS: usize = 10;

/// The views that are summed in registers at once. What a block of voxels reads of them stays in cache.
pub const VIEWS_AT_ONCE: usize = 16;

/// The rows and columns of such a block.
pub const BLOCK_ROWS: usize = 16;
const BLOCK_COLUMNS: usize = 32;

/// Columns of voxels, indexed (y, x, z).
#[derive(Clone, Copy, Debug)]
pub struct Patch {
    /// The Y of its first row, which is the highest, and the X of its first column.
    pub corner: [isize; 2],
    pub columns: usize,
    /// The slices by which it lies above the lowest patch.
    pub rise: usize,
}

/// A view's place in the turn, and the voxels that it is filtered for.
#[derive(Clone, Copy, Debug)]
pub struct Sight {
    /// Its angle, and the part of the turn that it stands for, in radians.
    pub angle: f64,
    pub arc: f64,
    /// No voxel has a larger |Y| or |X| than these.
    pub reach: [f64; 2],
}

/// The constants of a back-projection, for a device that has its own kernels.
pub struct DirectTables {
    pub detector: Detector,
    /// The detector's rows that reach the slices.
    pub rows: Range<usize>,
    /// The resampled rows.
    pub steps: usize,
    /// The step of the first slice, on the axis.
    pub height: f64,
    /// The rows that one is mixed from.
    pub taps: usize,
    /// By step, half and tap: a row, counted from the first of `rows`, and its weight.
    pub mixtures: Vec<[f32; 2]>,
    /// The ramp, and the ramp half a pixel further on, in natural order.
    pub ramps: [Vec<[f32; 2]>; 2],
    /// How much of an edge's value is left at each pixel beyond it.
    pub fade: Vec<f32>,
}

pub struct DirectBackProjection {
    detector: Detector,
    first_slice: isize,
    most_rise: usize,
    depth: usize,
    /// The height of a filtered view's first step, as the Z of the voxel on the axis that it would go to.
    first_step: isize,
    steps: usize,
    /// For each step, its own row and the one half a step higher. Both are empty off the detector.
    mixtures: Vec<[Mixture; 2]>,
    fft: Fft,
    /// The ramp, and the ramp half a pixel further on.
    filters: [Vec<Complex32>; 2],
    /// How much of an edge's value is left at each pixel beyond it.
    fade: Vec<f32>,
}

impl DirectBackProjection {
    /// For patches that stay within `radius` of the axis. They have the `slices`, given by their Z, or lie up to
    /// `most_rise` higher.
    pub fn new(detector: Detector, slices: Range<isize>, most_rise: usize, radius: f64) -> Self {
        let depth = slices.len().next_multiple_of(WIDEST);
        let level = detector.tilt.cos();
        let sway = (radius * detector.tilt.tan().abs()).ceil() as isize + 1;
        let step_of = |row: f64| ((row - detector.origin[0]) / level) as isize;
        // A column that is further off the detector reads the zeros of this margin instead.
        let margin = depth as isize + 2;
        let first_step = slices.start.saturating_sub(sway).max(step_of(-0.5) - margin);
        let end = (slices.start + (depth + most_rise) as isize)
            .saturating_add(sway)
            .min(step_of(detector.rows as f64) + margin);
        let steps = ((end - first_step).max(margin) as usize).next_multiple_of(WIDEST);
        let mixtures = (first_step..)
            .take(steps)
            .map(|step| [0.0, 0.5].map(|half| detector.mixture(step as f64 + half)));

        let fft = Fft::fastest(detector.columns + detector.columns / 2 + 2);
        Self {
            detector,
            first_slice: slices.start,
            most_rise,
            depth,
            first_step,
            steps,
            mixtures: mixtures.collect(),
            filters: [0.0, 0.5].map(|shift| ramp(&fft, shift)),
            fft,
            fade: detector.fade(),
        }
    }

    pub fn detector(&self) -> &Detector {
        &self.detector
    }

    /// The numbers in a column of voxels: its slices, and then some to fill the last vector.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// The numbers in a filtered view: by half column, half step and step, with zeros for either side.
    pub fn filtered_len(&self) -> usize {
        (2 * self.detector.columns + 2) * 2 * self.steps
    }

    pub fn tables(&self) -> DirectTables {
        let taps = 2 * REACH;
        let used = || self.mixtures.iter().flatten().flatten().map(|&(row, _)| row);
        let rows = used().min().unwrap_or(0)..used().max().unwrap_or(0) + 1;
        let mut mixtures = vec![[0.0; 2]; 2 * self.steps * taps];
        for (terms, mixture) in mixtures.chunks_mut(taps).zip(self.mixtures.iter().flatten()) {
            for (term, &(row, weight)) in terms.iter_mut().zip(mixture) {
                *term = [(row - rows.start) as f32, weight];
            }
        }
        let frequencies = 0..self.fft.len() as isize;
        let in_order =
            |filter: &Vec<_>| frequencies.clone().map(|k| pair(&filter[self.fft.position(k)])).collect();
        DirectTables {
            detector: self.detector,
            rows,
            steps: self.steps,
            height: (self.first_slice - self.first_step) as f64,
            taps,
            mixtures,
            ramps: self.filters.each_ref().map(in_order),
            fade: self.fade.clone(),
        }
    }

    /// Filters the part of a view that the voxels read. `filtered` must be zeros, or an earlier result.
    pub fn filter(&self, view: ArrayView2<f32>, sight: Sight, filtered: &mut [f32], scratch: &mut Scratch) {
        assert_eq!(view.dim(), (self.detector.rows, self.detector.columns));
        assert_eq!(filtered.len(), self.filtered_len());
        let view = rows(view);
        dispatch!(scratch.isa, simd => self.filter_lines(simd, &view, sight, filtered, scratch));
    }

    /// Adds filtered views, at these angles in radians, to some rows of a patch. The order of the sums is that of
    /// the views, so it does not matter how they are cut into calls.
    pub fn add(&self, angles: &[f64], filtered: &[f32], patch: Patch, sums: &mut [f32], scratch: &Scratch) {
        assert_eq!(filtered.len(), angles.len() * self.filtered_len());
        let groups = filtered.chunks(VIEWS_AT_ONCE * self.filtered_len());
        for (angles, filtered) in angles.chunks(VIEWS_AT_ONCE).zip(groups) {
            dispatch!(scratch.isa, simd => self.add_group(simd, angles, filtered, patch, sums));
        }
    }

    /// At least the columns of these steps on which any voxel falls. For a narrow strip they are few.
    fn columns_read(&self, Sight { angle, reach, .. }: Sight, steps: Range<usize>) -> Range<usize> {
        const SLACK: f64 = 2.0;
        let Detector { columns, origin, tilt, .. } = self.detector;
        let (sin, cos) = angle.sin_cos();
        // The values of a factor at which its product with `slope` lies between two ends. A level one allows all.
        let factors = |ends: [f64; 2], slope: f64| match ends.map(|end| end / slope) {
            _ if slope.abs() < 1e-6 => [-1e9, 1e9],
            [a, b] => [a.min(b), a.max(b)],
        };
        let height = |step: usize| (self.first_step + step as isize - self.first_slice) as f64;
        let heights =
            [height(steps.start) - (self.depth + self.most_rise) as f64 - SLACK, height(steps.end) + SLACK];
        let along_rays = factors(heights, tilt.tan());
        let across = |reach: f64, slope: f64, lean: f64| {
            let [a, b] = along_rays.map(|along| along * lean);
            factors([-reach - a.max(b), reach - a.min(b)], slope)
        };
        let [by_y, by_x] = [across(reach[0], sin, cos), across(reach[1], cos, -sin)];
        let column = |place: f64| ((origin[1] + place) as usize).min(columns);
        let first = column(by_y[0].max(by_x[0]) - SLACK);
        first..column(by_y[1].min(by_x[1]) + SLACK).max(first)
    }

    /// Each lane takes a step. The real parts take its own row, and the imaginary parts the one half a step higher.
    #[inline(always)]
    fn filter_lines<S: Simd>(
        &self,
        simd: S,
        view: &[&[f32]],
        sight: Sight,
        filtered: &mut [f32],
        Scratch { vectors, grid: resampled, .. }: &mut Scratch,
    ) {
        let gain = self.detector.gain(sight.arc);
        let columns = self.detector.columns;
        let len = self.fft.len();
        let pitch = (columns.div_ceil(WIDEST) | 1) * WIDEST;
        resampled.resize(2 * width::<S>() * pitch, 0.0);
        let [source, line] = vectors.take(simd, [len.max(columns.next_multiple_of(WIDEST)), len]);
        for (first, mixtures) in (0..).step_by(width::<S>()).zip(self.mixtures.chunks(width::<S>())) {
            let wanted = self.columns_read(sight, first..first + width::<S>());
            if wanted.is_empty() || mixtures.iter().flatten().all(Vec::is_empty) {
                continue;
            }
            for (mixture, row) in mixtures.iter().flatten().zip(resampled.chunks_exact_mut(pitch)) {
                resample(simd, view, mixture, row);
            }
            for (at, values) in (0..columns).step_by(width::<S>()).zip(source.chunks_mut(width::<S>())) {
                let values = &mut values[..width::<S>()];
                let own = square(simd, &resampled[at..], 2 * pitch);
                for lane in 0..width::<S>() {
                    values[lane].re = own[lane];
                }
                let higher = square(simd, &resampled[pitch + at..], 2 * pitch);
                for lane in 0..width::<S>() {
                    values[lane].im = higher[lane];
                }
            }
            self.detector.continue_edges(simd, &self.fade, &mut source[..len], S::f32s::splat(simd, gain));
            for (half, filter) in self.filters.iter().enumerate() {
                line.copy_from_slice(&source[..len]);
                self.fft.convolve(
                    simd,
                    line,
                    [len, columns],
                    #[inline(always)]
                    |at, value: Lanes<S>| value.times(filter[at]),
                );
                for (column, value) in wanted.clone().zip(&line[wanted.clone()]) {
                    let start = (2 * column + half + 1) * 2 * self.steps + first;
                    prefetch(filtered, start + WIDEST);
                    prefetch(filtered, start + self.steps + WIDEST);
                    store::<S>(value.re, filtered, start);
                    store::<S>(value.im, filtered, start + self.steps);
                }
            }
        }
    }

    /// Blocks that lie beside each other read much the same part of a view, so they are taken one after the other.
    #[inline(always)]
    fn add_group<S: Simd>(&self, simd: S, angles: &[f64], filtered: &[f32], patch: Patch, sums: &mut [f32]) {
        let views: Vec<_> = filtered.chunks(self.filtered_len()).collect();
        let turns: Vec<_> = angles.iter().map(|angle| angle.sin_cos()).collect();
        let row_len = patch.columns * self.depth;
        let mut starts = [[[0; BLOCK_ROWS]; BLOCK_COLUMNS]; VIEWS_AT_ONCE];
        for first_column in (0..patch.columns).step_by(BLOCK_COLUMNS) {
            for (first_row, sums) in (0..).step_by(BLOCK_ROWS).zip(sums.chunks_mut(BLOCK_ROWS * row_len)) {
                let corner = [patch.corner[0] - first_row, patch.corner[1] + first_column as isize];
                for (&turn, starts) in turns.iter().zip(&mut starts) {
                    self.locate(simd, turn, (corner, patch.rise), starts);
                }
                for x in 0..BLOCK_COLUMNS.min(patch.columns - first_column) {
                    for (y, row) in sums.chunks_exact_mut(row_len).enumerate() {
                        let column = &mut row[(first_column + x) * self.depth..][..self.depth];
                        let starts = std::array::from_fn(|view| starts[view][x][y] as u32 as usize);
                        add_to_column(simd, &views, &starts, column);
                    }
                }
            }
        }
    }

    /// Where each column of voxels in a block starts in one filtered view.
    #[inline(always)]
    fn locate<S: Simd>(
        &self,
        simd: S,
        (sin, cos): (f64, f64),
        (corner, rise): ([isize; 2], usize),
        starts: &mut Starts,
    ) {
        let lean = self.detector.tilt.tan();
        let height = (self.first_slice + rise as isize - self.first_step) as f64;
        // Both are counted in halves, and lie half of one further on so that cutting off rounds them.
        let half_column = |y: f64, x: f64| 2.0 * (self.detector.origin[1] + x * cos + y * sin) + 1.5;
        let half_step = |y: f64, x: f64| 2.0 * (height - lean * (x * sin - y * cos)) + 0.5;
        let last_column = (2 * self.detector.columns + 1) as f32;
        let last_step = (2 * (self.steps - self.depth) + 1) as f32;
        let lanes = S::f32s::from_fn(simd, |lane| lane as f32);
        for (x, starts) in (corner[1]..).zip(starts) {
            for (row, starts) in (0..).step_by(width::<S>()).zip(starts.chunks_mut(width::<S>())) {
                let y = (corner[0] - row) as f64;
                let column = lanes.mul_add((-2.0 * sin) as f32, half_column(y, x as f64) as f32);
                let step = lanes.mul_add((-2.0 * lean * cos) as f32, half_step(y, x as f64) as f32);
                let column: S::i32s = column.max(0.0).min(last_column).to_int();
                let step: S::i32s = step.max(0.0).min(last_step).to_int();
                (((column << 1) + (step & 1)) * self.steps as i32 + (step >> 1)).store_slice(starts);
            }
        }
    }
}

/// Indexed (x, y).
type Starts = [[i32; BLOCK_ROWS]; BLOCK_COLUMNS];

/// The whole column is done at once, since the processor fetches ahead only along such long runs of memory.
#[inline(always)]
fn add_to_column<S: Simd>(simd: S, views: &[&[f32]], starts: &[usize; VIEWS_AT_ONCE], column: &mut [f32]) {
    let longest = VECTORS * width::<S>();
    for (first, sums) in (0..).step_by(longest).zip(column.chunks_mut(longest)) {
        let run = Run { views, starts, first, sums };
        match run.sums.len() / width::<S>() {
            1 => run.add::<S, 1>(simd),
            2 => run.add::<S, 2>(simd),
            3 => run.add::<S, 3>(simd),
            4 => run.add::<S, 4>(simd),
            5 => run.add::<S, 5>(simd),
            6 => run.add::<S, 6>(simd),
            7 => run.add::<S, 7>(simd),
            8 => run.add::<S, 8>(simd),
            9 => run.add::<S, 9>(simd),
            _ => run.add::<S, VECTORS>(simd),
        }
    }
}

/// Some slices of a column of voxels, and where that column starts in each view.
struct Run<'a> {
    views: &'a [&'a [f32]],
    starts: &'a [usize; VIEWS_AT_ONCE],
    first: usize,
    sums: &'a mut [f32],
}

impl Run<'_> {
    #[inline(always)]
    fn add<S: Simd, const N: usize>(self, simd: S) {
        let lanes = width::<S>();
        let sums = &mut self.sums[..N * lanes];
        let mut totals = [S::f32s::splat(simd, 0.0); N];
        for i in 0..N {
            totals[i] = S::f32s::from_slice(simd, &sums[i * lanes..][..lanes]);
        }
        for (view, start) in self.views.iter().zip(self.starts) {
            let run = &view[start + self.first..][..N * lanes];
            for i in 0..N {
                totals[i] += S::f32s::from_slice(simd, &run[i * lanes..][..lanes]);
            }
        }
        for i in 0..N {
            totals[i].store_slice(&mut sums[i * lanes..][..lanes]);
        }
    }
}

/// Fills the start of `out` with one resampled row.
#[inline(always)]
fn resample<S: Simd>(simd: S, view: &[&[f32]], mixture: &Mixture, out: &mut [f32]) {
    let Some(terms) = mixture.first_chunk::<{ 2 * REACH }>() else { return out.fill(0.0) };
    let columns = view[0].len();
    let terms = terms.map(|(row, weight)| (&view[row][..columns], weight));
    for (at, out) in (0..columns).step_by(width::<S>()).zip(out.chunks_exact_mut(width::<S>())) {
        let mut sum = S::f32s::splat(simd, 0.0);
        for (row, weight) in terms {
            sum = load(simd, row, at).mul_add(weight, sum);
        }
        sum.store_slice(out);
    }
}

/// The start of some rows that lie `pitch` apart, with a vector for each column.
#[inline(always)]
fn square<S: Simd>(simd: S, rows: &[f32], pitch: usize) -> [S::f32s; WIDEST] {
    transposed(
        simd,
        #[inline(always)]
        |row| S::f32s::from_slice(simd, &rows[row * pitch..][..width::<S>()]),
    )
}

/// The ramp's spectrum in the FFT's order, for samples that lie `shift` pixels further on.
fn ramp(fft: &Fft, shift: f64) -> Vec<Complex32> {
    let len = fft.len() as isize;
    let spectrum = ramp_spectrum(fft);
    let mut filter = vec![Complex32::ZERO; fft.len()];
    for index in -len / 2..len / 2 {
        let frequency = index as f64 / len as f64;
        let mut phase = turn(frequency * shift);
        // The highest frequency stands for both signs. A real filter keeps the two rows of a lane apart.
        if 2 * index == -len {
            phase.im = 0.0;
        }
        let at = fft.position(index);
        filter[at] = single(spectrum[at] * phase / len as f64);
    }
    filter
}
