//! The catalogue and the values, kept in step.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::Stream;
use lamino_proto::memo::{Entry, MAX_PIECE, Match, Matches, Piece, Query, StatsResponse};
use parking_lot::Mutex;
use tonic::{Code, Status};
use tracing::{info, warn};
use xxhash_rust::xxh3::Xxh3;

use crate::catalogue::Catalogue;
use crate::index::Index;
use crate::metrics::Metrics;
use crate::values::{Redis, Values};

pub(crate) struct Node {
    catalogue: Mutex<Catalogue>,
    values: Values,
    pub(crate) metrics: Metrics,
}

impl Node {
    /// A node that serves whatever its store already holds.
    pub(crate) async fn start(capacity: u64, values: Values) -> Result<Arc<Self>, Status> {
        let node = Arc::new(Self {
            catalogue: Mutex::new(Catalogue::new(capacity)),
            values,
            metrics: Metrics::new(),
        });
        if let Values::Redis(redis) = &node.values {
            for entry in redis.entries(&redis.ids().await?).await? {
                // What no longer fits is left as a stray, for the first sweep.
                let id = entry.id();
                let reserved = node.catalogue.lock().reserve(id, &entry);
                if let Ok(Some(evicted)) = reserved {
                    node.catalogue.lock().commit(id, &entry)?;
                    node.discard(evicted).await;
                }
            }
            info!(entries = node.stats().entries, "rebuilt the index from Redis");
            tokio::spawn(Arc::clone(&node).keep_sweeping());
        }
        Ok(node)
    }

    pub(crate) fn stats(&self) -> StatsResponse {
        let Metrics { queries, fetches, inserts, evictions, lost, .. } = &self.metrics;
        StatsResponse {
            version: env!("CARGO_PKG_VERSION").into(),
            store: self.values.name().into(),
            queries: queries.get(),
            fetches: fetches.get(),
            inserts: inserts.get(),
            evictions: evictions.get(),
            lost: lost.get(),
            ..self.catalogue.lock().stats()
        }
    }

    pub(crate) fn index_for(&self, query: &Query) -> Result<Option<Arc<Index>>, Status> {
        self.catalogue.lock().index_for(&query.scope, query.key.len())
    }

    pub(crate) fn search(&self, index: &Index, query: &Query) -> Matches {
        let neighbours = query.neighbours.max(1) as usize;
        let probes = (query.probes > 0).then_some(query.probes as usize);
        let mut found = index.search(&query.key, neighbours, probes);
        if query.either_sign {
            found.extend(index.search(
                &query.key.iter().map(|number| -number).collect::<Vec<_>>(),
                neighbours,
                probes,
            ));
            found.sort_by(|a, b| a.0.total_cmp(&b.0));
            let mut seen = HashSet::new();
            found.retain(|&(_, id)| seen.len() < neighbours && seen.insert(id));
        }
        let catalogue = self.catalogue.lock();
        let describe = |(distance, id)| Some(Match { id, distance, entry: Some(catalogue.get(id)?.clone()) });
        Matches { matches: found.into_iter().filter_map(describe).collect() }
    }

    /// Reads a piece at a time, so that a slow client keeps no evicted value alive.
    pub(crate) fn fetch(
        self: Arc<Self>,
        id: u64,
    ) -> Result<impl Stream<Item = Result<Piece, Status>>, Status> {
        self.metrics.fetches.inc();
        let entry = self.catalogue.lock().touch(id).ok_or_else(|| Status::not_found("no such entry"))?;
        let pieces = entry.size.div_ceil(MAX_PIECE as u64).max(1) as usize;
        let start = (self, entry.start_checksum(), entry, 0);
        Ok(futures_util::stream::try_unfold(start, move |(node, mut checksum, entry, number)| async move {
            if number == pieces {
                return Ok(None);
            }
            let data = if entry.size == 0 { Some(Bytes::new()) } else { node.values.get(id, number).await? };
            let Some(data) = data else {
                return Err(node.lose(id, Status::not_found("the value has gone")).await);
            };
            checksum.update(&data);
            if number + 1 == pieces && checksum.digest() != entry.checksum {
                warn!(id, "a stored value is damaged");
                return Err(node.lose(id, Status::data_loss("the stored value is damaged")).await);
            }
            Ok(Some((
                Piece { entry: (number == 0).then(|| entry.clone()), data },
                (node, checksum, entry, number + 1),
            )))
        }))
    }

