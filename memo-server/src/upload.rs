//! A value on its way in.

use std::sync::Arc;

use lamino_proto::memo::{Entry, MAX_PIECE};
use tonic::{Code, Status};
use xxhash_rust::xxh3::Xxh3;

use crate::node::Node;

/// Dropping it before the end removes what has arrived.
pub(crate) struct Upload {
    node: Arc<Node>,
    id: u64,
    entry: Entry,
    checksum: Xxh3,
    buffer: Vec<u8>,
    pieces: usize,
    committed: bool,
}

impl Upload {
    /// `None` if the entry is here already.
    pub(crate) async fn start(node: &Arc<Node>, entry: Entry) -> Result<Option<Self>, Status> {
        let id = entry.id();
        let Some(evicted) = node.catalogue.lock().reserve(id, &entry)? else {
            return Ok(None);
        };
        let checksum = entry.start_checksum();
        let upload = Self {
            node: Arc::clone(node),
            id,
            entry,
            checksum,
            buffer: Vec::new(),
            pieces: 0,
            committed: false,
        };
        node.evict(evicted).await;
        upload.make_room_after(node.values.begin(id, &upload.entry)).await?;
        Ok(Some(upload))
    }

    pub(crate) async fn write(&mut self, data: &[u8]) -> Result<(), Status> {
        self.checksum.update(data);
        if self.node.values.needs_full_pieces() {
            return self.write_full_pieces(data).await;
        }
        self.make_room_after(self.node.values.put(self.id, self.pieces, data).await).await
    }

    async fn write_full_pieces(&mut self, mut data: &[u8]) -> Result<(), Status> {
        while !data.is_empty() {
            let full = (self.entry.size as usize - self.pieces * MAX_PIECE).min(MAX_PIECE);
            let (now, later) = data.split_at(data.len().min(full - self.buffer.len()));
            data = later;
            if now.len() < full {
                self.buffer.reserve_exact(full - self.buffer.len());
                self.buffer.extend_from_slice(now);
                if self.buffer.len() < full {
                    break;
                }
            }
            let piece = if self.buffer.is_empty() { now } else { &self.buffer };
            let stored = self.node.values.put(self.id, self.pieces, piece).await;
            self.make_room_after(stored).await?;
            self.buffer.clear();
            self.pieces += 1;
        }
        Ok(())
    }

    pub(crate) async fn finish(mut self) -> Result<(), Status> {
        if self.checksum.digest() != self.entry.checksum {
            return Err(Status::data_loss("the value does not match its checksum"));
        }
        self.make_room_after(self.node.values.seal(self.id, &self.entry).await).await?;
        self.node.catalogue.lock().commit(self.id, &self.entry)?;
        self.committed = true;
        self.node.metrics.inserts.inc();
        Ok(())
    }

    /// A store smaller than the capacity would otherwise keep its first entries for ever.
    async fn make_room_after(&self, outcome: Result<(), Status>) -> Result<(), Status> {
        if outcome.as_ref().is_err_and(|status| status.code() == Code::ResourceExhausted) {
            let oldest = Vec::from_iter(self.node.catalogue.lock().evict());
            self.node.evict(oldest).await;
        }
        outcome
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if !self.committed {
            self.node.catalogue.lock().cancel(&self.entry);
            drop(self.node.discard(vec![self.id]));
        }
    }
}
