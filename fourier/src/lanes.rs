//! Vectors of complex numbers. Each lane belongs to another transform, so no FFT shuffles.

use std::ops::{Add, Sub};

use fearless_simd::prelude::*;
use ndarray::{ArrayView2, ArrayViewMut2};
use rustfft::num_complex::{Complex32, Complex64};

pub(crate) use crate::vector::{WIDEST, width};
use crate::vector::{load, store};

/// `e^(2πi turns)`.
pub(crate) fn turn(turns: f64) -> Complex64 {
    Complex64::cis(std::f64::consts::TAU * turns.fract())
}

pub(crate) fn single(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

#[derive(Clone, Copy)]
pub(crate) struct Lanes<S: Simd> {
    pub(crate) re: S::f32s,
    pub(crate) im: S::f32s,
}

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub(crate) fn zero(simd: S) -> Self {
        let zero = S::f32s::splat(simd, 0.0);
        Self { re: zero, im: zero }
    }

    #[inline(always)]
    pub(crate) fn ones(simd: S) -> Self {
        let one = S::f32s::splat(simd, 1.0);
        Self { re: one, im: one }
    }

    /// Two neighbouring vectors of a real row, which one complex transform handles at once.
    #[inline(always)]
    pub(crate) fn load_pair(simd: S, row: &[f32], at: usize) -> Self {
        Self { re: load(simd, row, at), im: load(simd, row, at + width::<S>()) }
    }

    #[inline(always)]
    pub(crate) fn store_pair(self, row: &mut [f32], at: usize) {
        store::<S>(self.re, row, at);
        store::<S>(self.im, row, at + width::<S>());
    }

    /// One vector of a complex row that holds its real parts, then its imaginary parts.
    #[inline(always)]
    pub(crate) fn load_split(simd: S, row: &[f32], at: usize) -> Self {
        let (re, im) = row.split_at(row.len() / 2);
        Self { re: load(simd, re, at), im: load(simd, im, at) }
    }

    #[inline(always)]
    pub(crate) fn store_split(self, row: &mut [f32], at: usize) {
        let (re, im) = row.split_at_mut(row.len() / 2);
        store::<S>(self.re, re, at);
        store::<S>(self.im, im, at);
    }

    #[inline(always)]
    pub(crate) fn times(self, w: Complex32) -> Self {
        Self { re: self.re.mul_sub(w.re, self.im * w.im), im: self.im.mul_add(w.re, self.re * w.im) }
    }

    #[inline(always)]
    pub(crate) fn times_conj(self, w: Complex32) -> Self {
        self.swap().times(w).swap()
    }

    #[inline(always)]
    pub(crate) fn scale(self, by: impl SimdInto<S::f32s, S>) -> Self {
        let by = by.simd_into(self.re.token());
        Self { re: self.re * by, im: self.im * by }
    }

    /// Each part times the same part of `other`.
    #[inline(always)]
    pub(crate) fn each_times(self, other: Self) -> Self {
        Self { re: self.re * other.re, im: self.im * other.im }
    }

    /// Each part times its sign to the power of `index`.
    #[inline(always)]
    pub(crate) fn alternated(self, index: usize, signs: Self) -> Self {
        if index.is_multiple_of(2) { self } else { self.each_times(signs) }
    }

    /// `self * by + sum`.
    #[inline(always)]
    pub(crate) fn scale_add(self, by: f32, sum: Self) -> Self {
        Self { re: self.re.mul_add(by, sum.re), im: self.im.mul_add(by, sum.im) }
    }

    /// `self + i other`.
    #[inline(always)]
    pub(crate) fn plus_i(self, other: Self) -> Self {
        Self { re: self.re - other.im, im: self.im + other.re }
    }

    /// `self - i other`.
    #[inline(always)]
    pub(crate) fn minus_i(self, other: Self) -> Self {
        Self { re: self.re + other.im, im: self.im - other.re }
    }

    #[inline(always)]
    pub(crate) fn conj(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    /// Exchanges the parts. Done on both sides of a transform it reverses the direction, at no cost.
    #[inline(always)]
    pub(crate) fn swap(self) -> Self {
        Self { re: self.im, im: self.re }
    }
}

impl<S: Simd> Add for Lanes<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Sub for Lanes<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

/// A square of numbers in its first `width` vectors.
pub(crate) type Square<S> = [<S as Simd>::f32s; WIDEST];

/// The transpose of the square whose vector `i` is `vector(i)`.
#[inline(always)]
pub(crate) fn transposed<S: Simd>(simd: S, vector: impl Fn(usize) -> S::f32s) -> Square<S> {
    let mut square = [S::f32s::splat(simd, 0.0); WIDEST];
    for (i, slot) in square.iter_mut().enumerate().take(width::<S>()) {
        *slot = vector(i);
    }
    // log2(width) perfect shuffles, spelled out so that the square stays in registers.
    square = shuffled::<S>(shuffled::<S>(square));
    if width::<S>() >= 8 {
        square = shuffled::<S>(square);
    }
    if width::<S>() >= 16 {
        square = shuffled::<S>(square);
    }
    square
}

#[inline(always)]
fn shuffled<S: Simd>(square: Square<S>) -> Square<S> {
    let half = width::<S>() / 2;
    let mut out = square;
    for i in 0..half {
        (out[2 * i], out[2 * i + 1]) = square[i].interleave(square[i + half]);
    }
    out
}

const STRIDED: &str = "the last axis of every array is contiguous";

/// The rows as slices, so that inner loops pay for no stride arithmetic.
pub(crate) fn rows<'a>(matrix: ArrayView2<'a, f32>) -> Vec<&'a [f32]> {
    matrix.into_outer_iter().map(|row| row.to_slice().expect(STRIDED)).collect()
}

pub(crate) fn rows_mut<'a>(matrix: ArrayViewMut2<'a, f32>) -> Vec<&'a mut [f32]> {
    matrix.into_outer_iter_mut().map(|row| row.into_slice().expect(STRIDED)).collect()
}
