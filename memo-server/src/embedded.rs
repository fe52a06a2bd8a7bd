//! The node inside another process, with its values in a folder and no network.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use lamino_proto::memo::{Entry, Query};
use parking_lot::Mutex;
use tonic::Status;

use crate::census::Unlisted;
use crate::download::Download;
use crate::node::Node;
use crate::sweep::{self, Strays};
use crate::upload::Upload;
use crate::values::{Disk, Values};

/// The memory that is kept for the keys of entries that come while the node is open.
const TABLE_GROWTH: u64 = 2 << 20;

/// Its calls need a runtime with several threads. Nothing runs between them but the training of an index.
pub struct Embedded {
    node: Arc<Node>,
    most_table_bytes: u64,
    /// When it was, and what it left out.
    last_sweep: Mutex<(Instant, Unlisted)>,
}

impl Embedded {
    /// Makes the folder if need be. It lists as many of the most recently used entries as fit in `most_table_bytes`.
    pub async fn open(folder: &Path, capacity: u64, most_table_bytes: u64) -> Result<Self, Status> {
        let disk = Disk::open(folder).map_err(|error| Status::unavailable(error.to_string()))?;
        let node = Node::new(capacity, Values::Disk(disk));
        let strays = Strays::Adopt(most_table_bytes.saturating_sub(TABLE_GROWTH));
        let unlisted = sweep::sweep(&node, strays).await?;
        let most_table_bytes = node.catalogue.lock().table_bytes + TABLE_GROWTH;
        Ok(Self { node, most_table_bytes, last_sweep: Mutex::new((Instant::now(), unlisted)) })
    }

    /// The memory that its keys take.
    pub fn table_bytes(&self) -> u64 {
        self.most_table_bytes
    }

    pub fn bytes(&self) -> u64 {
        self.node.stats().bytes.saturating_add(self.last_sweep.lock().1.bytes)
    }

    pub fn capacity(&self) -> u64 {
        self.node.stats().capacity
    }

    /// Lowers the capacity, and evicts what no longer fits.
    pub async fn shrink_to(&self, capacity: u64) -> Result<(), Status> {
        let evicted = self.node.catalogue.lock().shrink_to(capacity);
        self.node.evict(evicted).await;
        if self.bytes() > self.capacity() { self.sweep().await } else { Ok(()) }
    }

    /// Takes in what other processes have stored, and evicts what is then too much.
    pub async fn sweep(&self) -> Result<(), Status> {
        self.last_sweep.lock().0 = Instant::now();
        let unlisted = sweep::sweep(&self.node, Strays::Adopt(self.most_table_bytes)).await?;
        self.last_sweep.lock().1 = unlisted;
        Ok(())
    }

    pub fn search(&self, query: &Query) -> Vec<Entry> {
        let Ok(Some(index)) = self.node.index_for(query) else { return Vec::new() };
        let nearest = self.node.describe(&self.node.find(&index, query));
        nearest.matches.into_iter().filter_map(|found| found.entry).collect()
    }

    /// Fills `out` with a value, which the node checks.
    pub async fn fetch(&self, id: u64, mut out: &mut [u8]) -> Result<(), Status> {
        let other_size = || Status::not_found("the value has another size");
        let mut download = Download::start(&self.node, id)?;
        while let Some(len) = download.stored_len_of_next() {
            let piece = download.next(len).await?;
            out.split_off_mut(..piece.data.len()).ok_or_else(other_size)?.copy_from_slice(&piece.data);
        }
        if out.is_empty() { Ok(()) } else { Err(other_size()) }
    }

    /// Stores a value. One that is larger than the capacity is left out, and gives `false`.
    pub async fn insert(&self, entry: Entry, value: &[u8]) -> Result<bool, Status> {
        let (swept, unlisted) = *self.last_sweep.lock();
        if swept.elapsed() > sweep::pause(self.node.stats().entries + unlisted.values) {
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
