//! What the gRPC clients and hosts in Lamino's crates share.

use std::time::Duration;

use tokio::net::TcpListener;
use tokio::runtime::{Builder, Handle, Runtime};
use tonic::Status;
use tonic::transport::Endpoint;

use crate::access::Token;
use crate::error::Error;

/// A runtime beside the computing threads. When dropped it does not wait for a name lookup that hangs.
pub struct NetworkRuntime(Option<Runtime>);

impl NetworkRuntime {
    pub fn new(threads: usize) -> Result<Self, Error> {
        let runtime =
            Builder::new_multi_thread().worker_threads(threads).thread_name("network").enable_all().build();
        Ok(Self(Some(runtime.map_err(|error| Error(format!("cannot start the network threads: {error}")))?)))
    }

    pub fn handle(&self) -> &Handle {
        self.0.as_ref().expect("it is taken only when dropped").handle()
    }
}

impl Drop for NetworkRuntime {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

/// The endpoint of exactly a HOST:PORT.
pub fn endpoint(address: &str, tls: bool) -> Result<Endpoint, Error> {
    let endpoint = Endpoint::from_shared(format!("{}://{address}", if tls { "https" } else { "http" })).ok();
    let plain = |endpoint: &Endpoint| match (endpoint.uri().host(), endpoint.uri().port_u16()) {
        (Some(host), Some(port)) => (1..256).contains(&host.len()) && format!("{host}:{port}") == address,
        _ => false,
    };
    endpoint.filter(plain).ok_or_else(|| Error(format!("{address:?} is not a HOST:PORT")))
}

/// Listens on an address, once [`Token::check_address`] has allowed it.
pub async fn bind(address: &str, token: &Token, open_to_all: bool) -> Result<TcpListener, Error> {
    let failed = |error| Error(format!("{address}: {error}; give a free HOST:PORT of this machine"));
    let sockets: Vec<_> = tokio::net::lookup_host(address).await.map_err(failed)?.collect();
    for &socket in &sockets {
        token.check_address(socket, open_to_all)?;
    }
    TcpListener::bind(&sockets[..]).await.map_err(failed)
}

/// Fails a call that takes longer than `limit`.
pub async fn with_timeout<T>(
    limit: Duration,
    call: impl Future<Output = Result<T, Status>>,
) -> Result<T, Status> {
    tokio::time::timeout(limit, call)
        .await
        .unwrap_or_else(|_| Err(Status::deadline_exceeded(format!("no answer in {limit:?}"))))
}

/// The innermost cause, which is the one that says "connection refused".
pub fn describe(status: &Status) -> String {
    let causes = std::iter::successors(std::error::Error::source(status), |cause| cause.source());
    causes.last().map_or_else(|| status.message().into(), ToString::to_string)
}
