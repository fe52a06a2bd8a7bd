//! Fu1D: the transform along z, as a chirp-z convolution.

use fearless_simd::Simd;
use ndarray::{ArrayView3, ArrayViewMut3};
use rustfft::num_complex::{Complex32, Complex64};

use crate::dispatch;
use crate::fft::Fft;
use crate::geometry::Geometry;
use crate::lanes::{Lanes, rows, rows_mut, single, turn, width};
use crate::scratch::{Scratch, Vectors};
use crate::tables::{self, Extents, Form, Tables, pair};

/// Takes a slab of the volume to its planes of constant ξZ.
///
/// Two real columns share one complex transform, which gives both signs of frequency to tell them apart.
pub struct Fu1d {
    id: u64,
    fft: Fft,
    slice_chirp: Vec<Complex32>,
    /// Halved, for the separation of the two columns.
    plane_chirp: Vec<Complex32>,
    filter: Vec<Complex32>,
}

impl Fu1d {
    /// The transform onto the planes that the detector rows measure.
    pub fn new(geometry: &Geometry) -> Self {
        Self::about(-geometry.slices().start, geometry.shape().z, geometry.planes(), geometry.plane_step())
    }

    /// The transform from `slices` points onto the frequencies `0, step, 2 step, …`.
    pub(crate) fn with_step(slices: usize, planes: usize, step: f64) -> Self {
        Self::about((slices / 2) as isize, slices, planes, step)
    }

    /// The origin is at point `centre`, which need not be among the points.
    fn about(centre: isize, slices: usize, planes: usize, step: f64) -> Self {
        let last = planes as isize - 1;
        let chirp = |t: isize| turn(-0.5 * step * (t * t) as f64);
        let fft = Fft::fastest(slices + 2 * planes - 2);
        let mut response = vec![Complex64::ZERO; fft.len()];
        for lag in 1 - slices as isize..=2 * last {
            response[fft.wrap(lag)] = chirp(lag - last + centre).conj() / fft.len() as f64;
        }
        Self {
            id: tables::fresh_id(),
            slice_chirp: (0..slices as isize).map(|z| single(chirp(z - centre))).collect(),
            plane_chirp: (0..=last).map(|plane| single(0.5 * chirp(plane))).collect(),
            filter: fft.spectrum(response).into_iter().map(single).collect(),
            fft,
        }
    }

    pub fn planes(&self) -> usize {
        self.plane_chirp.len()
    }

    /// Transforms a y slab.
    pub fn forward(&self, volume: ArrayView3<f32>, mut planes: ArrayViewMut3<f32>, scratch: &mut Scratch) {
        self.check(volume.dim(), planes.dim());
        for (from, to) in volume.outer_iter().zip(planes.outer_iter_mut()) {
            let from = rows(from);
            let mut to = rows_mut(to);
            dispatch!(scratch.isa, simd => self.analyse(simd, &from, &mut to, &mut scratch.vectors));
        }
    }

    /// The adjoint of [`Self::forward`] under the real inner product.
    pub fn adjoint(&self, planes: ArrayView3<f32>, mut volume: ArrayViewMut3<f32>, scratch: &mut Scratch) {
        self.check(volume.dim(), planes.dim());
        for (from, to) in planes.outer_iter().zip(volume.outer_iter_mut()) {
            let from = rows(from);
            let mut to = rows_mut(to);
            dispatch!(scratch.isa, simd => self.synthesise(simd, &from, &mut to, &mut scratch.vectors));
        }
    }

    fn check(&self, (y, z, x): (usize, usize, usize), planes: (usize, usize, usize)) {
        assert_eq!((z, planes), (self.slice_chirp.len(), (y, self.planes(), 2 * x)));
    }

    #[inline(always)]
    pub(crate) fn analyse<S: Simd>(
        &self,
        simd: S,
        from: &[&[f32]],
        to: &mut [&mut [f32]],
        vectors: &mut Vectors,
    ) {
        let [line, _] = vectors.take(simd, [self.fft.len(), 0]);
        let zero = self.planes() - 1;
        let filter = &self.filter[..];
        for x in (0..from[0].len()).step_by(2 * width::<S>()) {
            for ((slot, row), &chirp) in line.iter_mut().zip(from).zip(&self.slice_chirp) {
                *slot = Lanes::load_pair(simd, row, x).times(chirp);
            }
            self.fft.convolve(
                simd,
                line,
                [from.len(), 2 * zero + 1],
                #[inline(always)]
                |at, value: Lanes<S>| value.times(filter[at]),
            );
            for (plane, (row, &chirp)) in to.iter_mut().zip(&self.plane_chirp).enumerate() {
                let up = line[zero + plane].times(chirp);
                let down = line[zero - plane].times(chirp);
                Lanes::<S> { re: up.re + down.re, im: up.im - down.im }.store_split(row, x);
                Lanes::<S> { re: up.im + down.im, im: down.re - up.re }.store_split(row, x + width::<S>());
            }
        }
    }

    #[inline(always)]
    pub(crate) fn synthesise<S: Simd>(
        &self,
        simd: S,
        from: &[&[f32]],
        to: &mut [&mut [f32]],
        vectors: &mut Vectors,
    ) {
        let [line, _] = vectors.take(simd, [self.fft.len(), 0]);
        let zero = self.planes() - 1;
        let filter = &self.filter[..];
        for x in (0..to[0].len()).step_by(2 * width::<S>()) {
            for (plane, (row, &chirp)) in from.iter().zip(&self.plane_chirp).enumerate() {
                let a = Lanes::load_split(simd, row, x);
                let b = Lanes::load_split(simd, row, x + width::<S>());
                let up = a.plus_i(b).times_conj(chirp);
                let down = a.minus_i(b).conj().times_conj(chirp);
                line[zero - plane] = down;
                line[zero + plane] = if plane == 0 { up + down } else { up };
            }
            self.fft.convolve(
                simd,
                line,
                [2 * zero + 1, to.len()],
                #[inline(always)]
                |at, value: Lanes<S>| value.times_conj(filter[at]),
            );
            for ((value, row), &chirp) in line.iter().zip(to.iter_mut()).zip(&self.slice_chirp) {
                value.times_conj(chirp).store_pair(row, x);
            }
        }
    }
}

impl Tables for Fu1d {
    fn id(&self) -> u64 {
        self.id
    }

    fn tables(&self) -> Form {
        Form::AlongZ {
            slice_chirp: self.slice_chirp.iter().map(pair).collect(),
            plane_chirp: self.plane_chirp.iter().map(pair).collect(),
            filter: (0..self.fft.len() as isize).map(|k| pair(&self.filter[self.fft.position(k)])).collect(),
        }
    }

    fn accepts(&self, _: usize, (z, x): Extents, operand: Option<Extents>, output: Extents) -> bool {
        (z, operand, output) == (self.slice_chirp.len(), None, (self.planes(), 2 * x))
    }
}
