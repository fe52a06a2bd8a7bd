//! The client of the memory nodes.

mod backend;
mod coalesce;
mod lookups;
mod node;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use lamino_fourier::Geometry;
use lamino_proto::access::Token;
use lamino_proto::memo::{Entry, StatsResponse};
use lamino_proto::transport::{NetworkRuntime, describe};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use xxhash_rust::xxh3::xxh3_64;

use crate::cache::KeyedValue;
use crate::encoder::Keys;
use crate::{Error, lock};
pub(crate) use lookups::{Lookups, StandIn};
use node::RemoteNode;

// Values travel as they lie in memory.
const _: () = assert!(cfg!(target_endian = "little"));

/// Inserts wait in a queue of this many KiB. One that does not fit is dropped; a single larger
/// value may have the queue to itself.
const QUEUE_KIB: u32 = 256 << 10;

/// Inserts on the wire at once.
const SENDING: usize = 4;

/// How long the end of a run waits for the queue to empty.
const FLUSH: Duration = Duration::from_secs(2);

type Warn = Arc<dyn Fn(String) + Send + Sync>;

/// What a client shows to a memory node, and what it trusts.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct NodeCredentials {
    /// Sent with every request. With none, nodes on this host are shown the user's own.
    pub token: Token,
    /// The PEM certificate that signed the nodes' own. With it, every connection uses TLS.
    pub authority: Option<Vec<u8>>,
}

/// The memory nodes of a run. Each scope belongs to one, by rendezvous hashing. Clones share their connections.
#[derive(Clone)]
pub struct Nodes {
    nodes: Arc<Mutex<Vec<Arc<RemoteNode>>>>,
    credentials: NodeCredentials,
    warn: Warn,
    queue: Arc<Semaphore>,
    sending: Arc<Semaphore>,
    runtime: Arc<NetworkRuntime>,
}

/// Asks one memory node how it is.
pub fn status(address: &str, credentials: &NodeCredentials) -> Result<StatsResponse, Error> {
    NetworkRuntime::new(1).map_err(Error)?.handle().block_on(async {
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
        let runtime = NetworkRuntime::new(2).map_err(Error)?;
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
        chunk.max(1024.0 * f64::from(QUEUE_KIB)) + (lookups::FETCHING * crate::fit::NEIGHBOURS) as f64 * chunk
    }

    /// Keeps the nodes that are still listed, and starts to use the new ones.
    #[doc(hidden)]
    pub fn relist(&self, addresses: &[String]) {
        let _inside_runtime = self.runtime.handle().enter();
        let mut nodes = lock(&self.nodes);
        let node = |address: &String| {
            let known = nodes.iter().find(|node| node.address == *address).cloned();
            known.or_else(|| RemoteNode::new(address, &self.credentials, Arc::clone(&self.warn)).ok())
        };
        *nodes = addresses.iter().filter_map(node).collect();
    }

    fn owner(&self, scope: &[u8]) -> Option<Arc<RemoteNode>> {
        lock(&self.nodes)
            .iter()
            .filter(|node| node.is_up())
            .max_by_key(|node| claim(&node.address, scope))
            .cloned()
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
        let entry = Entry { scope, key: keys.search.clone(), note: keys.note(), ..Entry::default() };
        self.owner(&entry.scope)
            .and_then(|node| self.runtime.handle().block_on(node.fetch(&entry, out)))
            .is_some()
    }

    pub(crate) fn flush(&self) {
        if lock(&self.nodes).iter().any(|node| node.is_up()) {
            self.runtime.handle().block_on(async {
                drop(tokio::time::timeout(FLUSH, self.queue.acquire_many(QUEUE_KIB)).await)
            });
        }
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
                node.insert(Entry::describing(scope, key, note, &value), value).await;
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
