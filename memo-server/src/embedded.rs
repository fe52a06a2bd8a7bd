//! The node inside another process, with its values in a folder and no network.

use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::time::Instant;

use futures_util::TryStreamExt;
use lamino_proto::memo::{Entry, Query};
use parking_lot::Mutex;
use tonic::Status;

use crate::node::Node;
use crate::sweep::{self, Strays};
use crate::upload::Upload;
use crate::values::{Disk, Values};

/// Its calls need a runtime with several threads. Nothing runs between them but the training of an index.
pub struct Embedded {
    node: Arc<Node>,
    last_sweep: Mutex<Instant>,
}

impl Embedded {
    /// Makes the folder if need be, and takes in what it holds.
    pub async fn open(folder: &Path, capacity: u64) -> Result<Self, Status> {
        let disk = Disk::open(folder).map_err(|error| Status::unavailable(error.to_string()))?;
        let node = Node::new(capacity, Values::Disk(disk));
        sweep::sweep(&node, Strays::Adopt).await?;
        Ok(Self { node, last_sweep: Mutex::new(Instant::now()) })
    }

    /// The bytes in use.
    pub fn bytes(&self) -> u64 {
        self.node.stats().bytes
    }

    /// The most bytes that it holds.
    pub fn capacity(&self) -> u64 {
        self.node.stats().capacity
    }

    /// Lowers the capacity, and evicts what no longer fits.
    pub async fn shrink_to(&self, capacity: u64) {
        let evicted = self.node.catalogue.lock().shrink_to(capacity);
        self.node.evict(evicted).await;
    }

    /// Takes in what other processes have stored, and evicts what is then too much.
    pub async fn sweep(&self) -> Result<(), Status> {
        *self.last_sweep.lock() = Instant::now();
        sweep::sweep(&self.node, Strays::Adopt).await
    }

    /// The entries nearest to a key.
    pub fn search(&self, query: &Query) -> Vec<Entry> {
        let Ok(Some(index)) = self.node.index_for(query) else { return Vec::new() };
        self.node.search(&index, query).matches.into_iter().filter_map(|found| found.entry).collect()
    }

    /// Fills `out` with a value, which the node checks.
    pub async fn fetch(&self, id: u64, mut out: &mut [u8]) -> Result<(), Status> {
        let other_size = || Status::not_found("the value has another size");
        let mut pieces = pin!(Arc::clone(&self.node).fetch(id)?);
        while let Some(piece) = pieces.try_next().await? {
            out.split_off_mut(..piece.data.len()).ok_or_else(other_size)?.copy_from_slice(&piece.data);
        }
        if out.is_empty() { Ok(()) } else { Err(other_size()) }
    }

    /// Stores a value. One that is larger than the capacity is left out, and gives `false`.
    pub async fn insert(&self, entry: Entry, value: &[u8]) -> Result<bool, Status> {
        let is_due = self.last_sweep.lock().elapsed() > sweep::pause(&self.node);
        if is_due {
            self.sweep().await?;
        }
        if !self.node.catalogue.lock().can_fit(&entry) {
            return Ok(false);
        }
        if let Some(mut upload) = Upload::start(&self.node, entry).await? {
            upload.write(value).await?;
            upload.finish().await?;
        }
        Ok(true)
    }
}