    /// Starts to store an entry. `None` if it is here already.
    pub(crate) async fn upload(self: &Arc<Self>, entry: Entry) -> Result<Option<Upload>, Status> {
        let id = entry.id();
        let Some(evicted) = self.catalogue.lock().reserve(id, &entry)? else {
            return Ok(None);
        };
        let checksum = entry.start_checksum();
        let upload = Upload {
            node: Arc::clone(self),
            id,
            entry,
            checksum,
            buffer: Vec::new(),
            pieces: 0,
            committed: false,
        };
        self.metrics.evictions.inc_by(evicted.len() as u64);
        self.discard(evicted).await;
        Ok(Some(upload))
    }

    pub(crate) async fn drop_scope(self: &Arc<Self>, scope: &Bytes) -> u64 {
        let ids = self.catalogue.lock().remove_where(|_, entry, _| entry.scope == scope);
        let count = ids.len() as u64;
        self.discard(ids).await;
        count
    }

    async fn lose(self: &Arc<Self>, id: u64, why: Status) -> Status {
        let ids = Vec::from_iter(self.catalogue.lock().remove(id));
        self.metrics.lost.inc_by(ids.len() as u64);
        self.discard(ids).await;
        why
    }

    /// Removes the values of busy ids. It starts at once, and finishes even if the caller goes away.
    fn discard(self: &Arc<Self>, ids: Vec<u64>) -> impl Future<Output = ()> + use<> {
        let node = Arc::clone(self);
        let task = (!ids.is_empty()).then(|| {
            tokio::spawn(async move {
                // What an absent Redis keeps is swept up later.
                let _ = node.values.remove(&ids).await;
                ids.iter().for_each(|&id| node.catalogue.lock().release(id));
            })
        });
        async {
            if let Some(task) = task {
                let _ = task.await;
            }
        }
    }

    async fn keep_sweeping(self: Arc<Self>) {
        let Values::Redis(redis) = &self.values else { return };
        let mut was_up = true;
        loop {
            let started = Instant::now();
            let outcome = self.sweep(redis, started).await;
            match &outcome {
                Err(error) if was_up => warn!("{}", error.message()),
                Ok(()) if !was_up => info!("Redis is back"),
                _ => {}
            }
            was_up = outcome.is_ok();
            // A large store is swept less often, so that sweeping takes at most 2 % of the time.
            let pause = if was_up { 50 * started.elapsed() } else { Duration::ZERO };
            tokio::time::sleep(pause.max(Duration::from_secs(1))).await;
        }
    }

    /// Forgets entries that Redis evicted, and removes values that no entry owns.
    async fn sweep(self: &Arc<Self>, redis: &Redis, started: Instant) -> Result<(), Status> {
        let held: HashSet<_> = redis.ids().await?.into_iter().collect();
        let mut doomed =
            self.catalogue.lock().remove_where(|id, _, born| born < started && !held.contains(&id));
        self.metrics.lost.inc_by(doomed.len() as u64);
        doomed.extend(held.into_iter().filter(|&id| self.catalogue.lock().claim_stray(id)));
        self.discard(doomed).await;
        Ok(())
    }
}

/// A value on its way in. Dropping it before the end removes what has arrived.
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
    /// Stores full pieces, however the client cut them.
    pub(crate) async fn write(&mut self, mut data: &[u8]) -> Result<(), Status> {
        self.checksum.update(data);
        while !data.is_empty() {
            let full = (self.entry.size as usize - self.pieces * MAX_PIECE).min(MAX_PIECE);
            self.buffer.reserve_exact(full - self.buffer.len());
            let (now, later) = data.split_at(data.len().min(full - self.buffer.len()));
            self.buffer.extend_from_slice(now);
            data = later;
            if self.buffer.len() == full {
                let stored =
                    self.node.values.put(self.id, self.pieces, std::mem::take(&mut self.buffer).into()).await;
                self.make_room_after(stored).await?;
                self.pieces += 1;
            }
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

    /// A Redis smaller than the capacity would otherwise keep its first entries for ever.
    async fn make_room_after(&self, outcome: Result<(), Status>) -> Result<(), Status> {
        if outcome.as_ref().is_err_and(|status| status.code() == Code::ResourceExhausted) {
            let ids = Vec::from_iter(self.node.catalogue.lock().evict());
            self.node.metrics.evictions.inc_by(ids.len() as u64);
            self.node.discard(ids).await;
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
