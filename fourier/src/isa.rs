//! The choice of vector instructions, made at run time.

use std::fmt;
use std::str::FromStr;

use fearless_simd::{Fallback, Simd};

use crate::dispatch;
use crate::vector::{Token, width};

/// An instruction set that this machine is known to have.
#[derive(Clone, Copy, Debug)]
pub struct Isa(Token);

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

    pub fn best() -> Self {
        Self::available()[0]
    }

    /// What [`dispatch!`] chooses by.
    #[inline(always)]
    pub fn token(self) -> Token {
        self.0
    }

    /// The numbers in a vector.
    pub fn lanes(self) -> usize {
        fn lanes_of<S: Simd>(_: S) -> usize {
            width::<S>()
        }
        dispatch!(self, simd => lanes_of(simd))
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
