//! A batched, pruned, in-place FFT with one transform in each vector lane.
//!
//! The spectrum is left in scrambled order, which a convolution never needs to undo.

mod butterfly;
mod pass;

use fearless_simd::Simd;
use rustfft::FftPlanner;
use rustfft::num_complex::Complex64;

use crate::lanes::Lanes;
use pass::{Filter, Pass};

/// Each radix with the rough cost of its pass per point: its vector operations plus a load and store.
const RADICES: [(usize, usize); 9] =
    [(8, 16), (10, 19), (6, 16), (4, 14), (2, 12), (9, 20), (7, 19), (5, 17), (3, 14)];

/// Blocks up to this size stay in the first-level cache through all their remaining passes.
const CACHED_BYTES: usize = 16 << 10;

pub(crate) struct Fft {
    passes: Vec<Pass>,
    /// Where each frequency lies in the scrambled spectrum.
    positions: Vec<usize>,
}

/// The cheapest radices whose product is `len`, even ones first, with their cost per point.
fn factors(len: usize) -> Option<(usize, Vec<usize>)> {
    fn search(len: usize, from: usize) -> Option<(usize, Vec<usize>)> {
        if len == 1 {
            return Some((0, Vec::new()));
        }
        let options =
            RADICES.iter().enumerate().skip(from).filter(|(_, (radix, _))| len.is_multiple_of(*radix));
        let plans = options.filter_map(|(index, &(radix, cost))| {
            let (rest, mut radices) = search(len / radix, index)?;
            radices.insert(0, radix);
            Some((cost + rest, radices))
        });
        plans.min_by_key(|(cost, _)| *cost)
    }
    search(len, 0)
}

impl Fft {
    /// The shortest transform of at least `len` points.
    pub(crate) fn at_least(len: usize) -> Self {
        Self::new(&(len..).find_map(factors).expect("a power of two lies ahead").1)
    }

    /// The fastest transform of even length with at least `len` points.
    pub(crate) fn fastest(len: usize) -> Self {
        let plans = (len.next_multiple_of(2)..len + len / 6 + 8).step_by(2).filter_map(factors);
        // Padding also costs the gather, the transposes and the kernel: about one more pass.
        let best = plans.min_by_key(|(cost, radices)| (cost + 20) * radices.iter().product::<usize>());
        Self::new(&best.expect("7-smooth lengths are denser than this range").1)
    }

    fn new(radices: &[usize]) -> Self {
        let len = radices.iter().product();
        let passes: Vec<_> =
            (0..radices.len()).map(|i| Pass::new(radices[i], radices[i..].iter().product())).collect();
        let position = |frequency| {
            let digit = |(at, rest): (usize, usize), pass: &Pass| {
                (at + rest % pass.radix * (pass.block / pass.radix), rest / pass.radix)
            };
            passes.iter().fold((0, frequency), digit).0
        };
        Self { positions: (0..len).map(position).collect(), passes }
    }

    pub(crate) fn len(&self) -> usize {
        self.positions.len()
    }

    /// They decide the order of the spectrum.
    pub(crate) fn radices(&self) -> Vec<usize> {
        self.passes.iter().map(|pass| pass.radix).collect()
    }

    /// Where a frequency, of either sign, lies in the scrambled spectrum.
    pub(crate) fn position(&self, frequency: isize) -> usize {
        self.positions[self.wrap(frequency)]
    }

    /// The index that a signed offset has on the circle.
    pub(crate) fn wrap(&self, offset: isize) -> usize {
        offset.rem_euclid(self.len() as isize) as usize
    }

    /// The scrambled spectrum of one signal, in double precision, for building filters.
    pub(crate) fn spectrum(&self, mut signal: Vec<Complex64>) -> Vec<Complex64> {
        FftPlanner::new().plan_fft_forward(self.len()).process(&mut signal);
        let mut scrambled = signal.clone();
        for (value, &at) in signal.iter().zip(&self.positions) {
            scrambled[at] = *value;
        }
        scrambled
    }

    /// Transforms `line[..filled]`, padded with zeros.
    #[inline(always)]
    pub(crate) fn forward<S: Simd>(&self, simd: S, line: &mut [Lanes<S>], filled: usize) {
        let half = self.pad(simd, line, filled);
        descend(simd, &self.passes, line, 0, Some(half), None, &mut |_, _| {});
    }

    /// The unscaled inverse. Only `line[..wanted]` is valid afterwards.
    #[inline(always)]
    pub(crate) fn inverse<S: Simd>(&self, simd: S, line: &mut [Lanes<S>], wanted: usize) {
        descend(simd, &self.passes, line, 0, None, Some(self.prunes(wanted)), &mut |_, _| {});
    }

