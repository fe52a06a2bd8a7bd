//! The choice of vector instructions, made at run time.

use std::fmt;
use std::str::FromStr;

#[cfg(target_arch = "aarch64")]
use fearless_simd::Neon;
#[cfg(target_arch = "x86_64")]
use fearless_simd::{Avx2, Avx512};
use fearless_simd::{Fallback, Simd};

/// An instruction set that this machine is known to have.
#[derive(Clone, Copy, Debug)]
pub struct Isa(pub(crate) Token);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Token {
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(Neon),
    Portable(Fallback),
}

/// Evaluates `$body` compiled for `$isa`, with `$simd` as its token.
macro_rules! dispatch {
    ($isa:expr, $simd:ident => $body:expr) => {
        match $isa.0 {
            #[cfg(target_arch = "x86_64")]
            $crate::isa::Token::Avx512($simd) => $crate::isa::vectorized!($simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::isa::Token::Avx2($simd) => $crate::isa::vectorized!($simd, $body),
            #[cfg(target_arch = "aarch64")]
            $crate::isa::Token::Neon($simd) => $crate::isa::vectorized!($simd, $body),
            $crate::isa::Token::Portable($simd) => $crate::isa::vectorized!($simd, $body),
        }
    };
}

/// Only code inlined into `$body` gets the instructions, hence `inline(always)` on all vector code.
macro_rules! vectorized {
    ($simd:ident, $body:expr) => {
        fearless_simd::Simd::vectorize(
            $simd,
            #[inline(always)]
            || $body,
        )
    };
}

pub(crate) use {dispatch, vectorized};

impl Isa {
    /// Every instruction set that this machine has, fastest first.
    pub fn available() -> Vec<Self> {
        let tokens = [
            #[cfg(target_arch = "x86_64")]
            fearless_simd::Level::new().as_avx512().map(Token::Avx512),
            #[cfg(target_arch = "x86_64")]
            fearless_simd::Level::new().as_avx2().map(Token::Avx2),
            #[cfg(target_arch = "aarch64")]
            fearless_simd::Level::new().as_neon().map(Token::Neon),
            Some(Token::Portable(Fallback::new())),
        ];
        tokens.into_iter().flatten().map(Self).collect()
    }

    /// The fastest instruction set that this machine has.
    pub fn best() -> Self {
        Self::available()[0]
    }

    /// Calls `work` with this instruction set enabled, so that the compiler can vectorise plain
    /// loops. Mark the closure `#[inline(always)]`.
    #[inline(always)]
    pub fn vectorize<T>(self, work: impl FnOnce() -> T) -> T {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Token::Avx512(simd) => simd.vectorize(work),
            #[cfg(target_arch = "x86_64")]
            Token::Avx2(simd) => simd.vectorize(work),
            #[cfg(target_arch = "aarch64")]
            Token::Neon(simd) => simd.vectorize(work),
            Token::Portable(simd) => simd.vectorize(work),
        }
    }
}

impl fmt::Display for Isa {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            #[cfg(target_arch = "x86_64")]
            Token::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Token::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Token::Neon(_) => "neon",
            Token::Portable(_) => "portable",
        })
    }
}

impl FromStr for Isa {
    type Err = String;

    /// Accepts `auto` and the names of the available sets.
    fn from_str(name: &str) -> Result<Self, String> {
        let available = Self::available();
        let found = available.iter().find(|isa| name == "auto" || isa.to_string() == name);
        found.copied().ok_or_else(|| {
            let names: Vec<_> = available.iter().map(Self::to_string).collect();
            format!("this machine has {} (or say auto)", names.join(", "))
        })
    }
}
