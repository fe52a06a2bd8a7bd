//! Connections to a service. The user's own token goes only to the user's own services on this host.

use std::io;
use std::net::IpAddr;

use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tonic::transport::{Channel, Endpoint, Uri};

use crate::access::Token;

/// A channel that connects on first use, and the token to send on it. Must be called inside a runtime.
pub fn dial(endpoint: &Endpoint, given: &Token) -> (Channel, Token) {
    let port = endpoint.uri().port_u16().unwrap_or_default();
    let may_be_own = || is_this_host(host(endpoint.uri())) && !is_held_by_another_user(port);
    match (given.word().is_none() && may_be_own()).then(Token::own) {
        Some(Ok((own, _))) => (endpoint.connect_with_connector_lazy(tower::service_fn(connect_to_own)), own),
        _ => (endpoint.connect_lazy(), given.clone()),
    }
}

/// Another user may have taken the port since the service ended.
async fn connect_to_own(uri: Uri) -> io::Result<TokioIo<TcpStream>> {
    let port = uri.port_u16().unwrap_or_default();
    let stream = TcpStream::connect((host(&uri), port)).await?;
    stream.set_nodelay(true)?;
    if is_held_by_another_user(port) {
        return Err(io::Error::other("another user has taken its port"));
    }
    Ok(TokioIo::new(stream))
}

fn host(uri: &Uri) -> &str {
    uri.host().unwrap_or_default().trim_matches(['[', ']'])
}

fn is_this_host(host: &str) -> bool {
    match host.parse::<IpAddr>().map(|address| address.to_canonical()) {
        Ok(address) => address.is_loopback() || address.is_unspecified(),
        Err(_) => host == "localhost" || host.as_bytes() == rustix::system::uname().nodename().to_bytes(),
    }
}

/// Only Linux tells.
fn is_held_by_another_user(port: u16) -> bool {
    const LISTENING: &str = "0A";
    let own_user = rustix::process::geteuid().as_raw().to_string();
    let ending = format!(":{port:04X}");
    let is_theirs = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [_, address, _, LISTENING, _, _, _, user, ..] => address.ends_with(&ending) && user != own_user,
        _ => false,
    };
    let tables = ["/proc/net/tcp", "/proc/net/tcp6"].into_iter().flat_map(std::fs::read_to_string);
    tables.into_iter().any(|table| table.lines().any(is_theirs))
}
