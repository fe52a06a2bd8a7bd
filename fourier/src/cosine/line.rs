//! Cosine transforms of one line. They are real, so both parts of a vector are transformed at once.

use fearless_simd::Simd;
use rustfft::num_complex::Complex32;

use crate::fft::Fft;
use crate::lanes::{Lanes, single, turn};

/// A cosine transform through one FFT: coefficient `k` is `f V[k] + f* V[-k]`.
pub(super) struct LineTransform {
    fft: Fft,
    /// Where each input goes in the FFT.
    places: Vec<usize>,
    terms: Vec<Term>,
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
        Self::new(Fft::at_least(2 * len), (0..inputs).collect(), len, |_| Complex32::new(0.5, 0.0))
    }

    fn new(fft: Fft, places: Vec<usize>, len: usize, factor: impl Fn(usize) -> Complex32) -> Self {
        let term =
            |k| Term { up: fft.position(k as isize), down: fft.position(-(k as isize)), factor: factor(k) };
        Self { terms: (0..len).map(term).collect(), places, fft }
    }

    pub(super) fn inputs(&self) -> usize {
        self.places.len()
    }

    pub(super) fn outputs(&self) -> usize {
        self.terms.len()
    }

    /// The length of the `work` buffers below.
    pub(super) fn work(&self) -> usize {
        self.fft.len()
    }

    #[inline(always)]
    pub(super) fn forward<S: Simd>(
        &self,
        simd: S,
        work: &mut [Lanes<S>],
        input: impl Fn(usize) -> Lanes<S>,
        mut output: impl FnMut(usize, Lanes<S>),
    ) {
        if self.inputs() < self.work() {
            work.fill(Lanes::zero(simd));
        }
        for (j, &place) in self.places.iter().enumerate() {
            work[place] = input(j);
        }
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
            output(j, work[place]);
        }
    }
}
