//! A value goes out in whole pieces while its connection has memory for them, and otherwise in small ones.

use std::sync::Arc;
use std::time::Duration;

use axum::response::Response;
use futures_util::stream;
use lamino_proto::memo::FetchRequest;
use tonic::Status;

use crate::download::Download;
use crate::node::Node;
use crate::peers::Peer;
use crate::wire::{Allowance, Outgoing, SMALL_MESSAGE, respond};

/// Memory that is not free by then is held by a stream that the client does not read.
const PATIENCE: Duration = Duration::from_millis(100);

struct Sending {
    download: Download,
    peer: Peer,
    patience: Duration,
    one_small_piece: Allowance,
}

impl Sending {
    async fn next(&mut self) -> Result<Option<Outgoing>, Status> {
        let Some(len) = self.download.stored_len_of_next() else { return Ok(None) };
        if let Ok(lease) = tokio::time::timeout(self.patience, self.peer.allowance().lease(len)).await {
            self.patience = PATIENCE;
            return Ok(Some(Outgoing::of_piece(self.download.next(len).await?).under(lease)));
        }
        self.patience = Duration::ZERO;
        let lease = self.one_small_piece.lease(1).await;
        let _turn = self.peer.turn_to_cut_a_piece().await;
        Ok(Some(Outgoing::of_piece(self.download.next(SMALL_MESSAGE).await?).under(lease)))
    }
}

pub(super) fn fetch(node: &Arc<Node>, peer: Peer, request: FetchRequest) -> Result<Response, Status> {
    let download = Download::start(node, request.id)?;
    let sending = Sending { download, peer, patience: PATIENCE, one_small_piece: Allowance::of(1) };
    let next = async |mut sending: Sending| Ok(sending.next().await?.map(|piece| (piece, sending)));
    Ok(respond(stream::try_unfold(sending, next)))
}
