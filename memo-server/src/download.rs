//! A value on its way out.

use std::sync::Arc;

use bytes::Bytes;
use lamino_proto::memo::{Entry, MAX_PIECE, Piece};
use tonic::Status;
use tracing::warn;
use xxhash_rust::xxh3::Xxh3;

use crate::node::Node;

/// It reads a piece at a time, so that a slow client keeps no evicted value alive.
pub(crate) struct Download {
    node: Arc<Node>,
    id: u64,
    size: usize,
    promised: u64,
    checksum: Xxh3,
    /// It goes with the first piece.
    entry: Option<Entry>,
    sent: usize,
}

impl Download {
    pub(crate) fn start(node: &Arc<Node>, id: u64) -> Result<Self, Status> {
        node.metrics.fetches.inc();
        let entry = node.catalogue.lock().touch(id).ok_or_else(|| Status::not_found("no such entry"))?;
        node.metrics.hits.inc();
        Ok(Self {
            node: Arc::clone(node),
            id,
            size: entry.size as usize,
            promised: entry.checksum,
            checksum: entry.start_checksum(),
            entry: Some(entry),
            sent: 0,
        })
    }

    /// The bytes of the stored piece that the next one is taken from, if there is a next one.
    pub(crate) fn stored_len_of_next(&self) -> Option<usize> {
        let start = self.sent - self.sent % MAX_PIECE;
        (self.entry.is_some() || self.sent < self.size).then(|| MAX_PIECE.min(self.size - start))
    }

    /// A piece of at `most` so many bytes. The last one is given only if the value is sound.
    pub(crate) async fn next(&mut self, most: usize) -> Result<Piece, Status> {
        let stored = self.read_stored().await?;
        let rest = &stored[self.sent % MAX_PIECE..];
        // A slice would keep all of the stored piece in memory.
        let data = if stored.len() <= most {
            stored.slice_ref(rest)
        } else {
            Bytes::copy_from_slice(&rest[..most.min(rest.len())])
        };
        self.checksum.update(&data);
        self.sent += data.len();
        if self.sent == self.size && self.checksum.digest() != self.promised {
            return Err(self.damaged().await);
        }
        self.node.metrics.bytes_served.inc_by(data.len() as u64);
        Ok(Piece { entry: self.entry.take(), data })
    }

    async fn read_stored(&self) -> Result<Bytes, Status> {
        if self.size == 0 {
            return Ok(Bytes::new());
        }
        match self.node.values.get(self.id, self.sent / MAX_PIECE).await? {
            Some(stored) if Some(stored.len()) == self.stored_len_of_next() => Ok(stored),
            Some(_) => Err(self.damaged().await),
            None => Err(self.node.lose(self.id, Status::not_found("the value has gone")).await),
        }
    }

    async fn damaged(&self) -> Status {
        warn!(id = self.id, "a stored value is damaged");
        self.node.lose(self.id, Status::data_loss("the stored value is damaged")).await
    }
}
