//! The memory node's service, its limits, and how entries are named and checked.

use prost::bytes::Bytes;
use xxhash_rust::xxh3::Xxh3;

tonic::include_proto!("lamino.memo.v1");

/// The file descriptor set, for reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/memo.bin"));

/// Bytes in a scope.
pub const MAX_SCOPE: usize = 64;
/// Numbers in a key.
pub const MAX_KEY: usize = 1024;
/// Bytes in a note.
pub const MAX_NOTE: usize = 4096;
/// Queries in a batch.
pub const MAX_BATCH: usize = 256;
/// Matches for a query.
pub const MAX_NEIGHBOURS: u32 = 16;
/// Bytes of a value in a piece.
pub const MAX_PIECE: usize = 1 << 20;
/// Bytes in a request.
pub const MAX_MESSAGE: usize = 2 << 20;

/// HTTP/2's default window would hold a stream to one piece per round trip.
pub const STREAM_WINDOW: u32 = 2 << 20;
/// Bytes in flight on a connection.
pub const CONNECTION_WINDOW: u32 = 8 << 20;

impl Entry {
    pub fn describing(scope: Bytes, key: Vec<f32>, note: Bytes, value: &[u8]) -> Self {
        let entry = Self { scope, key, note, size: value.len() as u64, checksum: 0 };
        let mut checksum = entry.start_checksum();
        checksum.update(value);
        Self { checksum: checksum.digest(), ..entry }
    }

    /// The name under which it is stored, which follows from its scope, key and note.
    pub fn id(&self) -> u64 {
        let key: Vec<_> = self.key.iter().flat_map(|number| number.to_le_bytes()).collect();
        let lens = [self.scope.len(), self.key.len()].map(|len| (len as u32).to_le_bytes());
        xxhash_rust::xxh3::xxh3_64(&[&lens[0], &self.scope[..], &lens[1], &key, &self.note].concat())
    }

    /// The hash that must reach `checksum` over the value. Its seed ties the value to this entry.
    pub fn start_checksum(&self) -> Xxh3 {
        Xxh3::with_seed(self.id())
    }

    /// The messages that carry this entry and its value.
    pub fn pieces(self, value: Bytes) -> impl Iterator<Item = Piece> {
        let mut entry = Some(self);
        let starts = (0..value.len().max(1)).step_by(MAX_PIECE);
        starts.map(move |at| Piece {
            entry: entry.take(),
            data: value.slice(at..value.len().min(at + MAX_PIECE)),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Stored entries depend on these; the figures are from Python's xxhash.
    #[test]
    fn ids_and_checksums_never_change() {
        let entry = Entry::describing("scope".into(), vec![1.0, -2.5], "note".into(), b"value");
        assert_eq!((entry.id(), entry.checksum), (0x6ea5cb5b8251d24b, 0xb18e18cd39f31450));
    }
}
