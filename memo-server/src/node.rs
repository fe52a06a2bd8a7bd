//! The catalogue and the values, kept in step.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;
use lamino_proto::memo::{Match, Matches, Query, StatsResponse};
use parking_lot::Mutex;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prost::Message;
use tonic::Status;

use crate::catalogue::Catalogue;
use crate::index::Index;
use crate::metrics::Metrics;
use crate::values::Values;

/// A match without its entry.
pub(crate) struct Found {
    id: u64,
    distance: f32,
    pub(crate) entry_bytes: u32,
}

pub(crate) struct Node {
    pub(crate) catalogue: Mutex<Catalogue>,
    pub(crate) values: Values,
    pub(crate) metrics: Metrics,
    pub(crate) search_seconds: Histogram,
}

impl Node {
    pub(crate) fn new(capacity: u64, values: Values) -> Arc<Self> {
        let catalogue = Mutex::new(Catalogue::new(capacity, values.overhead()));
        let search_seconds = Histogram::new(exponential_buckets(1e-5, 3.0, 12));
        Arc::new(Self { catalogue, values, metrics: Metrics::default(), search_seconds })
    }

    pub(crate) fn stats(&self) -> StatsResponse {
        let Metrics { queries, fetches, hits, bytes_served, seconds_saved, inserts, evictions, lost } =
            &self.metrics;
        StatsResponse {
            version: env!("CARGO_PKG_VERSION").into(),
            store: self.values.name().into(),
            queries: queries.get(),
            fetches: fetches.get(),
            hits: hits.get(),
            bytes_served: bytes_served.get(),
            seconds_saved: seconds_saved.get(),
            inserts: inserts.get(),
            evictions: evictions.get(),
            lost: lost.get(),
            ..self.catalogue.lock().stats()
        }
    }

    pub(crate) fn index_for(&self, query: &Query) -> Result<Option<Arc<Index>>, Status> {
        self.catalogue.lock().index_for(&query.scope, query.key.len())
    }

    pub(crate) fn find(&self, index: &Index, query: &Query) -> Vec<Found> {
        let neighbours = query.neighbours.max(1) as usize;
        let probes = (query.probes > 0).then_some(query.probes as usize);
        let mut found = index.search(&query.key, neighbours, probes);
        if query.either_sign {
            let opposite: Vec<_> = query.key.iter().map(|number| -number).collect();
            found.extend(index.search(&opposite, neighbours, probes));
            found.sort_by(|a, b| a.0.total_cmp(&b.0));
            let mut seen = HashSet::new();
            found.retain(|&(_, id)| seen.len() < neighbours && seen.insert(id));
        }
        let catalogue = self.catalogue.lock();
        let sized = |&(distance, id): &(f32, u64)| {
            Some(Found { id, distance, entry_bytes: catalogue.get(id)?.encoded_len() as u32 })
        };
        found.iter().filter_map(sized).collect()
    }

    /// Leaves out what has been evicted since it was found.
    pub(crate) fn describe(&self, found: &[Found]) -> Matches {
        let catalogue = self.catalogue.lock();
        let describe = |&Found { id, distance, .. }: &Found| {
            Some(Match { id, distance, entry: Some(catalogue.get(id)?.clone()) })
        };
        Matches { matches: found.iter().filter_map(describe).collect() }
    }

    /// Removes the values of entries that the catalogue gave up to make room.
    pub(crate) async fn evict(self: &Arc<Self>, ids: Vec<u64>) {
        self.metrics.evictions.inc_by(ids.len() as u64);
        self.discard(ids).await;
    }

    pub(crate) async fn drop_scope(self: &Arc<Self>, scope: &Bytes) -> u64 {
        let ids = self.catalogue.lock().remove_where(|_, entry, _| entry.scope == scope);
        let count = ids.len() as u64;
        self.discard(ids).await;
        count
    }

    pub(crate) async fn lose(self: &Arc<Self>, id: u64, why: Status) -> Status {
        let ids = Vec::from_iter(self.catalogue.lock().remove(id));
        self.metrics.lost.inc_by(ids.len() as u64);
        self.discard(ids).await;
        why
    }

    /// Removes the values of busy ids. It starts at once, and finishes even if the caller goes away.
    pub(crate) fn discard(self: &Arc<Self>, ids: Vec<u64>) -> impl Future<Output = ()> + use<> {
        let node = Arc::clone(self);
        let task = (!ids.is_empty()).then(|| {
            tokio::spawn(async move {
                // What an absent store keeps is swept up later.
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
}
