//! Queries are answered as they arrive. Their matches get their entries only when the reply has its memory.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::response::Response;
use lamino_proto::memo::{MAX_BATCH, MAX_KEY, MAX_NEIGHBOURS, MAX_NOTE, MAX_SCOPE, Query, SearchResponse};
use rayon::prelude::*;
use tonic::Status;

use super::limits::{check_count, check_key};
use crate::index::Index;
use crate::node::{Found, Node};
use crate::peers::Peer;
use crate::wire::{Incoming, Outgoing, SMALL_MESSAGE, reply};

/// The field of a `SearchRequest`.
const QUERY: u64 = 1;

/// A group that scans at most this many numbers is done sooner than it could be handed to a thread.
const INLINE_WORK: usize = 1 << 20;

/// What gRPC libraries accept unless they are told otherwise.
const MAX_REPLY: usize = 4 << 20;

/// The most bytes that a match takes beside its entry, and a list beside its matches.
const MATCH_FRAMING: usize = 20;
const LIST_FRAMING: usize = 4;

/// The header that counts the matches left out, if there are any.
const OMITTED: &str = "lamino-omitted-matches";

// Each query keeps its nearest match. A match's other fields and its framing take under 100 bytes.
const _: () = assert!(MAX_BATCH * (MAX_SCOPE + 4 * MAX_KEY + MAX_NOTE + 100) <= MAX_REPLY);

#[derive(Default)]
struct Batch {
    waiting: Vec<(Option<Arc<Index>>, Query)>,
    waiting_bytes: usize,
    found: Vec<Vec<Found>>,
    searching: Duration,
}

impl Batch {
    async fn add(&mut self, node: &Arc<Node>, query: Query) -> Result<(), Status> {
        check_key(&query.scope, &query.key)?;
        check_count("neighbours", query.neighbours as usize, 0..=MAX_NEIGHBOURS as usize)?;
        self.waiting_bytes += size_of_val(&query.key[..]);
        self.waiting.push((node.index_for(&query)?, query));
        if self.waiting_bytes >= SMALL_MESSAGE {
            self.search_waiting(node).await?;
        }
        Ok(())
    }

    async fn search_waiting(&mut self, node: &Arc<Node>) -> Result<(), Status> {
        let started = Instant::now();
        let group = std::mem::take(&mut self.waiting);
        self.waiting_bytes = 0;
        let work: usize =
            group.iter().flat_map(|(index, _)| index).map(|index| index.len() * index.dim).sum();
        let node = Arc::clone(node);
        let one = move |(index, query): &(Option<Arc<_>>, _)| {
            index.as_ref().map_or_else(Vec::new, |index| node.find(index, query))
        };
        if work <= INLINE_WORK {
            self.found.extend(group.iter().map(one));
        } else {
            let (sender, receiver) = tokio::sync::oneshot::channel::<Vec<_>>();
            rayon::spawn_fifo(move || drop(sender.send(group.par_iter().map(one).collect())));
            self.found.extend(receiver.await.map_err(|_| Status::internal("the search failed"))?);
        }
        self.searching += started.elapsed();
        Ok(())
    }

    fn reply_bytes(&self) -> usize {
        let matches = self.found.iter().flatten().map(|found| MATCH_FRAMING + found.entry_bytes as usize);
        LIST_FRAMING * self.found.len() + matches.sum::<usize>()
    }

    /// Shortens the longest lists of matches, from their far ends, until the reply fits. Counts what it leaves out.
    fn fit_reply(&mut self) -> u32 {
        let mut omitted = 0;
        while self.reply_bytes() > MAX_REPLY {
            let longest = self.found.iter().map(Vec::len).max().unwrap_or_default();
            for matches in self.found.iter_mut().filter(|matches| matches.len() == longest) {
                matches.pop();
                omitted += 1;
            }
        }
        omitted
    }
}

async fn read_batch(node: &Arc<Node>, mut incoming: Incoming) -> Result<Batch, Status> {
    if !incoming.next_message().await? {
        return Err(Status::invalid_argument("the request has no message"));
    }
    let mut batch = Batch::default();
    let mut count = 0;
    let mut so_far = Ok(());
    while let Some(field) = incoming.next_field().await? {
        count += usize::from(field.number == QUERY);
        if field.number == QUERY && count <= MAX_BATCH && so_far.is_ok() {
            so_far = batch.add(node, incoming.small_message().await?).await;
        }
    }
    check_count("queries in the batch", count, 0..=MAX_BATCH).and(so_far)?;
    batch.search_waiting(node).await?;
    Ok(batch)
}

pub(super) async fn search(node: &Arc<Node>, peer: &Peer, incoming: Incoming) -> Result<Response, Status> {
    let mut batch = read_batch(node, incoming).await?;
    node.metrics.queries.inc_by(batch.found.len() as u64);
    node.search_seconds.observe(batch.searching.as_secs_f64());

    let omitted = batch.fit_reply();
    let bytes = batch.reply_bytes();
    let parts = batch.found.iter().map(|found| SearchResponse { results: vec![node.describe(found)] });
    let mut response = reply(if bytes <= SMALL_MESSAGE {
        Outgoing::merging(parts, bytes)
    } else {
        let lease = peer.allowance().lease(bytes).await;
        Outgoing::merging(parts, bytes).under(lease)
    });
    if omitted > 0 {
        response.headers_mut().insert(OMITTED, omitted.into());
    }
    Ok(response)
}
