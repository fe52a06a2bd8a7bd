//! Which connections may stay. One that has shown the token is never closed for another.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use tonic::service::Interceptor;
use tonic::{Request, Status};

use crate::wire::Allowance;

/// A connection has this long to finish its handshakes and make a request.
pub(crate) const FIRST_REQUEST: Duration = Duration::from_secs(10);

/// A connection only ever moves down this list.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    #[default]
    Silent,
    /// It has asked only for the node's health, which needs no token.
    Anonymous,
    Trusted,
    Closed,
}

/// The other end of a connection.
#[derive(Clone, Default)]
pub(crate) struct Peer(Arc<PeerState>);

#[derive(Default)]
struct PeerState {
    standing: Mutex<Standing>,
    on_close: AtomicWaker,
    allowance: Allowance,
    cutting: tokio::sync::Mutex<()>,
}

impl Peer {
    fn standing(&self) -> Standing {
        *self.0.standing.lock()
    }

    fn advance(&self, to: Standing) {
        let mut standing = self.0.standing.lock();
        *standing = to.max(*standing);
    }

    pub(crate) fn trust(&self) {
        self.advance(Standing::Trusted);
    }

    pub(crate) fn allowance(&self) -> &Allowance {
        &self.0.allowance
    }

    /// A small piece is cut from a whole one, which the allowance has no room for.
    pub(crate) async fn turn_to_cut_a_piece(&self) -> impl Drop + Send {
        self.0.cutting.lock().await
    }

    pub(crate) fn close(&self) {
        self.advance(Standing::Closed);
        self.0.on_close.wake();
    }

    /// If it is still open, `waker` is woken when that changes.
    pub(crate) fn is_closed(&self, waker: &Waker) -> bool {
        self.0.on_close.register(waker);
        self.standing() == Standing::Closed
    }

    async fn close_if_silent(self) {
        tokio::time::sleep(FIRST_REQUEST).await;
        if self.standing() == Standing::Silent {
            self.close();
        }
    }
}

pub(crate) struct Peers {
    limit: usize,
    oldest_first: Vec<Peer>,
}

impl Peers {
    pub(crate) fn new(limit: usize) -> Self {
        Self { limit, oldest_first: Vec::new() }
    }

    /// At the limit, a newcomer replaces the oldest peer that is not trusted. `None` if all are.
    pub(crate) fn admit(&mut self) -> Option<Peer> {
        self.oldest_first.retain(|peer| peer.standing() != Standing::Closed);
        if self.oldest_first.len() >= self.limit {
            self.oldest_first.iter().find(|peer| peer.standing() != Standing::Trusted)?.close();
        }
        let peer = Peer::default();
        self.oldest_first.push(peer.clone());
        tokio::spawn(peer.clone().close_if_silent());
        Some(peer)
    }
}

fn advance_sender(request: Request<()>, to: Standing) -> Request<()> {
    if let Some(peer) = request.extensions().get::<Peer>() {
        peer.advance(to);
    }
    request
}

/// The interceptor of a service that is open to all.
pub(crate) fn anonymous(request: Request<()>) -> Result<Request<()>, Status> {
    Ok(advance_sender(request, Standing::Anonymous))
}

/// Trusts the senders of the requests that `guard` lets in.
pub(crate) fn trusting(mut guard: impl Interceptor + Clone) -> impl Interceptor + Clone {
    move |request| Ok(advance_sender(guard.call(request)?, Standing::Trusted))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn are_open<const N: usize>(peers: &[Peer; N]) -> [bool; N] {
        peers.each_ref().map(|peer| !peer.is_closed(Waker::noop()))
    }

    #[tokio::test(start_paused = true)]
    async fn only_a_silent_peer_runs_out_of_time() {
        let mut peers = Peers::new(3);
        let admitted = [(); 3].map(|()| peers.admit().unwrap());
        admitted[1].advance(Standing::Anonymous);
        admitted[2].advance(Standing::Trusted);
        tokio::time::sleep(FIRST_REQUEST / 2).await;
        assert_eq!(are_open(&admitted), [true, true, true]);
        tokio::time::sleep(FIRST_REQUEST).await;
        assert_eq!(are_open(&admitted), [false, true, true]);
    }

    #[tokio::test]
    async fn a_newcomer_replaces_only_a_peer_that_is_not_trusted() {
        let mut peers = Peers::new(3);
        let admitted = [(); 3].map(|()| peers.admit().unwrap());
        admitted[0].advance(Standing::Trusted);
        admitted[1].advance(Standing::Anonymous);
        peers.admit().unwrap().advance(Standing::Trusted);
        assert_eq!(are_open(&admitted), [true, false, true]);
        admitted[2].advance(Standing::Trusted);
        assert!(peers.admit().is_none());
        admitted[0].close();
        assert!(peers.admit().is_some());
    }
}
