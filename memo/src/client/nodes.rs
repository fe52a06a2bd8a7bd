//! The memory nodes of a run, and the queue of values on their way to them.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use lamino_compute_worker::archive::{Backend, Entry, Name};
use lamino_fourier::Geometry;
use lamino_proto::Error;
use lamino_proto::memo::{self as proto, StatsResponse};
use lamino_proto::transport::{NetworkRuntime, describe};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use xxhash_rust::xxh3::xxh3_64;

use super::node::{NodeCredentials, RemoteNode, Warn};
use crate::cache::KeyedValue;
use crate::encoder::Keys;
use crate::{archive, fit};

// Values travel as they lie in memory.
const _: () = assert!(cfg!(target_endian = "little"));

/// Inserts wait in a queue of this many KiB. One that does not fit is dropped; a single larger
/// value may have the queue to itself.
const QUEUE_KIB: u32 = 256 << 10;

/// Chunks whose fetched values may be held at once.
pub(super) const FETCHING: usize = 8;

/// Inserts on the wire at once.
const SENDING: usize = 4;

/// How long the end of a run waits for the queue to empty.
const FLUSH: Duration = Duration::from_secs(2);

/// The memory nodes of a run. Each scope belongs to one, by rendezvous hashing. Clones share their connections.
#[derive(Clone)]
pub struct Nodes {
    nodes: Arc<Mutex<Vec<Arc<RemoteNode>>>>,
    credentials: NodeCredentials,
    warn: Warn,
    queue: Arc<Semaphore>,
    sending: Arc<Semaphore>,
    pub(super) runtime: Arc<NetworkRuntime>,
}

pub fn status(address: &str, credentials: &NodeCredentials) -> Result<StatsResponse, Error> {
    NetworkRuntime::new(1)?.handle().block_on(async {
        let answer = RemoteNode::new(address, credentials, Arc::new(drop))?.stats().await;
        answer.map_err(|status| Error(format!("memory node {address}: {}", describe(&status))))
    })
}

impl Nodes {
    /// Fails only for an address or certificate that could never work. A node that does not answer
    /// gets one call of `warn`, and is used as soon as it does.
    pub fn connect(
        addresses: &[String],
        credentials: &NodeCredentials,
        warn: impl Fn(String) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let runtime = NetworkRuntime::new(2)?;
        let warn: Warn = Arc::new(warn);
        let nodes = runtime.handle().block_on(async {
            let nodes =
                addresses.iter().map(|address| RemoteNode::new(address, credentials, Arc::clone(&warn)));
            let nodes = nodes.collect::<Result<Vec<_>, _>>()?;
            join_all(nodes.iter().map(async |node| node.stats().await.map_err(|status| node.fail(&status))))
                .await;
            Ok::<_, Error>(nodes)
        })?;
        Ok(Self {
            nodes: Arc::new(Mutex::new(nodes)),
            credentials: credentials.clone(),
            warn,
            queue: Arc::new(Semaphore::new(QUEUE_KIB as usize)),
            sending: Arc::new(Semaphore::new(SENDING)),
            runtime: Arc::new(runtime),
        })
    }

    /// The most memory that values on their way to and from the nodes can take.
    pub fn bytes(geometry: &Geometry) -> f64 {
        let planes = lamino_fourier::bytes(geometry.planes_dim());
        let chunk = planes / geometry.planes_dim()[1] as f64;
        chunk.max(1024.0 * f64::from(QUEUE_KIB)) + (FETCHING * fit::NEIGHBOURS) as f64 * chunk
    }

    /// Keeps the nodes that are still listed, and starts to use the new ones.
    pub fn relist(&self, addresses: &[String]) {
        let _inside_runtime = self.runtime.handle().enter();
        let mut nodes = self.nodes.lock();
        let node = |address: &String| {
            let known = nodes.iter().find(|node| node.address == *address).cloned();
            known.or_else(|| RemoteNode::new(address, &self.credentials, Arc::clone(&self.warn)).ok())
        };
        *nodes = addresses.iter().filter_map(node).collect();
    }

