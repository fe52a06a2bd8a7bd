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

use super::node::{NodeCredentials, RemoteNode, Warn};
use super::placement;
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

/// An archive's values up to this size are receipts and keys. They are sent at once, since a search may follow.
const SMALL_VALUE: usize = 16 << 10;

/// How long the end of a run waits for the queue to empty.
const FLUSH: Duration = Duration::from_secs(2);

/// The memory nodes of a run. Clones share their connections.
#[derive(Clone)]
pub struct Nodes {
    nodes: Arc<Mutex<Vec<Arc<RemoteNode>>>>,
    credentials: NodeCredentials,
    warn: Warn,
    queue: Arc<Semaphore>,
    /// In bytes. An archive's values wait for a place, and are never dropped.
    archive_queue: Arc<Semaphore>,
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
    /// So much of an archive's arrays travels while the run goes on.
    pub const ARCHIVE_QUEUE_BYTES: u32 = 64 << 20;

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
            archive_queue: Arc::new(Semaphore::new(Self::ARCHIVE_QUEUE_BYTES as usize)),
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

    pub(super) fn by_claim(&self, scope: &[u8]) -> Vec<Arc<RemoteNode>> {
        placement::by_claim(&self.nodes.lock(), scope)
    }

    /// The node that gets the scope's new values.
    fn owner(&self, scope: &[u8]) -> Option<Arc<RemoteNode>> {
        self.by_claim(scope).into_iter().next()
    }

    /// Those from which a search or a fetch still waits for its answer.
    pub(super) fn awaited(&self) -> Vec<Arc<RemoteNode>> {
        self.nodes.lock().iter().filter(|node| node.is_awaited()).cloned().collect()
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
        self.by_claim(&entry.scope)
            .iter()
            .any(|node| self.runtime.handle().block_on(node.fetch(&entry, out)).is_some())
    }

    /// Returns whether any value was still on its way. Each has a time limit, and a node that misses it gets no more.
    fn flush_archive(&self) -> bool {
        let was_busy = self.archive_queue.available_permits() < Self::ARCHIVE_QUEUE_BYTES as usize;
        if was_busy {
            drop(self.runtime.handle().block_on(self.archive_queue.acquire_many(Self::ARCHIVE_QUEUE_BYTES)));
        }
        was_busy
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
        let nodes = self.by_claim(&archive::scope(scope));
        let searches = join_all(keys.iter().map(|key| placement::search(&nodes, archive::query(scope, key))));
        let entries =
            |found: Vec<_>| archive::found(scope, found.into_iter().map(|(_, entry)| entry).collect());
        self.runtime.handle().block_on(searches).into_iter().map(entries).collect()
    }

    fn fetch(&self, entry: &Entry, out: &mut [u8]) -> bool {
        let wanted = archive::wanted(entry);
        let mut ask_each = || {
            let nodes = self.by_claim(&wanted.scope);
            nodes.iter().any(|node| self.runtime.handle().block_on(node.fetch_bytes(&wanted, out)).is_some())
        };
        ask_each() || self.flush_archive() && ask_each()
    }

    fn insert(&self, entry: &Entry, value: &[u8]) -> bool {
        let Some(node) = self.owner(&archive::scope(entry.scope)) else { return false };
        let runtime = self.runtime.handle();
        let described = archive::describing(entry, value);
        if value.len() <= SMALL_VALUE {
            return runtime.block_on(node.insert(described, Bytes::copy_from_slice(value)));
        }
        let size = value.len().min(Self::ARCHIVE_QUEUE_BYTES as usize) as u32;
        let queued = runtime.block_on(Arc::clone(&self.archive_queue).acquire_many_owned(size));
        let value = Bytes::copy_from_slice(value);
        let sending = Arc::clone(&self.sending);
        let is_up = node.is_up();
        runtime.spawn(async move {
            let _queued = queued;
            let _sending = sending.acquire().await;
            if node.is_up() {
                node.insert(described, value).await;
            }
        });
        is_up
    }

    /// Each node gets the credit for its share of what was fetched.
    fn finish(&self, seconds_saved: f64) {
        self.flush_archive();
        let nodes = self.nodes.lock().clone();
        let fetched: Vec<_> =
            nodes.iter().map(|node| node.bytes_fetched.swap(0, Ordering::Relaxed) as f64).collect();
        let seconds_per_byte = seconds_saved.max(0.0) / fetched.iter().sum::<f64>();
        let served = nodes.iter().zip(fetched).filter(|(node, bytes)| node.is_up() && *bytes > 0.0);
        self.runtime
            .handle()
            .block_on(join_all(served.map(|(node, bytes)| node.credit(seconds_per_byte * bytes))));
    }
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
