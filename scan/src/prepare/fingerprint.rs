//! Hashes of numbers, which are the same on every machine and in every build.

use ndarray::{ArrayRef, Dimension};
use xxhash_rust::xxh3::Xxh3;

/// Each list goes in after its length, and every number as little-endian bytes.
#[derive(Default)]
pub(super) struct Fingerprint(Xxh3);

impl Fingerprint {
    pub(super) fn of_frame(frame: &ArrayRef<f32, impl Dimension>) -> u64 {
        let mut fingerprint = Self::default();
        fingerprint.array(frame);
        fingerprint.0.digest()
    }

    pub(super) fn hashes(&mut self, hashes: &[u64]) {
        self.list(hashes, u64::to_le_bytes);
    }

    pub(super) fn counts(&mut self, counts: &[usize]) {
        self.list(counts, |count| (count as u64).to_le_bytes());
    }

    pub(super) fn numbers(&mut self, numbers: &[f64]) {
        self.list(numbers, f64::to_le_bytes);
    }

    pub(super) fn array(&mut self, array: &ArrayRef<f32, impl Dimension>) {
        self.counts(array.shape());
        self.list(array.as_standard_layout().as_slice().expect("the layout is standard"), f32::to_le_bytes);
    }

    pub(super) fn finish(self) -> u128 {
        self.0.digest128()
    }

    fn list<T: Copy, const N: usize>(&mut self, values: &[T], to_bytes: impl Fn(T) -> [u8; N]) {
        self.0.update(&(values.len() as u64).to_le_bytes());
        let mut buffer = [[0; N]; 2048];
        for run in values.chunks(buffer.len()) {
            for (bytes, &value) in buffer.iter_mut().zip(run) {
                *bytes = to_bytes(value);
            }
            self.0.update(buffer[..run.len()].as_flattened());
        }
    }
}