    pub(super) fn owner(&self, scope: &[u8]) -> Option<Arc<RemoteNode>> {
        let nodes = self.nodes.lock();
        nodes.iter().filter(|node| node.is_up()).max_by_key(|node| claim(&node.address, scope)).cloned()
    }

    /// A place in the queue for a value of `len` numbers, if there is one and a node to take it.
    pub(crate) fn insert_permit(&self, scope: Bytes, len: usize) -> Option<InsertPermit<'_>> {
        let size = (len * size_of::<f32>()).div_ceil(1024).min(QUEUE_KIB as usize) as u32;
        let node = self.owner(&scope)?;
        let queued = Arc::clone(&self.queue).try_acquire_many_owned(size).ok()?;
        Some(InsertPermit { nodes: self, node, scope, queued })
    }

    /// Fetches the value that has exactly these keys.
    pub(crate) fn recall(&self, scope: Bytes, keys: &Keys, out: &mut [f32]) -> bool {
        let entry =
            proto::Entry { scope, key: keys.search.clone(), note: keys.note(), ..proto::Entry::default() };
        self.owner(&entry.scope)
            .and_then(|node| self.runtime.handle().block_on(node.fetch(&entry, out)))
            .is_some()
    }

    pub(crate) fn flush(&self) {
        if self.nodes.lock().iter().any(|node| node.is_up()) {
            self.runtime.handle().block_on(async {
                drop(tokio::time::timeout(FLUSH, self.queue.acquire_many(QUEUE_KIB)).await)
            });
        }
    }
}

impl Backend for Nodes {
    fn capacity(&self) -> u64 {
        // Nodes get equal shares, so the smallest fills first.
        let nodes = self.nodes.lock();
        let smallest =
            nodes.iter().map(|node| node.capacity.load(Ordering::Relaxed)).min().unwrap_or(u64::MAX);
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

/// The node with the highest claim owns a scope, so a node that comes or goes moves only its own share.
fn claim(address: &str, scope: &[u8]) -> u64 {
    xxh3_64(&[scope, address.as_bytes()].concat())
}

pub(crate) struct InsertPermit<'a> {
    nodes: &'a Nodes,
    node: Arc<RemoteNode>,
    scope: Bytes,
    queued: OwnedSemaphorePermit,
}

impl InsertPermit<'_> {
    /// Returns at once. The value is shared with the private cache, not copied.
    pub(crate) fn send(self, item: Arc<KeyedValue>) {
        struct Shared(Arc<KeyedValue>);
        impl AsRef<[u8]> for Shared {
            fn as_ref(&self) -> &[u8] {
                bytemuck::cast_slice(&self.0.value)
            }
        }
        let Self { nodes, node, scope, queued } = self;
        let sending = Arc::clone(&nodes.sending);
        nodes.runtime.handle().spawn(async move {
            let _queued = queued;
            let _sending = sending.acquire().await;
            if node.is_up() {
                let key = item.keys.search.clone();
                let note = item.keys.note();
                let value = Bytes::from_owner(Shared(item));
                node.insert(proto::Entry::describing(scope, key, note, &value), value).await;
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_node_takes_a_fair_share_and_moves_nothing_else() {
        let addresses = ["a:1", "a:2", "b:1", "b:2"];
        let owner = |count, scope: u32| {
            (0..count).max_by_key(|&i| claim(addresses[i], &scope.to_le_bytes())).unwrap()
        };
        let moved: Vec<_> = (0..4000).filter(|&scope| owner(3, scope) != owner(4, scope)).collect();
        assert!(moved.iter().all(|&scope| owner(4, scope) == 3));
        // A quarter, within four standard deviations.
        assert!(moved.len().abs_diff(1000) < 110, "{}", moved.len());
    }
}
