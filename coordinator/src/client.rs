//! The coordinator as operators and ranks see it.

use std::time::Duration;

use lamino_proto::Error;
use lamino_proto::access::Token;
use lamino_proto::coordinator::coordinator_client::CoordinatorClient;
use lamino_proto::coordinator::tiles_client::TilesClient;
use lamino_proto::coordinator::{
    AssignRequest, Heartbeat, ListRequest, MemoryNode, StatusRequest, StatusResponse, TakeRequest,
    TakeResponse, TileList,
};
use lamino_proto::dialling::dial;
use lamino_proto::transport::{NetworkRuntime, describe, endpoint, with_timeout};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Channel;
use tonic::{Response, Status};

use crate::roster::TICK;
use crate::tile_service::MAX_TILE_MESSAGE;

/// How long an operator waits for an answer.
const PATIENCE: Duration = Duration::from_secs(5);

/// Asks a running job's coordinator.
pub struct Client {
    address: String,
    routes: CoordinatorClient<InterceptedService<Channel, Token>>,
    tiles: TilesClient<InterceptedService<Channel, Token>>,
    runtime: NetworkRuntime,
}

impl Client {
    /// Connects on first use. With no token, a coordinator on this host is shown the user's own.
    pub fn new(address: &str, token: &Token) -> Result<Self, Error> {
        let runtime = NetworkRuntime::new(1)?;
        let endpoint = endpoint(address, false)?;
        let (channel, token) =
            runtime.handle().block_on(async { dial(&endpoint.connect_timeout(PATIENCE), token) });
        Ok(Self {
            address: address.into(),
            tiles: TilesClient::with_interceptor(channel.clone(), token.clone())
                .max_decoding_message_size(MAX_TILE_MESSAGE),
            routes: CoordinatorClient::with_interceptor(channel, token),
            runtime,
        })
    }

    fn ask<T>(
        &self,
        limit: Duration,
        call: impl Future<Output = Result<Response<T>, Status>>,
    ) -> Result<T, Error> {
        let answer = self.runtime.handle().block_on(with_timeout(limit, call));
        answer
            .map(Response::into_inner)
            .map_err(|status| Error(format!("coordinator {}: {}", self.address, describe(&status))))
    }

    pub fn status(&self) -> Result<StatusResponse, Error> {
        self.ask(PATIENCE, self.routes.clone().status(StatusRequest {}))
    }

    /// Each rank's tiles. There are none before a plate's first tile.
    pub fn tiles(&self) -> Result<Vec<TileList>, Error> {
        Ok(self.ask(PATIENCE, self.tiles.clone().list(ListRequest {}))?.ranks)
    }

    /// Adds a memory node to the run, and returns the new list.
    pub fn add_node(&self, address: &str) -> Result<Vec<String>, Error> {
        let node = MemoryNode { address: address.into() };
        Ok(self.ask(PATIENCE, self.routes.clone().add_node(node))?.addresses)
    }

    /// Takes a memory node out of the run, and returns the new list.
    pub fn drain_node(&self, address: &str) -> Result<Vec<String>, Error> {
        let node = MemoryNode { address: address.into() };
        Ok(self.ask(PATIENCE, self.routes.clone().drain_node(node))?.addresses)
    }
}

/// A rank's heartbeat, which goes on in the background until this is dropped.
pub struct Link(Client);

impl Link {
    /// Sends what `beat` gives, and hands each reply's memory nodes to `nodes`. After `timeout` without
    /// a reply it calls `lost` with the last cause.
    pub fn start(
        client: Client,
        timeout: Duration,
        beat: impl Fn() -> Heartbeat + Send + 'static,
        nodes: impl Fn(&[String]) + Send + 'static,
        lost: impl FnOnce(String) + Send + 'static,
    ) -> Self {
        let mut routes = client.routes.clone();
        client.runtime.handle().spawn(async move {
            let limit = 4 * TICK;
            let mut silent = Duration::ZERO;
            loop {
                let started = tokio::time::Instant::now();
                let reply = with_timeout(limit, routes.beat(beat())).await;
                silent += TICK + started.elapsed().min(limit);
                match reply {
                    Ok(reply) => {
                        silent = Duration::ZERO;
                        nodes(&reply.get_ref().addresses);
                    }
                    Err(status) if silent > timeout => return lost(describe(&status)),
                    Err(_) => {}
                }
                tokio::time::sleep(TICK).await;
            }
        });
        Self(client)
    }

    /// Reports this rank's speed, waits for the others, and returns every rank's weight.
    pub fn assign(&self, report: AssignRequest) -> Result<Vec<u32>, Error> {
        // The heartbeats bound this wait.
        Ok(self.0.ask(Duration::MAX, self.0.routes.clone().assign(report))?.weights)
    }

    pub fn take_tiles(&self, request: TakeRequest) -> Result<TakeResponse, Error> {
        // The heartbeats bound this wait too.
        self.0.ask(Duration::MAX, self.0.tiles.clone().take(request))
    }
}
