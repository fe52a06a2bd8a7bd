//! The lookups of one stage, which run while the stage computes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::join_all;
use lamino_proto::memo::Query;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tonic::Status;

use super::node::RemoteNode;
use super::nodes::{FETCHING, Nodes};
use super::placement;
use crate::cache::KeyedValue;
use crate::encoder::Keys;
use crate::fit;
use crate::settings::{Reuse, Settings};

/// A stand-in for a chunk that needs at least one value from a memory node.
pub(crate) struct StandIn {
    pub(crate) terms: Vec<(Arc<KeyedValue>, f32)>,
    pub(crate) fetched: Vec<Arc<KeyedValue>>,
    _permit: OwnedSemaphorePermit,
}

/// A chunk's number, and what was found for it.
type Answer = (usize, Option<StandIn>);

/// Dropping it cancels the lookups that are still running.
pub(crate) struct Lookups<'a> {
    nodes: Option<&'a Nodes>,
    settings: Arc<Settings>,
    tau: f32,
    fetch_permits: Arc<Semaphore>,
    tasks: Mutex<JoinSet<Answer>>,
}

impl<'a> Lookups<'a> {
    pub(crate) fn new(nodes: Option<&'a Nodes>, settings: Arc<Settings>, tau: f32) -> Self {
        let fetch_permits = Arc::new(Semaphore::new(FETCHING));
        Self { nodes, settings, tau, fetch_permits, tasks: Mutex::default() }
    }

    /// Starts to look for a value of `len` numbers, unless no node is up. `held` gives the private
    /// cache's items, which may make up part of the stand-in.
    pub(crate) fn start(
        &self,
        number: usize,
        scope: &Bytes,
        keys: &Keys,
        len: usize,
        held: impl FnOnce() -> Vec<Arc<KeyedValue>>,
    ) -> bool {
        let Some(nodes) = self.nodes else { return false };
        let candidates = nodes.by_claim(scope);
        if candidates.is_empty() {
            return false;
        }
        let lookup = Lookup {
            nodes: candidates,
            settings: Arc::clone(&self.settings),
            tau: self.tau,
            fetch_permits: Arc::clone(&self.fetch_permits),
            scope: scope.clone(),
            keys: keys.clone(),
            len,
            held: held(),
        };
        self.tasks.lock().spawn_on(async move { (number, lookup.run().await) }, nodes.runtime.handle());
        true
    }

    /// All the answers that have come, waiting for the first out of `patience`. Empty when that is spent.
    pub(crate) fn answers(&mut self, patience: &mut Duration) -> Vec<Answer> {
        let Some(nodes) = self.nodes else { return Vec::new() };
        let tasks = self.tasks.get_mut();
        let started = Instant::now();
        let first = nodes.runtime.handle().block_on(async { timeout(*patience, tasks.join_next()).await });
        *patience = patience.saturating_sub(started.elapsed());
        let Ok(Some(first)) = first else { return Vec::new() };
        [first].into_iter().chain(std::iter::from_fn(|| tasks.try_join_next())).flatten().collect()
    }

    /// Rests the nodes that kept a stage waiting.
    pub(crate) fn give_up(&self) {
        for node in self.nodes.into_iter().flat_map(Nodes::awaited) {
            node.fail(&Status::deadline_exceeded("it is slower than computing"));
        }
    }
}

struct Lookup {
    nodes: Vec<Arc<RemoteNode>>,
    settings: Arc<Settings>,
    tau: f32,
    fetch_permits: Arc<Semaphore>,
    scope: Bytes,
    keys: Keys,
    len: usize,
    held: Vec<Arc<KeyedValue>>,
}

impl Lookup {
    async fn run(self) -> Option<StandIn> {
        let combining = self.settings.reuse == Reuse::Combine;
        // Some of the nearest will be in the private cache already.
        let neighbours = if combining { 2 * fit::NEIGHBOURS as u32 } else { 1 };
        let query = Query {
            scope: self.scope.clone(),
            key: self.keys.search.clone(),
            neighbours,
            either_sign: combining,
            probes: 0,
        };
        let entries = placement::search(&self.nodes, query).await.into_iter();
        let unheld = |keys: &Keys| self.held.iter().all(|item| item.keys != *keys);
        let remote: Vec<_> = entries
            .filter_map(|(node, entry)| {
                Some((self.keys.of_matching_entry(&entry).filter(unheld)?, node, entry))
            })
            .collect();

        let stored: Vec<_> =
            self.held.iter().map(|item| &item.keys).chain(remote.iter().map(|(keys, ..)| keys)).collect();
        let chosen = fit::choose(&self.settings, self.tau, &self.keys, &stored)?;
        let permit = Arc::clone(&self.fetch_permits).acquire_owned().await.ok()?;
        let item = async |index: usize| match index.checked_sub(self.held.len()) {
            None => Some(Arc::clone(&self.held[index])),
            Some(index) => {
                let (keys, node, entry) = &remote[index];
                if !node.is_up() {
                    return None;
                }
                let mut value = vec![0.0; self.len];
                node.fetch(entry, &mut value).await?;
                Some(Arc::new(KeyedValue { keys: keys.clone(), value }))
            }
        };
        let items = join_all(chosen.iter().map(|&(index, _)| item(index))).await;
        let mut terms = Vec::new();
        let mut fetched = Vec::new();
        for (item, (index, share)) in items.into_iter().zip(chosen) {
            let item = item?;
            if index >= self.held.len() {
                fetched.push(Arc::clone(&item));
            }
            terms.push((item, share));
        }
        Some(StandIn { terms, fetched, _permit: permit })
    }
}