    /// [`Self::forward`], `by` on each point of the spectrum, and [`Self::inverse`].
    #[inline(always)]
    pub(crate) fn convolve<S: Simd>(
        &self,
        simd: S,
        line: &mut [Lanes<S>],
        [filled, wanted]: [usize; 2],
        by: impl Filter<S>,
    ) {
        let (last, passes) = self.passes.split_last().expect("convolutions have at least two points");
        // The fused middle pass is not pruned, and in a short transform it is the only one.
        let half = self.pad(simd, line, filled);
        if passes.is_empty() {
            line[filled..].fill(Lanes::zero(simd));
        }
        let middle = &mut |block: &mut [Lanes<S>], first| last.filter(simd, block, first, by);
        descend(simd, passes, line, 0, Some(half), Some(self.prunes(wanted)), middle);
    }

    fn prunes(&self, used: usize) -> bool {
        2 * used <= self.len() && self.len().is_multiple_of(2)
    }

    /// Zeroes what the first pass will read past `filled`, and says whether that pass is pruned.
    #[inline(always)]
    fn pad<S: Simd>(&self, simd: S, line: &mut [Lanes<S>], filled: usize) -> bool {
        let half = self.prunes(filled);
        line[filled..if half { self.len() / 2 } else { self.len() }].fill(Lanes::zero(simd));
        half
    }
}

/// Runs the forward passes, `middle`, and the inverse passes, depth first so that blocks stay in
/// cache. `forward` and `inverse` say whether to go that way, and whether to prune.
fn descend<S: Simd>(
    simd: S,
    passes: &[Pass],
    data: &mut [Lanes<S>],
    first: usize,
    forward: Option<bool>,
    inverse: Option<bool>,
    middle: &mut dyn FnMut(&mut [Lanes<S>], usize),
) {
    let Some((pass, rest)) = passes.split_first() else {
        return middle(data, first);
    };
    if let Some(half) = forward {
        pass.forward(simd, data, half);
    }
    let part = pass.block / pass.radix;
    let step = part * (CACHED_BYTES / size_of::<Lanes<S>>() / part).max(1);
    for (index, block) in data.chunks_mut(step).enumerate() {
        let unpruned = |way: Option<bool>| way.and(Some(false));
        descend(simd, rest, block, first + index * step, unpruned(forward), unpruned(inverse), middle);
    }
    if let Some(half) = inverse {
        pass.inverse(simd, data, half);
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::prelude::*;

    use super::*;
    use crate::{Isa, dispatch};

    fn check<S: Simd>(simd: S, fft: &Fft, filled: usize) {
        let value = |j: usize| Complex64::new((j as f64 * 0.7).sin(), (j as f64 * j as f64 * 0.3).cos());
        let signal: Vec<_> = (0..fft.len()).map(|j| value(j) * f64::from(u8::from(j < filled))).collect();
        let splat = |v: f64| S::f32s::splat(simd, v as f32);
        let mut line = vec![Lanes::<S>::zero(simd).scale(f32::NAN); fft.len()];
        for j in 0..filled {
            line[j] = Lanes { re: splat(signal[j].re), im: splat(signal[j].im) };
        }
        // Single precision loses about 1e-7 per pass on values of size √len, or len after both ways.
        let agrees = |line: &[Lanes<S>], wanted: &[Complex64], size: f64| {
            for (found, wanted) in line.iter().zip(wanted) {
                let found = Complex64::new(found.re[1].into(), found.im[1].into());
                assert!((found - wanted).norm() < 1e-5 * size, "{} points, {filled} filled", fft.len());
            }
        };
        let len = fft.len() as f64;
        fft.forward(simd, &mut line, filled);
        agrees(&line, &fft.spectrum(signal.clone()), len.sqrt());
        fft.inverse(simd, &mut line, filled);
        agrees(&line[..filled], &signal.iter().map(|v| v * len).collect::<Vec<_>>(), len);
    }

    #[test]
    fn every_radix_agrees_with_rustfft() {
        for len in (1..130).chain([512, 540, 1000, 2058]) {
            let fft = Fft::at_least(len);
            for isa in Isa::available() {
                for filled in [len, len.div_ceil(2), len / 2, len / 3] {
                    dispatch!(isa, simd => check(simd, &fft, filled));
                }
            }
        }
    }

    #[test]
    fn planned_lengths_waste_little() {
        for len in 1..5000 {
            let planned = Fft::fastest(len).len();
            assert!(planned >= len && planned.is_multiple_of(2) && planned < len + len / 6 + 8);
        }
    }
}
