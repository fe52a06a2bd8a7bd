//! What Lamino's crates share to write vector code.

use fearless_simd::Fallback;
#[cfg(target_arch = "aarch64")]
use fearless_simd::Neon;
use fearless_simd::prelude::*;
#[cfg(target_arch = "x86_64")]
use fearless_simd::{Avx2, Avx512};

/// Proof that an instruction set is present.
#[derive(Clone, Copy, Debug)]
pub enum Token {
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(Neon),
    Portable(Fallback),
}

/// Evaluates `$body` compiled for `$isa`, with `$simd` as its token.
#[macro_export]
macro_rules! dispatch {
    ($isa:expr, $simd:ident => $body:expr) => {
        match $isa.token() {
            #[cfg(target_arch = "x86_64")]
            $crate::vector::Token::Avx512($simd) => $crate::vectorized!($simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::vector::Token::Avx2($simd) => $crate::vectorized!($simd, $body),
            #[cfg(target_arch = "aarch64")]
            $crate::vector::Token::Neon($simd) => $crate::vectorized!($simd, $body),
            $crate::vector::Token::Portable($simd) => $crate::vectorized!($simd, $body),
        }
    };
}

/// Only code inlined into `$body` gets the instructions, hence `inline(always)` on all vector code.
#[macro_export]
macro_rules! vectorized {
    ($simd:ident, $body:expr) => {
        fearless_simd::Simd::vectorize(
            $simd,
            #[inline(always)]
            || $body,
        )
    };
}

/// The lanes of the widest instruction set; stored layouts are blocked by it.
pub const WIDEST: usize = 16;

/// The number of `f32` lanes of an instruction set.
#[inline(always)]
pub const fn width<S: Simd>() -> usize {
    S::f32s::LEN
}

/// The vector at `at`, with zeros past the end of the row.
#[inline(always)]
pub fn load<S: Simd>(simd: S, row: &[f32], at: usize) -> S::f32s {
    if let Some(whole) = row.get(at..at + width::<S>()) {
        return S::f32s::from_slice(simd, whole);
    }
    let mut vector = S::f32s::splat(simd, 0.0);
    if at < row.len() {
        vector.as_mut_slice()[..row.len() - at].copy_from_slice(&row[at..]);
    }
    vector
}

/// Asks for the cache line that holds a number. It may lie past the end of the row.
#[inline(always)]
#[allow(unsafe_code, unused_variables)]
pub fn prefetch(row: &[f32], at: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has the instruction, and it is only a hint that never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(row.as_ptr().wrapping_add(at).cast());
    }
}

/// Stores the lanes that fall inside the row.
#[inline(always)]
pub fn store<S: Simd>(vector: S::f32s, row: &mut [f32], at: usize) {
    let len = row.len();
    if let Some(whole) = row.get_mut(at..at + width::<S>()) {
        vector.store_slice(whole);
    } else if at < len {
        // A copy, so that only this branch needs the vector in memory.
        let spilled = vector.to_array();
        row[at..].copy_from_slice(&spilled.as_ref()[..len - at]);
    }
}
