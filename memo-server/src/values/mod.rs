//! Where values are kept, in numbered pieces of at most `MAX_PIECE` bytes.

mod redis;

use std::collections::HashMap;

use bytes::Bytes;
use lamino_proto::memo::Entry;
use parking_lot::Mutex;
use tonic::Status;

pub(crate) use self::redis::Redis;

pub(crate) enum Values {
    Memory(Mutex<HashMap<u64, Vec<Bytes>>>),
    Redis(Redis),
}

impl Values {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Memory(_) => "memory",
            Self::Redis(_) => "redis",
        }
    }

    /// Pieces arrive in order.
    pub(crate) async fn put(&self, id: u64, number: usize, piece: Bytes) -> Result<(), Status> {
        match self {
            Self::Memory(values) => {
                values.lock().entry(id).or_insert_with(|| Vec::with_capacity(1)).push(piece)
            }
            Self::Redis(redis) => redis.put(id, number, &piece).await?,
        }
        Ok(())
    }

    /// Marks a value as whole.
    pub(crate) async fn seal(&self, id: u64, entry: &Entry) -> Result<(), Status> {
        match self {
            Self::Memory(_) => Ok(()),
            Self::Redis(redis) => redis.seal(id, entry).await,
        }
    }

    pub(crate) async fn get(&self, id: u64, number: usize) -> Result<Option<Bytes>, Status> {
        match self {
            Self::Memory(values) => Ok(values.lock().get(&id).and_then(|pieces| pieces.get(number)).cloned()),
            Self::Redis(redis) => redis.get(id, number).await,
        }
    }

    pub(crate) async fn remove(&self, ids: &[u64]) -> Result<(), Status> {
        match self {
            Self::Memory(values) => ids.iter().for_each(|id| drop(values.lock().remove(id))),
            Self::Redis(redis) => redis.remove(ids).await?,
        }
        Ok(())
    }
}
