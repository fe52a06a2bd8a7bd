//! A complex number in 32 bits: two fractions of 12 bits that share an exponent.
//!
//! It errs by at most a thousandth of the larger part, at any size, and needs no scale beside it.
//! The words are kept in `f32`, so that they travel as any other array does.

use fearless_simd::prelude::*;

use crate::lanes::{Lanes, transposed, width};
use crate::vector::{load, store};

/// The bits of a fraction below its leading one.
const PRECISION: u32 = 10;
const LARGEST: f32 = 2047.0;

/// Adding this rounds a number to a whole one, and leaves that in the lowest bits.
const ROUNDER: f32 = 1.5 * (1 << 23) as f32;

#[inline(always)]
pub(super) fn pack<S: Simd>(value: Lanes<S>) -> S::f32s {
    let exponent = (value.re.abs().to_bits().max(value.im.abs().to_bits()) >> 23).max(PRECISION);
    let bias = S::u32s::splat(value.re.token(), 2 * 127 + PRECISION);
    let scaled = value.scale(S::f32s::from_bits((bias - exponent) << 23));
    let re = (scaled.re.min(LARGEST) + ROUNDER).to_bits();
    let im = (scaled.im.min(LARGEST) + ROUNDER).to_bits();
    S::f32s::from_bits((re << 20) | ((im & 0xfff) << 8) | exponent)
}

#[inline(always)]
pub(super) fn unpack<S: Simd>(words: S::f32s) -> Lanes<S> {
    let signed: S::i32s = words.bitcast();
    let unit = S::f32s::from_bits((words.to_bits() & 0xff) << 23) * (1.0 / (1 << PRECISION) as f32);
    Lanes { re: (signed >> 20).to_float(), im: ((signed << 12) >> 20).to_float() }.scale(unit)
}

/// Lanes that have no line get zeros.
#[inline(always)]
pub(super) fn unpack_lines<S: Simd>(simd: S, lines: &[&[f32]], values: &mut [Lanes<S>]) {
    for (at, values) in (0..lines[0].len()).step_by(width::<S>()).zip(values.chunks_exact_mut(width::<S>())) {
        let square = transposed(
            simd,
            #[inline(always)]
            |lane| load(simd, lines.get(lane).copied().unwrap_or_default(), at),
        );
        for lane in 0..width::<S>() {
            values[lane] = unpack(square[lane]);
        }
    }
}

/// The other way, with a line for each of the first lanes.
#[inline(always)]
pub(super) fn pack_lines<S: Simd>(simd: S, lines: &mut [&mut [f32]], value: impl Fn(usize) -> Lanes<S>) {
    let len = lines[0].len();
    for at in (0..len).step_by(width::<S>()) {
        let square = transposed(
            simd,
            #[inline(always)]
            |lane| pack(value((at + lane).min(len - 1))),
        );
        for (line, words) in lines.iter_mut().zip(&square) {
            store::<S>(*words, line, at);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Isa, dispatch};

    #[inline(always)]
    fn there_and_back<S: Simd>(simd: S, [re, im]: [f32; 2]) -> [f32; 2] {
        let found =
            unpack::<S>(pack(Lanes::<S> { re: S::f32s::splat(simd, re), im: S::f32s::splat(simd, im) }));
        [found.re[1], found.im[1]]
    }

    #[test]
    fn any_size_keeps_three_digits_and_an_overflow_stays_one() {
        for isa in Isa::available() {
            let again = |value: [f32; 2]| dispatch!(isa, simd => there_and_back(simd, value));
            for step in 0..5000 {
                let size = 1e-30 * 1.028_f64.powi(step);
                let (sin, cos) = f64::from(step).sin_cos();
                let value = [(size * cos) as f32, (size * sin) as f32];
                let found = again(value);
                assert!(
                    (0..2).all(|part| (found[part] - value[part]).abs() <= 1e-3 * size as f32),
                    "{value:?}"
                );
            }
            assert_eq!(again([0.0, -0.0]), [0.0, 0.0]);
            assert_eq!(again([1.999_999, -1.999_999]), [2047.0 / 1024.0, -2.0]);
            assert!(!again([1.0, f32::NAN])[0].is_finite() && !again([f32::INFINITY, 0.0])[1].is_finite());
        }
    }
}
