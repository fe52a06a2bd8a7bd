//! The gRPC service on rank 0.

use std::net::SocketAddr;
use std::sync::Arc;

use lamino_proto::Error;
use lamino_proto::access::Token;
use lamino_proto::coordinator::coordinator_server::{self, CoordinatorServer};
use lamino_proto::coordinator::tiles_server::TilesServer;
use lamino_proto::coordinator::{
    AssignRequest, Assignment, Heartbeat, MemoryNode, MemoryNodes, StatusRequest, StatusResponse,
};
use lamino_proto::transport::{NetworkRuntime, bind};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tonic::service::Routes;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status};

use crate::roster::{Roster, Settings, TICK};
use crate::tile_service::{MAX_TILE_MESSAGE, TileService};

/// No request holds more than an address.
const MAX_MESSAGE: usize = 4 << 10;

/// Serves until it is dropped.
pub struct Coordinator {
    address: SocketAddr,
    _runtime: NetworkRuntime,
}

impl Coordinator {
    /// Starts to serve. With no token, it asks for the user's own.
    /// `condemn` is called, from another thread, with the reason why the job must end.
    pub fn host(
        listen: &str,
        token: &Token,
        settings: Settings,
        condemn: impl FnOnce(String) + Send + 'static,
    ) -> Result<Self, Error> {
        let runtime = NetworkRuntime::new(1)?;
        let listener = runtime.handle().block_on(bind(listen, token, settings.open_to_all))?;
        let address = listener.local_addr().map_err(|error| Error(error.to_string()))?;
        let token = match token.word().is_some() || settings.open_to_all {
            true => token.clone(),
            false => Token::own()?.0,
        };
        let tiles = TilesServer::new(TileService::new(settings.hosts.len()));
        let tiles = InterceptedService::new(tiles.max_decoding_message_size(MAX_TILE_MESSAGE), token.guard());
        let service =
            Arc::new(Service { roster: Mutex::new(Roster::new(settings)), reported: Notify::new() });
        let routes = CoordinatorServer::from_arc(Arc::clone(&service)).max_decoding_message_size(MAX_MESSAGE);
        let routes = InterceptedService::new(routes, token.guard());
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        runtime
            .handle()
            .spawn(Server::builder().serve_with_incoming(Routes::new(routes).add_service(tiles), incoming));
        runtime.handle().spawn(async move {
            loop {
                tokio::time::sleep(TICK).await;
                if let Some(reason) = service.roster.lock().tick() {
                    return condemn(reason);
                }
            }
        });
        Ok(Self { address, _runtime: runtime })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

struct Service {
    roster: Mutex<Roster>,
    reported: Notify,
}

type Reply<T> = Result<Response<T>, Status>;

impl Service {
    fn nodes_after(&self, change: impl FnOnce(&mut Roster) -> Result<(), Status>) -> Reply<MemoryNodes> {
        let mut roster = self.roster.lock();
        change(&mut roster).map(|()| Response::new(MemoryNodes { addresses: roster.nodes() }))
    }
}

#[tonic::async_trait]
impl coordinator_server::Coordinator for Service {
    async fn assign(&self, request: Request<AssignRequest>) -> Reply<Assignment> {
        self.roster.lock().report(request.into_inner())?;
        self.reported.notify_waiters();
        loop {
            let another = self.reported.notified();
            if let Some(weights) = self.roster.lock().weights() {
                return Ok(Response::new(Assignment { weights }));
            }
            another.await;
        }
    }

    async fn beat(&self, request: Request<Heartbeat>) -> Reply<MemoryNodes> {
        self.nodes_after(|roster| roster.beat(request.into_inner()))
    }

    async fn status(&self, _: Request<StatusRequest>) -> Reply<StatusResponse> {
        Ok(Response::new(self.roster.lock().status()))
    }

    async fn add_node(&self, request: Request<MemoryNode>) -> Reply<MemoryNodes> {
        self.nodes_after(|roster| roster.add_node(request.into_inner().address))
    }

    async fn drain_node(&self, request: Request<MemoryNode>) -> Reply<MemoryNodes> {
        self.nodes_after(|roster| roster.drain_node(&request.into_inner().address))
    }
}
