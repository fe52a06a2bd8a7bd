//! Hashes of numbers, which are the same on every machine and in every build.

use bytemuck::NoUninit;
use ndarray::{ArrayRef, Dimension};
use xxhash_rust::xxh3::Xxh3;

const _: () = assert!(cfg!(target_endian = "little"), "numbers are hashed as they lie in memory");

/// Each list goes in after its length, and every number as little-endian bytes.
#[derive(Default)]
pub(super) struct Fingerprint(Xxh3);

impl Fingerprint {
    pub(super) fn of_frame(frame: &ArrayRef<f32, impl Dimension>) -> u64 {
        let mut fingerprint = Self::default();
        fingerprint.array(frame);
        fingerprint.0.digest()
    }

    pub(super) fn list(&mut self, values: &[impl NoUninit]) {
        self.0.update(&(values.len() as u64).to_le_bytes());
        self.0.update(bytemuck::cast_slice(values));
    }

    pub(super) fn counts(&mut self, counts: &[usize]) {
        self.list(&counts.iter().map(|&count| count as u64).collect::<Vec<_>>());
    }

    pub(super) fn array(&mut self, array: &ArrayRef<f32, impl Dimension>) {
        self.counts(array.shape());
        self.list(array.as_standard_layout().as_slice().expect("the layout is standard"));
    }

    pub(super) fn finish(self) -> u128 {
        self.0.digest128()
    }
}
