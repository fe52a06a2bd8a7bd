//! Values in this process's memory.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use lamino_proto::memo::MAX_PIECE;
use parking_lot::{Mutex, RwLock};

/// Values are cut into blocks of one size, so that the room of any value suits any other.
const BLOCK: usize = 4096;

const _: () = assert!(MAX_PIECE.is_multiple_of(BLOCK));

struct Value {
    blocks: Vec<Vec<u8>>,
    /// The bytes that are still to come.
    missing: usize,
}

/// Each value has a lock of its own, so that copying one does not hold up the others.
#[derive(Default)]
pub(crate) struct Memory(Mutex<HashMap<u64, Arc<RwLock<Value>>>>);

impl Memory {
    /// A value's lock and list, and what the allocator adds to its last block.
    pub(super) const OVERHEAD: u64 = 640;

    fn value(&self, id: u64) -> Option<Arc<RwLock<Value>>> {
        self.0.lock().get(&id).cloned()
    }

    pub(super) fn begin(&self, id: u64, size: usize) {
        if size > 0 {
            let value = Value { blocks: Vec::with_capacity(size.div_ceil(BLOCK)), missing: size };
            self.0.lock().insert(id, Arc::new(RwLock::new(value)));
        }
    }

    pub(super) fn append(&self, id: u64, mut bytes: &[u8]) {
        let Some(value) = self.value(id) else { return };
        let Value { blocks, missing } = &mut *value.write();
        while !bytes.is_empty() {
            if blocks.last().is_none_or(|last| last.len() == BLOCK) {
                blocks.push(Vec::with_capacity(BLOCK.min(*missing)));
            }
            let last = blocks.last_mut().expect("a block has just been added");
            let (now, later) = bytes.split_at(bytes.len().min(BLOCK - last.len()));
            last.extend_from_slice(now);
            *missing -= now.len();
            bytes = later;
        }
    }

    pub(super) fn get(&self, id: u64, number: usize) -> Option<Bytes> {
        Some(self.value(id)?.read().blocks.chunks(MAX_PIECE / BLOCK).nth(number)?.concat().into())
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
