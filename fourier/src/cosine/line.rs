//! Cosine transforms of one line. They are real, so both parts of a vector are transformed at once.

use std::f32::consts::PI;

use fearless_simd::prelude::*;
use rustfft::num_complex::Complex32;

use crate::fft::Fft;
use crate::lanes::{Lanes, single, turn};
use crate::tables::pair;

/// A cosine transform through one FFT: coefficient `k` is `f V[k] + f* V[-k]`.
pub(super) struct LineTransform {
    fft: Fft,
    /// Where each input goes in the FFT.
    places: Vec<usize>,
    terms: Vec<Term>,
    input: Input,
}

#[derive(Clone, Copy, PartialEq)]
enum Input {
    Values,
    /// The lags of a Toeplitz matrix, under a triangular window.
    Lags,
    /// The same, for the true diagonal of that matrix in lanes of cosines too.
    LagsForDiagonal,
}

struct Term {
    up: usize,
    down: usize,
    factor: Complex32,
}

impl LineTransform {
    /// The orthonormal DCT-II of `inputs` points, extended with zeros to a length that the FFT has.
    pub(super) fn orthonormal(inputs: usize) -> Self {
        let fft = Fft::at_least(inputs);
        let len = fft.len();
        let places = (0..inputs).map(|j| if j % 2 == 0 { j / 2 } else { len - 1 - j / 2 }).collect();
        let norm = |k| (if k == 0 { 0.25 } else { 0.5 } / len as f64).sqrt();
        Self::new(fft, places, len, |k| single(turn(-(k as f64) / (4 * len) as f64) * norm(k)))
    }

    /// `Σ h[j] cos(π j k / len)`, at the frequencies of [`Self::orthonormal`].
    pub(super) fn of_lags(inputs: usize) -> Self {
        let len = Fft::at_least(inputs).len();
        let of_sines = |k: usize| if k == 0 { 0.0 } else { -0.5 / (PI * k as f32 / len as f32).sin() };
        let factor = |k| Complex32::new(0.5, of_sines(k));
        Self { input: Input::Lags, ..Self::new(Fft::at_least(2 * len), (0..inputs).collect(), len, factor) }
    }

    /// Makes a transform of lags give their true diagonal. An extended line has none, and stays as it is.
    pub(super) fn for_diagonal(self) -> Self {
        let has_diagonal = self.input == Input::Lags && self.inputs() == self.outputs();
        Self { input: if has_diagonal { Input::LagsForDiagonal } else { self.input }, ..self }
    }

    fn new(fft: Fft, places: Vec<usize>, len: usize, factor: impl Fn(usize) -> Complex32) -> Self {
        let term =
            |k| Term { up: fft.position(k as isize), down: fft.position(-(k as isize)), factor: factor(k) };
        Self { terms: (0..len).map(term).collect(), places, fft, input: Input::Values }
    }

    pub(super) fn inputs(&self) -> usize {
        self.places.len()
    }

    pub(super) fn outputs(&self) -> usize {
        self.terms.len()
    }

    pub(super) fn factors(&self) -> Vec<[f32; 2]> {
        self.terms.iter().map(|term| pair(&term.factor)).collect()
    }

    /// The length of the `work` buffers below.
    pub(super) fn work(&self) -> usize {
        self.fft.len()
    }

    /// Lanes with a sign of -1 get the sine transform, from the highest frequency down.
    #[inline(always)]
    pub(super) fn forward<S: Simd>(
        &self,
        simd: S,
        work: &mut [Lanes<S>],
        signs: Lanes<S>,
        input: impl Fn(usize) -> Lanes<S>,
        output: impl FnMut(usize, Lanes<S>),
    ) {
        if self.input != Input::Values {
            self.place_lags(simd, work, signs, input);
        } else {
            if self.inputs() < self.work() {
                work.fill(Lanes::zero(simd));
            }
            for (j, &place) in self.places.iter().enumerate() {
                work[place] = input(j).alternated(j, signs);
            }
        }
        self.finish(simd, work, output);
    }

    /// The true diagonal, which lanes of sines always get, has a term beyond the spectrum of the windowed lags. That
    /// cancels nearly all that leaks from other frequencies. It goes in as the odd part of the line.
    #[inline(always)]
    fn place_lags<S: Simd>(
        &self,
        simd: S,
        work: &mut [Lanes<S>],
        signs: Lanes<S>,
        input: impl Fn(usize) -> Lanes<S>,
    ) {
        let wants_diagonal = match self.input {
            Input::LagsForDiagonal => Lanes::ones(simd),
            _ => (Lanes::ones(simd) - signs).scale(0.5),
        };
        work.fill(Lanes::zero(simd));
        work[0] = input(0);
        for lag in 1..self.inputs() {
            let even = input(lag).alternated(lag, signs).scale(0.5);
            let odd = even.each_times(wants_diagonal).scale(1.0 / (self.inputs() - lag) as f32);
            work[lag] = even + odd;
            work[self.work() - lag] = even - odd;
        }
    }

    #[inline(always)]
    fn finish<S: Simd>(&self, simd: S, work: &mut [Lanes<S>], mut output: impl FnMut(usize, Lanes<S>)) {
        self.fft.forward(simd, work, self.work());
        for (k, term) in self.terms.iter().enumerate() {
            let up = work[term.up];
            let down = work[term.down];
            output(k, (up + down).scale(term.factor.re).plus_i((up - down).scale(term.factor.im)));
        }
    }

    /// The transpose of the orthonormal [`Self::forward`].
    #[inline(always)]
    pub(super) fn inverse<S: Simd>(
        &self,
        simd: S,
        work: &mut [Lanes<S>],
        signs: Lanes<S>,
        input: impl Fn(usize) -> Lanes<S>,
        mut output: impl FnMut(usize, Lanes<S>),
    ) {
        let len = self.outputs();
        work[0] = input(0).scale(2.0 * self.terms[0].factor.re);
        for (k, term) in self.terms.iter().enumerate().take(len / 2 + 1).skip(1) {
            let low = input(k);
            let high = input(len - k);
            work[term.up] = low.minus_i(high).times_conj(term.factor);
            work[term.down] = low.plus_i(high).times(term.factor);
        }
        self.fft.inverse(simd, work, len);
        for (j, &place) in self.places.iter().enumerate() {
            output(j, work[place].alternated(j, signs));
        }
    }
}
