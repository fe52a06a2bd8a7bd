//! Small forward DFTs, held in registers.

use std::f32::consts::FRAC_1_SQRT_2;

use fearless_simd::Simd;
use rustfft::num_complex::Complex32;

use crate::lanes::Lanes;

/// The DFT of `R` points. With `HALF`, which needs an even `R`, the upper half is taken as zero.
#[inline(always)]
pub(super) fn dft<S: Simd, const R: usize, const HALF: bool>(x: [Lanes<S>; R]) -> [Lanes<S>; R] {
    let mut y = x;
    match R {
        2 => y.copy_from_slice(&fold::<S, HALF>(x[0], x[1])),
        4 => y.copy_from_slice(&four::<S, HALF>([x[0], x[1], x[2], x[3]])),
        6 => y = twice_odd::<S, R, 3, HALF>(x),
        8 => y.copy_from_slice(&eight::<S, HALF>(&x)),
        9 => y.copy_from_slice(&nine(&x)),
        10 => y = twice_odd::<S, R, 5, HALF>(x),
        _ => y = odd(x),
    }
    y
}

#[inline(always)]
fn fold<S: Simd, const HALF: bool>(low: Lanes<S>, high: Lanes<S>) -> [Lanes<S>; 2] {
    if HALF { [low, low] } else { [low + high, low - high] }
}

#[inline(always)]
fn four<S: Simd, const HALF: bool>(x: [Lanes<S>; 4]) -> [Lanes<S>; 4] {
    let [a, b] = fold::<S, HALF>(x[0], x[2]);
    let [c, d] = fold::<S, HALF>(x[1], x[3]);
    [a + c, b.minus_i(d), a - c, b.plus_i(d)]
}

#[inline(always)]
fn eight<S: Simd, const HALF: bool>(x: &[Lanes<S>]) -> [Lanes<S>; 8] {
    let e = four::<S, HALF>([x[0], x[2], x[4], x[6]]);
    let o = four::<S, HALF>([x[1], x[3], x[5], x[7]]);
    // The eighth roots of unity are (±1 - i)/√2, and the 1/√2 rides on the last addition.
    let one = o[1].minus_i(o[1]);
    let three = o[3].plus_i(o[3]);
    [
        e[0] + o[0],
        one.scale_add(FRAC_1_SQRT_2, e[1]),
        e[2].minus_i(o[2]),
        three.scale_add(-FRAC_1_SQRT_2, e[3]),
        e[0] - o[0],
        one.scale_add(-FRAC_1_SQRT_2, e[1]),
        e[2].plus_i(o[2]),
        three.scale_add(FRAC_1_SQRT_2, e[3]),
    ]
}

#[inline(always)]
fn nine<S: Simd>(x: &[Lanes<S>]) -> [Lanes<S>; 9] {
    let w = const { roots::<9>() };
    let a = odd([x[0], x[3], x[6]]);
    let b = odd([x[1], x[4], x[7]]);
    let c = odd([x[2], x[5], x[8]]);
    let p = odd([a[0], b[0], c[0]]);
    let q = odd([a[1], b[1].times_conj(w[1]), c[1].times_conj(w[2])]);
    let r = odd([a[2], b[2].times_conj(w[2]), c[2].times_conj(w[4])]);
    [p[0], q[0], r[0], p[1], q[1], r[1], p[2], q[2], r[2]]
}

/// `R = 2 Q` with `Q` odd. The factors are coprime, so reordering replaces the twiddles.
#[inline(always)]
fn twice_odd<S: Simd, const R: usize, const Q: usize, const HALF: bool>(x: [Lanes<S>; R]) -> [Lanes<S>; R] {
    let mut sums = [x[0]; Q];
    let mut differences = [x[0]; Q];
    for j in 0..Q {
        let near = 2 * j % R;
        let far = (2 * j + Q) % R;
        [sums[j], differences[j]] = match HALF && near > far {
            true => [x[far], x[far].scale(-1.0)],
            false => fold::<S, HALF>(x[near], x[far]),
        };
    }
    let halves = [odd(sums), odd(differences)];
    let mut y = x;
    for k in 0..R {
        y[k] = halves[k % 2][k % Q];
    }
    y
}

/// Any odd size, from the sums and differences of mirrored inputs.
#[inline(always)]
fn odd<S: Simd, const R: usize>(x: [Lanes<S>; R]) -> [Lanes<S>; R] {
    let w = const { roots::<R>() };
    let mut folded = x;
    let mut y = x;
    for j in 1..R.div_ceil(2) {
        [folded[j], folded[R - j]] = fold::<S, false>(x[j], x[R - j]);
        y[0] = y[0] + folded[j];
    }
    for k in 1..R.div_ceil(2) {
        let mut cosines = folded[1].scale_add(w[k].re, x[0]);
        let mut sines = folded[R - 1].scale(w[k].im);
        for j in 2..R.div_ceil(2) {
            cosines = folded[j].scale_add(w[j * k % R].re, cosines);
            sines = folded[R - j].scale_add(w[j * k % R].im, sines);
        }
        y[k] = cosines.minus_i(sines);
        y[R - k] = cosines.plus_i(sines);
    }
    y
}

/// `e^(2πik/R)`, by its power series because `cos` cannot run at compile time.
const fn roots<const R: usize>() -> [Complex32; R] {
    let mut roots = [Complex32::new(0.0, 0.0); R];
    let mut k = 0;
    while k < R {
        let angle = std::f64::consts::TAU * k as f64 / R as f64;
        let mut sum = (0.0, 0.0);
        let mut term = (1.0, 0.0);
        let mut n = 1.0;
        while n < 50.0 {
            sum = (sum.0 + term.0, sum.1 + term.1);
            term = (-term.1 * angle / n, term.0 * angle / n);
            n += 1.0;
        }
        roots[k] = Complex32::new(sum.0 as f32, sum.1 as f32);
        k += 1;
    }
    roots
}
