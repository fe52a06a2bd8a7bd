//! The gRPC service that hands out tiles.

use std::time::{Duration, Instant};

use lamino_proto::coordinator::tiles_server::Tiles;
use lamino_proto::coordinator::{ListRequest, TakeRequest, TakeResponse, TileLists};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tonic::{Request, Response, Status};

use crate::tiles::TileBoard;

/// A message holds the objective of each iteration of some tiles.
pub(crate) const MAX_TILE_MESSAGE: usize = 64 << 20;

/// A rank with nothing to do is answered after this, so that it can look for signals.
const LONGEST_WAIT: Duration = Duration::from_millis(100);

pub(crate) struct TileService {
    board: Mutex<TileBoard>,
    changed: Notify,
    started: Instant,
}

impl TileService {
    pub(crate) fn new(ranks: usize) -> Self {
        Self { board: Mutex::new(TileBoard::new(ranks)), changed: Notify::new(), started: Instant::now() }
    }

    fn now(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }
}

#[tonic::async_trait]
impl Tiles for TileService {
    async fn take(&self, request: Request<TakeRequest>) -> Result<Response<TakeResponse>, Status> {
        let request = request.into_inner();
        self.board.lock().report(&request, self.now())?;
        if request.stops || !request.finished.is_empty() {
            self.changed.notify_waiters();
        }
        let changed = self.changed.notified();
        let answer = self.board.lock().answer(&request, self.now());
        if answer.is_over {
            self.changed.notify_waiters();
        } else if answer == TakeResponse::default() {
            // Either way the rank asks again.
            let _ = tokio::time::timeout(LONGEST_WAIT, changed).await;
        }
        Ok(Response::new(answer))
    }

    async fn list(&self, _: Request<ListRequest>) -> Result<Response<TileLists>, Status> {
        Ok(Response::new(TileLists { ranks: self.board.lock().lists() }))
    }
}
