//! Values in this process's memory.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use lamino_proto::memo::MAX_PIECE;
use parking_lot::{Mutex, RwLock};

/// Values are cut into blocks of one size, so that the room of any value suits any other.
const BLOCK: usize = 4096;

const _: () = assert!(MAX_PIECE.is_multiple_of(BLOCK));

type Blocks = RwLock<Vec<Box<[u8]>>>;

/// Each value has a lock of its own, so that copying one does not hold up the others.
#[derive(Default)]
pub(crate) struct Memory(Mutex<HashMap<u64, Arc<Blocks>>>);

impl Memory {
    /// A value's lock and list, and what the allocator adds to its last block.
    pub(super) const OVERHEAD: u64 = 640;

    fn blocks(&self, id: u64) -> Option<Arc<Blocks>> {
        self.0.lock().get(&id).cloned()
    }

    pub(super) fn begin(&self, id: u64, size: usize) {
        if size > 0 {
            self.0.lock().insert(id, Arc::new(RwLock::new(Vec::with_capacity(size.div_ceil(BLOCK)))));
        }
    }

    pub(super) fn append(&self, id: u64, piece: &[u8]) {
        let blocks = self.blocks(id).expect("a value is begun before its pieces come");
        blocks.write().extend(piece.chunks(BLOCK).map(Box::from));
    }

    pub(super) fn get(&self, id: u64, number: usize) -> Option<Bytes> {
        Some(self.blocks(id)?.read().chunks(MAX_PIECE / BLOCK).nth(number)?.concat().into())
    }

    pub(super) fn remove(&self, ids: &[u64]) {
        for id in ids {
            // Freed after the lock is released.
            let _blocks = self.0.lock().remove(id);
        }
        let mut values = self.0.lock();
        if 4 * values.len() < values.capacity() {
            values.shrink_to_fit();
        }
    }
}
