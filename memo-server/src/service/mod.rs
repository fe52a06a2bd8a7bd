//! The routes of proto/memo.proto.

mod fetch;
mod insert;
mod limits;
mod search;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, Request, State};
use axum::http::header::AUTHORIZATION;
use axum::response::Response;
use lamino_proto::access::Token;
use lamino_proto::memo::memo_server::SERVICE_NAME;
use lamino_proto::memo::{
    CreditRequest, CreditResponse, DropScopeRequest, DropScopeResponse, ListRequest, ListResponse,
    StatsRequest,
};
use tonic::Status;

use crate::node::Node;
use crate::peers::Peer;
use crate::wire::{Incoming, Outgoing, reply};

/// So many ids make a small message.
const IDS_IN_A_PAGE: usize = 2048;

const MOST_SECONDS_SAVED: f64 = 1e9;

pub(crate) struct Service {
    pub(crate) node: Arc<Node>,
    pub(crate) max_value: u64,
    pub(crate) token: Token,
}

impl Service {
    pub(crate) fn routes(self) -> Router {
        let handle = async |State(service): State<Arc<Self>>, Path(route): Path<String>, request: Request| {
            service.answer(&route, request).await.unwrap_or_else(Status::into_http)
        };
        Router::new()
            .route(&format!("/{SERVICE_NAME}/{{route}}"), axum::routing::post(handle))
            .with_state(Arc::new(self))
    }

    async fn answer(&self, route: &str, request: Request) -> Result<Response, Status> {
        self.token.check(request.headers().get(AUTHORIZATION).map(|value| value.as_bytes()))?;
        let peer = request.extensions().get::<Peer>().expect("the listener names each peer").clone();
        peer.trust();
        let incoming = Incoming::new(request.into_body());
        match route {
            "Search" => search::search(&self.node, &peer, incoming).await,
            "Fetch" => fetch::fetch(&self.node, peer, incoming.only_message().await?),
            "Insert" => Ok(reply(Outgoing::of(insert::insert(&self.node, self.max_value, incoming).await?))),
            "DropScope" => {
                let DropScopeRequest { scope } = incoming.only_message().await?;
                limits::check_scope(&scope)?;
                Ok(reply(Outgoing::of(DropScopeResponse { dropped: self.node.drop_scope(&scope).await })))
            }
            "Stats" => {
                let StatsRequest {} = incoming.only_message().await?;
                Ok(reply(Outgoing::of(self.node.stats())))
            }
            "List" => {
                let ListRequest { first } = incoming.only_message().await?;
                let ids = self.node.catalogue.lock().ids_from(first, IDS_IN_A_PAGE);
                Ok(reply(Outgoing::of(ListResponse { ids })))
            }
            "Credit" => {
                let CreditRequest { seconds_saved } = incoming.only_message().await?;
                if !(0.0..=MOST_SECONDS_SAVED).contains(&seconds_saved) {
                    return Err(Status::invalid_argument("the seconds saved must be from 0 to 1e9"));
                }
                self.node.metrics.seconds_saved.inc_by(seconds_saved);
                Ok(reply(Outgoing::of(CreditResponse {})))
            }
            _ => Err(Status::unimplemented("the node has no such route")),
        }
    }
}
