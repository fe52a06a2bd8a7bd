//! The memory nodes behind an archive.

use bytes::Bytes;
use futures_util::future::join_all;
use lamino_compute_worker::archive::{Backend, Entry, Name};

use super::Nodes;
use crate::{archive, lock};

impl Backend for Nodes {
    fn capacity(&self) -> u64 {
        // Nodes get equal shares, so the smallest fills first.
        let nodes = lock(&self.nodes);
        let smallest = nodes.iter().map(|node| node.capacity()).min().unwrap_or(u64::MAX);
        smallest.saturating_mul(nodes.len().max(1) as u64)
    }

    fn search(&self, scope: Name, keys: &[Vec<f32>]) -> Vec<Vec<Entry>> {
        let Some(node) = self.owner(&archive::scope(scope)) else { return vec![Vec::new(); keys.len()] };
        let searches = join_all(keys.iter().map(|key| node.search(archive::query(scope, key))));
        let answers = self.runtime.handle().block_on(searches);
        answers.into_iter().map(|entries| archive::found(scope, entries)).collect()
    }

    fn fetch(&self, entry: &Entry, out: &mut [u8]) -> bool {
        let wanted = archive::wanted(entry);
        let Some(node) = self.owner(&wanted.scope) else { return false };
        self.runtime.handle().block_on(node.fetch_bytes(&wanted, out)).is_some()
    }

    fn insert(&self, entry: &Entry, value: &[u8]) -> bool {
        let Some(node) = self.owner(&archive::scope(entry.scope)) else { return false };
        let insert = node.insert(archive::describing(entry, value), Bytes::copy_from_slice(value));
        self.runtime.handle().block_on(insert)
    }
}
