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
use lamino_proto::memo::{DropScopeRequest, DropScopeResponse, StatsRequest};
use tonic::Status;

use crate::node::Node;
use crate::peers::Peer;
use crate::wire::{Incoming, Outgoing, reply};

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
            _ => Err(Status::unimplemented("the node has no such route")),
        }
    }
}
