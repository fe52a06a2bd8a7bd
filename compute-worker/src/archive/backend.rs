//! The seam between an archive and the memory nodes.

use super::name::Name;

/// Everything about a stored value but its bytes, as proto/memo.proto describes it.
#[derive(Clone, Debug)]
pub struct Entry {
    /// Nothing matches across scopes.
    pub scope: Name,
    /// What searches compare.
    pub key: Vec<f32>,
    /// Returned with the key.
    pub note: Vec<u8>,
    pub size: usize,
}

/// Memory nodes, or a folder. It may lose anything at any time, and warns of its own failures.
pub trait Backend: Send + Sync {
    /// The bytes that it can hold.
    fn capacity(&self) -> u64;

    /// For each key, the entries of the scope that are nearest to it. The keys travel together.
    fn search(&self, scope: Name, keys: &[Vec<f32>]) -> Vec<Vec<Entry>>;

    /// Fills `out` with the entry's value, and returns whether that is whole and passed its checksum.
    fn fetch(&self, entry: &Entry, out: &mut [u8]) -> bool;

    /// Returns whether the value was stored, or is on its way.
    fn insert(&self, entry: &Entry, value: &[u8]) -> bool;

    /// Called when a run has stored all that it will, with the time that it was spared.
    fn finish(&self, seconds_saved: f64);
}
