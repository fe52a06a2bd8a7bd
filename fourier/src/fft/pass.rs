//! One radix step of an in-place FFT, over every block of a buffer.

use fearless_simd::Simd;
use rustfft::num_complex::Complex32;

use super::butterfly::dft;
use crate::lanes::{Lanes, single, turn};
use crate::vectorized;

/// Calls `$function::<_, RADIX, …>` for a radix known only at run time.
macro_rules! by_radix {
    ($radix:expr, [$($known:literal)*], $function:ident, $half:literal, $arguments:tt) => {
        match $radix {
            $($known => $function::<S, $known, $half> $arguments,)*
            _ => unreachable!("the planner uses no other radix"),
        }
    };
}

pub(super) struct Pass {
    pub(super) radix: usize,
    /// The length of the blocks that this pass splits.
    pub(super) block: usize,
    /// `radix - 1` per butterfly.
    twiddles: Vec<Complex32>,
}

impl Pass {
    pub(super) fn new(radix: usize, block: usize) -> Self {
        let twiddle = |j, k| single(turn(-((j * k) as f64) / block as f64));
        let twiddles = (0..block / radix).flat_map(|j| (1..radix).map(move |k| twiddle(j, k))).collect();
        Self { radix, block, twiddles }
    }

    /// Decimation in frequency. With `half`, the upper half of each block is never read.
    pub(super) fn forward<S: Simd>(&self, simd: S, data: &mut [Lanes<S>], half: bool) {
        match half {
            true => by_radix!(self.radix, [2 4 6 8 10], forward, true, (simd, self, data)),
            false => by_radix!(self.radix, [2 3 4 5 6 7 8 9 10], forward, false, (simd, self, data)),
        }
    }

    /// The adjoint of [`Self::forward`]. With `half`, the upper half of each block is left as junk.
    pub(super) fn inverse<S: Simd>(&self, simd: S, data: &mut [Lanes<S>], half: bool) {
        match half {
            true => by_radix!(self.radix, [2 4 6 8 10], inverse, true, (simd, self, data)),
            false => by_radix!(self.radix, [2 3 4 5 6 7 8 9 10], inverse, false, (simd, self, data)),
        }
    }

    /// The last forward pass, the product with a spectrum and the first inverse pass, in registers.
    pub(super) fn filter<S: Simd>(&self, simd: S, data: &mut [Lanes<S>], first: usize, by: impl Filter<S>) {
        by_radix!(self.radix, [2 3 4 5 6 7 8 9 10], filter, false, (simd, data, first, by));
    }
}

/// Maps a position in the scrambled spectrum and its value to the filtered value.
pub(crate) trait Filter<S: Simd>: Fn(usize, Lanes<S>) -> Lanes<S> + Copy {}
impl<S: Simd, F: Fn(usize, Lanes<S>) -> Lanes<S> + Copy> Filter<S> for F {}

#[inline(always)]
fn inverse_dft<S: Simd, const R: usize>(mut x: [Lanes<S>; R]) -> [Lanes<S>; R] {
    for value in &mut x {
        *value = value.swap();
    }
    x = dft::<S, R, false>(x);
    for value in &mut x {
        *value = value.swap();
    }
    x
}

fn forward<S: Simd, const R: usize, const HALF: bool>(simd: S, pass: &Pass, data: &mut [Lanes<S>]) {
    vectorized!(simd, {
        let stride = pass.block / R;
        if stride == 1 {
            for block in data.as_chunks_mut::<R>().0 {
                *block = dft::<S, R, HALF>(*block);
            }
            return;
        }
        for block in data.chunks_exact_mut(stride * R) {
            for (j, twiddles) in (0..stride).zip(pass.twiddles.chunks_exact(R - 1)) {
                let mut x = [block[j]; R];
                for k in 1..if HALF { R / 2 } else { R } {
                    x[k] = block[j + k * stride];
                }
                let y = dft::<S, R, HALF>(x);
                block[j] = y[0];
                for k in 1..R {
                    block[j + k * stride] = y[k].times(twiddles[k - 1]);
                }
            }
        }
    });
}

fn inverse<S: Simd, const R: usize, const HALF: bool>(simd: S, pass: &Pass, data: &mut [Lanes<S>]) {
    vectorized!(simd, {
        let stride = pass.block / R;
        if stride == 1 {
            for block in data.as_chunks_mut::<R>().0 {
                *block = inverse_dft(*block);
            }
            return;
        }
        for block in data.chunks_exact_mut(stride * R) {
            for (j, twiddles) in (0..stride).zip(pass.twiddles.chunks_exact(R - 1)) {
                let mut y = [block[j]; R];
                for k in 1..R {
                    y[k] = block[j + k * stride].times_conj(twiddles[k - 1]);
                }
                let x = inverse_dft(y);
                for k in 0..if HALF { R / 2 } else { R } {
                    block[j + k * stride] = x[k];
                }
            }
        }
    });
}

fn filter<S: Simd, const R: usize, const HALF: bool>(
    simd: S,
    data: &mut [Lanes<S>],
    first: usize,
    by: impl Filter<S>,
) {
    vectorized!(simd, {
        for (index, block) in data.as_chunks_mut::<R>().0.iter_mut().enumerate() {
            let mut y = dft::<S, R, HALF>(*block);
            for (k, value) in y.iter_mut().enumerate() {
                *value = by(first + index * R + k, *value);
            }
            *block = inverse_dft(y);
        }
    });
}
