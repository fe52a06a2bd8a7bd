//! A hash of all that a result was made from.

use std::fmt::{Debug, Write};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Name(u128);

struct TextHasher(Xxh3);

impl Write for TextHasher {
    fn write_str(&mut self, text: &str) -> std::fmt::Result {
        self.0.update(text.as_bytes());
        Ok(())
    }
}

impl Name {
    /// A name that also depends on `more`. A derived `Debug` shows every field, and every bit of a number.
    pub fn and(self, more: &dyn Debug) -> Self {
        let mut hasher = TextHasher(Xxh3::new());
        hasher.0.update(&self.to_bytes());
        write!(hasher, "{more:?}").expect("hashing cannot fail");
        Self(hasher.0.digest128())
    }

    /// As it travels.
    pub fn to_bytes(self) -> [u8; 16] {
        self.0.to_le_bytes()
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Some(Self(u128::from_le_bytes(bytes.try_into().ok()?)))
    }
}
