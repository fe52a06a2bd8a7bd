//! Where values are kept, in numbered pieces of at most `MAX_PIECE` bytes.

mod disk;
mod listing;
mod memory;
mod redis;
mod redis_connection;

use std::io::{self, ErrorKind};
use std::time::SystemTime;

use bytes::Bytes;
use lamino_proto::memo::Entry;
use tonic::Status;

pub(crate) use self::disk::Disk;
pub(crate) use self::listing::{Header, Stored};
use self::memory::Memory;
pub(crate) use self::redis::Redis;

/// A value is written by `begin`, a `put` for each piece in order, and `seal`. `remove` ends that at any point.
pub(crate) enum Values {
    Memory(Memory),
    Disk(Disk),
    Redis(Box<Redis>),
}

/// Lets other requests move to another thread while this one waits for the disk.
fn on_disk<T>(work: impl FnOnce() -> io::Result<T>) -> Result<T, Status> {
    tokio::task::block_in_place(work).map_err(|error| match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
            Status::resource_exhausted(format!("the node's disk is full: {error}"))
        }
        _ => Status::unavailable(format!("the node's folder: {error}")),
    })
}

impl Values {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Memory(_) => "memory",
            Self::Disk(_) => "disk",
            Self::Redis(_) => "redis",
        }
    }

    pub(crate) fn is_persistent(&self) -> bool {
        !matches!(self, Self::Memory(_))
    }

    /// Whether other processes may add entries.
    pub(crate) fn is_shared(&self) -> bool {
        matches!(self, Self::Disk(_))
    }

    /// The other stores append whatever they are given.
    pub(crate) fn needs_full_pieces(&self) -> bool {
        matches!(self, Self::Redis(_))
    }

    /// The bytes that an entry takes here, beyond its value and its key.
    pub(crate) fn overhead(&self) -> u64 {
        match self {
            Self::Memory(_) => Memory::OVERHEAD,
            Self::Disk(_) => Disk::BLOCK,
            Self::Redis(_) => 0,
        }
    }

    pub(crate) fn begin(&self, id: u64, entry: &Entry) -> Result<(), Status> {
        match self {
            Self::Memory(memory) => memory.begin(id, entry.size as usize),
            Self::Disk(disk) => on_disk(|| disk.begin(id, entry))?,
            Self::Redis(_) => {}
        }
        Ok(())
    }

    pub(crate) async fn put(&self, id: u64, number: usize, piece: &[u8]) -> Result<(), Status> {
        match self {
            Self::Memory(memory) => memory.append(id, piece),
            Self::Disk(disk) => on_disk(|| disk.append(id, piece))?,
            Self::Redis(redis) => redis.put(id, number, piece).await?,
        }
        Ok(())
    }

    pub(crate) async fn seal(&self, id: u64, entry: &Entry) -> Result<(), Status> {
        match self {
            Self::Memory(_) => Ok(()),
            Self::Disk(disk) => on_disk(|| disk.seal(id)),
            Self::Redis(redis) => redis.seal(id, entry).await,
        }
    }

    pub(crate) async fn get(&self, id: u64, number: usize) -> Result<Option<Bytes>, Status> {
        match self {
            Self::Memory(memory) => Ok(memory.get(id, number)),
            Self::Disk(disk) => on_disk(|| disk.get(id, number)),
            Self::Redis(redis) => redis.get(id, number).await,
        }
    }

    pub(crate) async fn remove(&self, ids: &[u64]) -> Result<(), Status> {
        match self {
            Self::Memory(memory) => memory.remove(ids),
            Self::Disk(disk) => on_disk(|| disk.remove(ids))?,
            Self::Redis(redis) => redis.remove(ids).await?,
        }
        Ok(())
    }

    /// Fails while the store cannot be used, and mends what it can.
    pub(crate) async fn check(&self) -> Result<(), Status> {
        match self {
            Self::Memory(_) => Ok(()),
            Self::Disk(disk) => on_disk(|| disk.tidy()),
            Self::Redis(redis) => redis.check().await,
        }
    }

    /// Visits every id that a persistent store holds, whole or not.
    pub(crate) async fn for_each_id(&self, visit: &mut (dyn FnMut(u64) + Send)) -> Result<(), Status> {
        match self {
            Self::Memory(_) => Ok(()),
            Self::Disk(disk) => on_disk(|| disk.for_each_id(visit)),
            Self::Redis(redis) => redis.for_each_id(visit).await,
        }
    }

    /// `None` if the value has gone. It is for the visitor of [`Self::for_each_id`], which may block.
    pub(crate) fn describe(&self, id: u64) -> Option<Stored> {
        match self {
            Self::Disk(disk) => disk.describe(id),
            // Redis does not tell when a value was used.
            _ => Some(Stored { used: SystemTime::UNIX_EPOCH, id, bytes: Disk::BLOCK }),
        }
    }

    pub(crate) async fn headers(&self, ids: &[u64]) -> Result<Vec<Header>, Status> {
        match self {
            Self::Memory(_) => Ok(Vec::new()),
            Self::Disk(disk) => on_disk(|| Ok(ids.iter().map(|&id| disk.header(id)).collect())),
            Self::Redis(redis) => redis.headers(ids).await,
        }
    }
}
