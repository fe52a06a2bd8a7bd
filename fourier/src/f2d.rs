//! F2D: the transform of each view.

use std::sync::Arc;

use ndarray::{Array2, ArrayView3, ArrayViewMut3, Axis};
use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::dispatch;
use crate::fu1d::Fu1d;
use crate::geometry::Geometry;
use crate::lanes::{rows, rows_mut, single, turn};
use crate::scratch::Scratch;
use crate::tables::{self, Extents, Form, Tables, pair};

/// Takes views to their half spectra, centred on the rotation axis.
///
/// Views are real, or complex with each row's imaginary parts after its real parts; their width tells
/// which. Only the Nyquist frequencies give `L u` an imaginary part, and with it `F2D F2D* = I`.
pub struct F2d {
    id: u64,
    geometry: Geometry,
    down: Fu1d,
    across: Arc<dyn Fft<f32>>,
    back: Arc<dyn Fft<f32>>,
    /// For the real and the imaginary part of a view, the factor on each sample.
    factors: [Array2<Complex32>; 2],
}

impl F2d {
    pub fn new(geometry: &Geometry) -> Self {
        let ramp: Vec<_> = (0..geometry.line()).map(|i| turn(geometry.ku(i) * geometry.axis())).collect();
        let dim = (geometry.planes(), geometry.line());
        let real = Array2::from_shape_fn(dim, |(plane, i)| single(ramp[i] * geometry.sample_scale(plane, i)));
        let imaginary = Array2::from_shape_fn(dim, |(plane, i)| {
            let (itself, mirror) = geometry.stands_for(plane, i);
            real[[plane, i]] * Complex32::new(0.0, f32::from(itself) - f32::from(mirror))
        });
        let mut planner = FftPlanner::new();
        Self {
            id: tables::fresh_id(),
            geometry: geometry.clone(),
            down: Fu1d::with_step(geometry.rows(), geometry.planes(), 1.0 / geometry.rows() as f64),
            across: planner.plan_fft_forward(geometry.columns()),
            back: planner.plan_fft_inverse(geometry.columns()),
            factors: [real, imaginary],
        }
    }

    pub fn forward(&self, views: ArrayView3<f32>, mut samples: ArrayViewMut3<f32>, scratch: &mut Scratch) {
        let columns = self.check(views.shape(), samples.shape());
        let (mut mixed, mut line, mut spare) = self.buffers();
        samples.fill(0.0);
        for (view, mut samples) in views.outer_iter().zip(samples.outer_iter_mut()) {
            for (part, factors) in view.axis_chunks_iter(Axis(1), columns).zip(&self.factors) {
                let from = rows(part);
                let mut to = rows_mut(mixed.view_mut());
                dispatch!(scratch.isa, simd => self.down.analyse(simd, &from, &mut to, &mut scratch.vectors));
                for ((row, out), factors) in to.iter().zip(rows_mut(samples.view_mut())).zip(factors.rows()) {
                    for (value, (&re, &im)) in line.iter_mut().zip(row.iter().zip(&row[columns..])) {
                        *value = Complex32::new(re, im);
                    }
                    self.across.process_with_scratch(&mut line, &mut spare);
                    let centred = line[columns - columns / 2..].iter().chain(&line);
                    for ((out, factor), value) in out.chunks_exact_mut(2).zip(factors).zip(centred) {
                        let sample = factor * value;
                        out[0] += sample.re;
                        out[1] += sample.im;
                    }
                }
            }
        }
    }

    pub fn adjoint(&self, samples: ArrayView3<f32>, mut views: ArrayViewMut3<f32>, scratch: &mut Scratch) {
        let columns = self.check(views.shape(), samples.shape());
        let (mut mixed, mut line, mut spare) = self.buffers();
        for (samples, mut view) in samples.outer_iter().zip(views.outer_iter_mut()) {
            for (part, factors) in view.axis_chunks_iter_mut(Axis(1), columns).zip(&self.factors) {
                for ((row, from), factors) in
                    rows_mut(mixed.view_mut()).into_iter().zip(rows(samples)).zip(factors.rows())
                {
                    line.fill(Complex32::ZERO);
                    let centred = (columns - columns / 2..columns).chain(0..columns);
                    for ((from, factor), bin) in from.chunks_exact(2).zip(factors).zip(centred) {
                        line[bin] += factor.conj() * Complex32::new(from[0], from[1]);
                    }
                    self.back.process_with_scratch(&mut line, &mut spare);
                    for (x, value) in line.iter().enumerate() {
                        row[x] = value.re;
                        row[columns + x] = value.im;
                    }
                }
                let from = rows(mixed.view());
                let mut to = rows_mut(part);
                dispatch!(scratch.isa, simd => self.down.synthesise(simd, &from, &mut to, &mut scratch.vectors));
            }
        }
    }

    /// Returns the detector's width.
    fn check(&self, views: &[usize], samples: &[usize]) -> usize {
        let [_, rows, columns] = self.geometry.views_dim();
        let [_, planes, line] = self.geometry.samples_dim();
        assert!(views[1] == rows && [columns, 2 * columns].contains(&views[2]));
        assert_eq!(samples, [views[0], planes, line]);
        columns
    }

    /// A view transformed down its columns only, one row of it, and the FFT's own scratch.
    fn buffers(&self) -> (Array2<f32>, Vec<Complex32>, Vec<Complex32>) {
        let columns = self.geometry.columns();
        let spare = self.across.get_inplace_scratch_len().max(self.back.get_inplace_scratch_len());
        let zeros = |len| vec![Complex32::ZERO; len];
        (Array2::zeros((self.geometry.planes(), 2 * columns)), zeros(columns), zeros(spare))
    }
}

impl Tables for F2d {
    fn id(&self) -> u64 {
        self.id
    }

    fn tables(&self) -> Form {
        let geometry = &self.geometry;
        let rows = self.geometry.rows();
        let both = |((plane, sample), factor): ((usize, usize), &Complex32)| {
            // A plain FFT counts rows from the top, and not from the middle.
            let factor = factor * single(turn((plane * (rows / 2)) as f64 / rows as f64));
            let shares = <[bool; 2]>::from(geometry.stands_for(plane, sample)).map(f32::from);
            shares.map(|share| pair(&(factor * share / (shares[0] + shares[1]).max(1.0))))
        };
        let detector = [rows, geometry.columns()];
        Form::Detector {
            placement: tables::GridPlacement::padded(detector, detector),
            planes: geometry.planes(),
            factors: self.factors[0].indexed_iter().flat_map(both).collect(),
        }
    }

    fn accepts(&self, _: usize, input: Extents, operand: Option<Extents>, output: Extents) -> bool {
        let [_, rows, columns] = self.geometry.views_dim();
        let [_, planes, line] = self.geometry.samples_dim();
        [(rows, columns), (rows, 2 * columns)].contains(&input) && (operand, output) == (None, (planes, line))
    }
}
