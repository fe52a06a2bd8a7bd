//! Fingerprints of operators and scans. A value is only ever offered to the operator that made it.

use bytes::Bytes;
use lamino_compute_worker::ChunkOrigin;
use ndarray::ArrayView3;
use xxhash_rust::xxh3::Xxh3;

/// Raised whenever a key, a value or an operator changes meaning, which retires every stored entry.
const FORMAT_VERSION: u64 = 1;

/// The fingerprint of an operator, to which the details of a chunk are added.
#[derive(Clone)]
pub(crate) struct Fingerprint(Xxh3);

impl Fingerprint {
    /// `keys` names the way that keys are made and used.
    pub(crate) fn new(origin: ChunkOrigin, keys: &str) -> Self {
        let geometry = origin.geometry;
        let sizes =
            [geometry.volume_dim(), geometry.views_dim()].concat().into_iter().map(|side| side as u64);
        let reals = [geometry.tilt(), geometry.axis()].into_iter().chain(geometry.angles().iter().copied());
        let mut hash = Xxh3::new();
        for number in [FORMAT_VERSION].into_iter().chain(sizes).chain(reals.map(f64::to_bits)) {
            hash.update(&number.to_le_bytes());
        }
        // Entries of centred volumes keep the scopes that they have always had.
        let lift = geometry.slices().start + (geometry.shape().z / 2) as isize;
        if lift != 0 {
            hash.update(&(lift as i64).to_le_bytes());
        }
        hash.update(format!("{}\0{keys}\0", origin.name).as_bytes());
        Self(hash)
    }

    /// The scope of the chunk that starts at `first` and has an output of these extents.
    pub(crate) fn scope(&self, first: usize, extents: &[usize]) -> Bytes {
        let mut hash = self.0.clone();
        [first].iter().chain(extents).for_each(|&number| hash.update(&(number as u64).to_le_bytes()));
        Bytes::copy_from_slice(&hash.digest128().to_le_bytes())
    }
}

/// Narrows a location's scope to one scan, by every bit of the first chunk that is seen there.
///
/// A stand-in from another scan would carry that sample's features into this volume, however near its key.
/// The first chunk follows from all the views and from the solver's settings, and from no reused value.
pub(crate) fn of_scan(location: &[u8], first_chunk: ArrayView3<f32>) -> Bytes {
    let mut hash = Xxh3::new();
    hash.update(location);
    for row in first_chunk.rows() {
        hash.update(bytemuck::cast_slice(row.to_slice().expect("the last axis is contiguous")));
    }
    Bytes::copy_from_slice(&hash.digest128().to_le_bytes())
}
