//! The gRPC routes: every limit is checked here.

use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::Stream;
use lamino_proto::memo::memo_server::Memo;
use lamino_proto::memo::{
    DropScopeRequest, DropScopeResponse, FetchRequest, InsertResponse, MAX_BATCH, MAX_KEY, MAX_NEIGHBOURS,
    MAX_NOTE, MAX_PIECE, MAX_SCOPE, Matches, Piece, SearchRequest, SearchResponse, StatsRequest,
    StatsResponse,
};
use rayon::prelude::*;
use tonic::{Request, Response, Status, Streaming};

use crate::node::Node;
use crate::reply;
use crate::upload::Upload;

/// An upload that stalls for this long gives back its room.
const STALL: Duration = Duration::from_secs(30);

/// A batch that scans at most this many numbers is done sooner than it could be handed to a thread.
const INLINE_WORK: usize = 1 << 20;

/// Larger numbers would overflow a squared distance.
const MAX_NUMBER: f32 = 1e17;

type Reply<T> = Result<Response<T>, Status>;

pub(crate) struct Service {
    pub(crate) node: Arc<Node>,
    pub(crate) max_value: u64,
}

fn check_count(what: &str, found: usize, allowed: std::ops::RangeInclusive<usize>) -> Result<(), Status> {
    let refusal = || {
        Status::invalid_argument(format!(
            "{what}: {found}; {} to {} are allowed",
            allowed.start(),
            allowed.end()
        ))
    };
    allowed.contains(&found).then_some(()).ok_or_else(refusal)
}

fn check_key(scope: &[u8], key: &[f32]) -> Result<(), Status> {
    check_count("bytes in the scope", scope.len(), 1..=MAX_SCOPE)?;
    check_count("numbers in the key", key.len(), 1..=MAX_KEY)?;
    match key.iter().find(|number| !(-MAX_NUMBER..=MAX_NUMBER).contains(*number)) {
        Some(number) => Err(Status::invalid_argument(format!(
            "the key holds {number:e}; numbers must be within ±{MAX_NUMBER:e}"
        ))),
        None => Ok(()),
    }
}

async fn next(pieces: &mut Streaming<Piece>) -> Result<Option<Piece>, Status> {
    let piece = tokio::time::timeout(STALL, pieces.message())
        .await
        .map_err(|_| Status::deadline_exceeded("the upload stalled"))??;
    if let Some(piece) = &piece {
        check_count("bytes in a piece", piece.data.len(), 0..=MAX_PIECE)?;
    }
    Ok(piece)
}

#[tonic::async_trait]
impl Memo for Service {
    type FetchStream = Pin<Box<dyn Stream<Item = Result<Piece, Status>> + Send>>;

    async fn search(&self, request: Request<SearchRequest>) -> Reply<SearchResponse> {
        let started = Instant::now();
        let queries = request.into_inner().queries;
        check_count("queries in the batch", queries.len(), 0..=MAX_BATCH)?;
        let mut jobs = Vec::new();
        for query in queries {
            check_key(&query.scope, &query.key)?;
            check_count("neighbours", query.neighbours as usize, 0..=MAX_NEIGHBOURS as usize)?;
            jobs.push((self.node.index_for(&query)?, query));
        }
        let work: usize =
            jobs.iter().flat_map(|(index, _)| index).map(|index| index.len() * index.dim()).sum();
        let node = Arc::clone(&self.node);
        let one = move |(index, query): &(Option<Arc<_>>, _)| {
            index.as_ref().map_or_else(Matches::default, |index| node.search(index, query))
        };
        let results: Vec<_> = if work <= INLINE_WORK {
            jobs.iter().map(one).collect()
        } else {
            let (sender, receiver) = tokio::sync::oneshot::channel();
            rayon::spawn_fifo(move || drop(sender.send(jobs.par_iter().map(one).collect())));
            receiver.await.map_err(|_| Status::internal("the search failed"))?
        };
        self.node.metrics.queries.inc_by(results.len() as u64);
        self.node.metrics.search_seconds.observe(started.elapsed().as_secs_f64());
        Ok(reply::fitted(results))
    }

    async fn fetch(&self, request: Request<FetchRequest>) -> Reply<Self::FetchStream> {
        Ok(Response::new(Box::pin(Arc::clone(&self.node).fetch(request.into_inner().id)?)))
    }

    async fn insert(&self, request: Request<Streaming<Piece>>) -> Reply<InsertResponse> {
        let mut pieces = request.into_inner();
        let mut stored = 0;
        while let Some(Piece { entry, mut data }) = next(&mut pieces).await? {
            let entry = entry.ok_or_else(|| Status::invalid_argument("a value must start with its entry"))?;
            check_key(&entry.scope, &entry.key)?;
            check_count("bytes in the note", entry.note.len(), 0..=MAX_NOTE)?;
            check_count("bytes in the value", entry.size as usize, 0..=self.max_value as usize)?;
            let mut left = entry.size;
            let mut upload = Upload::start(&self.node, entry).await?;
            loop {
                left = left
                    .checked_sub(data.len() as u64)
                    .ok_or_else(|| Status::invalid_argument("a value is longer than its entry says"))?;
                if let Some(upload) = &mut upload {
                    upload.write(&data).await?;
                }
                if left == 0 {
                    break;
                }
                let piece = next(&mut pieces).await?.filter(|piece| piece.entry.is_none());
                data = piece
                    .ok_or_else(|| Status::invalid_argument("a value is shorter than its entry says"))?
                    .data;
            }
            if let Some(upload) = upload {
                upload.finish().await?;
                stored += 1;
            }
        }
        Ok(Response::new(InsertResponse { stored }))
    }

    async fn drop_scope(&self, request: Request<DropScopeRequest>) -> Reply<DropScopeResponse> {
        let scope = request.into_inner().scope;
        check_count("bytes in the scope", scope.len(), 1..=MAX_SCOPE)?;
        Ok(Response::new(DropScopeResponse { dropped: self.node.drop_scope(&scope).await }))
    }

    async fn stats(&self, _: Request<StatsRequest>) -> Reply<StatsResponse> {
        Ok(Response::new(self.node.stats()))
    }
}
