//! One memory node, as a cache that may fail at any time without harm.

use std::error::Error as _;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Bytes;
use futures_util::Stream;
use lamino_proto::Error;
use lamino_proto::access::Token;
use lamino_proto::dialling::dial;
use lamino_proto::memo::memo_client::MemoClient;
use lamino_proto::memo::{
    CONNECTION_WINDOW, CreditRequest, Entry, FetchRequest, ListRequest, MAX_PIECE, Match, Piece, Query,
    STREAM_WINDOW, SearchRequest, StatsRequest, StatsResponse,
};
use lamino_proto::transport::{self, describe, with_timeout};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::oneshot;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};
use tonic::{Code, ConnectError, Status, Streaming};

use super::coalesce::next_batch;

type Client = MemoClient<InterceptedService<Channel, Token>>;
type Pending = (Query, oneshot::Sender<Vec<Match>>);

/// A search takes well under a millisecond, so a node that needs this long is of no use.
const SEARCH_TIMEOUT: Duration = Duration::from_millis(300);

/// For connecting, and for each piece of a value.
pub(super) const TIMEOUT: Duration = Duration::from_secs(2);

/// The pause before a failed node is tried again doubles from the one to the other.
const SHORTEST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(20);

pub(super) type Warn = Arc<dyn Fn(String) + Send + Sync>;

/// What a client shows to a memory node, and what it trusts.
#[derive(Clone, Default)]
pub struct NodeCredentials {
    /// Sent with every request. With none, nodes on this host are shown the user's own.
    pub token: Token,
    /// The PEM certificate that signed the nodes' own. With it, every connection uses TLS.
    pub authority: Option<Vec<u8>>,
}

pub(super) struct RemoteNode {
    pub(super) address: String,
    /// Two connections, so that a search never queues behind a value.
    keys: Client,
    values: Client,
    queries: UnboundedSender<Pending>,
    up: AtomicBool,
    /// As it last said.
    pub(super) capacity: AtomicU64,
    /// Each search and each fetch holds a clone while it waits.
    readers: Arc<()>,
    /// Since the last credit.
    pub(super) bytes_fetched: AtomicU64,
    /// Wakes the task that brings the node back.
    failures: UnboundedSender<()>,
    warned: AtomicBool,
    warn: Warn,
    uses_tls: bool,
}

fn endpoint(address: &str, credentials: &NodeCredentials) -> Result<Endpoint, Error> {
    let endpoint = transport::endpoint(address, credentials.authority.is_some())?
        .connect_timeout(TIMEOUT)
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(MAX_PIECE as u32)
        // Finds a connection whose other end vanished without closing it.
        .http2_keep_alive_interval(5 * TIMEOUT)
        .keep_alive_while_idle(true);
    let Some(pem) = &credentials.authority else { return Ok(endpoint) };
    let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)).timeout(TIMEOUT);
    endpoint
        .tls_config(tls)
        .map_err(|error| Error(format!("the certificate authority cannot be used: {error}")))
}

fn damaged() -> Status {
    Status::data_loss("it returned a damaged value")
}

/// A status that the node sent, or a timeout, has no cause.
fn broke_after_connecting(status: &Status) -> bool {
    let mut causes = std::iter::successors(status.source(), |&cause| cause.source());
    status.source().is_some() && !causes.any(|cause| cause.is::<ConnectError>())
}

impl RemoteNode {
    /// Connects on first use. Must be called inside the runtime.
    pub(super) fn new(address: &str, credentials: &NodeCredentials, warn: Warn) -> Result<Arc<Self>, Error> {
        let endpoint = endpoint(address, credentials)?;
        let client = || {
            let (channel, token) = dial(&endpoint, &credentials.token);
            MemoClient::with_interceptor(channel, token)
        };
        let (queries, asked) = unbounded_channel();
        let (failures, failed) = unbounded_channel();
        let node = Arc::new(Self {
            address: address.into(),
            keys: client(),
            values: client(),
            queries,
            up: AtomicBool::new(true),
            capacity: AtomicU64::new(u64::MAX),
            readers: Arc::default(),
            bytes_fetched: AtomicU64::new(0),
            failures,
            warned: AtomicBool::new(false),
            warn,
            uses_tls: credentials.authority.is_some(),
        });
        tokio::spawn(Self::send_batches(Arc::downgrade(&node), asked));
        tokio::spawn(Self::revive(Arc::downgrade(&node), failed));
        Ok(node)
    }

    pub(super) fn is_up(&self) -> bool {
        self.up.load(Ordering::Relaxed)
    }

    pub(super) fn is_awaited(&self) -> bool {
        Arc::strong_count(&self.readers) > 1
    }

    /// Takes the node out of use until it answers again.
    pub(super) fn fail(&self, status: &Status) {
        if !self.warned.swap(true, Ordering::Relaxed) {
            let address = &self.address;
            let cause = describe(status);
            (self.warn)(format!("memory node {address}: {cause}; computing without it until it works again"));
        }
        if self.up.swap(false, Ordering::Relaxed) {
            let _ = self.failures.send(());
        }
    }

    /// An entry that was evicted a moment ago is no failure.
    fn checked<T>(&self, outcome: Result<T, Status>) -> Option<T> {
        if let Err(status) = &outcome
            && status.code() != Code::NotFound
        {
            self.fail(status);
        }
        outcome.ok()
    }

    /// Asks over both connections, which also opens them.
    pub(super) async fn stats(&self) -> Result<StatsResponse, Status> {
        let ask = async |mut client: Client| with_timeout(TIMEOUT, client.stats(StatsRequest {})).await;
        match tokio::try_join!(ask(self.keys.clone()), ask(self.values.clone())) {
            Ok((stats, _)) => {
                self.capacity.store(stats.get_ref().capacity, Ordering::Relaxed);
                Ok(stats.into_inner())
            }
            Err(status) if !self.uses_tls && broke_after_connecting(&status) => Err(Status::unavailable(
                format!("{} (a node that serves TLS needs --tls-ca)", describe(&status)),
            )),
            Err(status) => Err(status),
        }
    }

    async fn revive(node: Weak<Self>, mut failed: UnboundedReceiver<()>) {
        let mut pause = SHORTEST_PAUSE;
        let mut revived = tokio::time::Instant::now();
        while failed.recv().await.is_some() {
            if revived.elapsed() > LONGEST_PAUSE {
                pause = SHORTEST_PAUSE;
            }
            // A node that answers and then fails again, as a full or slow one does, waits longer each time.
            tokio::time::sleep(pause).await;
            pause = LONGEST_PAUSE.min(2 * pause);
            while let Some(node) = node.upgrade() {
                if node.stats().await.is_ok() {
                    node.up.store(true, Ordering::Relaxed);
                    break;
                }
                tokio::time::sleep(2 * SHORTEST_PAUSE).await;
            }
            revived = tokio::time::Instant::now();
        }
    }

    async fn send_batches(node: Weak<Self>, mut asked: UnboundedReceiver<Pending>) {
        while let Some(batch) = next_batch(&mut asked, |(query, _)| size_of_val(&query.key[..])).await {
            let Some(node) = node.upgrade() else { return };
            let (queries, askers): (_, Vec<_>) = batch.into_iter().unzip();
            tokio::spawn(async move {
                let answer =
                    with_timeout(SEARCH_TIMEOUT, node.keys.clone().search(SearchRequest { queries })).await;
                let results =
                    node.checked(answer).map(|answer| answer.into_inner().results).unwrap_or_default();
                for (asker, result) in askers.into_iter().zip(results) {
                    let _ = asker.send(result.matches);
                }
            });
        }
    }

    /// The entries nearest to a key; none if the node fails.
    pub(super) async fn search(&self, query: Query) -> Vec<Match> {
        let _reading = Arc::clone(&self.readers);
        let (asker, answer) = oneshot::channel();
        let _ = self.queries.send((query, asker));
        answer.await.unwrap_or_default()
    }

    /// [`Self::fetch_bytes`] for numbers, which must be finite.
    pub(super) async fn fetch(&self, wanted: &Entry, out: &mut [f32]) -> Option<()> {
        self.fetch_bytes(wanted, bytemuck::cast_slice_mut(out)).await?;
        let is_finite = out.iter().fold(true, |finite, value| finite & value.is_finite());
        self.checked(is_finite.then_some(()).ok_or_else(damaged))
    }

    /// Fills `rest` with the value of the entry that has this scope, key and note, and checks it.
    pub(super) async fn fetch_bytes(&self, wanted: &Entry, mut rest: &mut [u8]) -> Option<()> {
        let _reading = Arc::clone(&self.readers);
        let size = rest.len() as u64;
        let transfer = async {
            let mut pieces = self.pieces(wanted.id()).await?;
            let mut checksum = wanted.start_checksum();
            let mut promised = None;
            while !rest.is_empty() {
                let piece = with_timeout(TIMEOUT, pieces.message())
                    .await?
                    .filter(|piece| !piece.data.is_empty())
                    .ok_or_else(damaged)?;
                promised = promised.or(piece.entry.map(|entry| entry.checksum));
                checksum.update(&piece.data);
                rest.split_off_mut(..piece.data.len()).ok_or_else(damaged)?.copy_from_slice(&piece.data);
            }
            let ended = with_timeout(TIMEOUT, pieces.message()).await?.is_none();
            (ended && promised == Some(checksum.digest())).then_some(()).ok_or_else(damaged)
        };
        self.checked(transfer.await)?;
        self.bytes_fetched.fetch_add(size, Ordering::Relaxed);
        Some(())
    }

    pub(super) async fn pieces(&self, id: u64) -> Result<Streaming<Piece>, Status> {
        Ok(with_timeout(TIMEOUT, self.values.clone().fetch(FetchRequest { id })).await?.into_inner())
    }

    pub(super) async fn insert(&self, entry: Entry, value: Bytes) -> bool {
        let size = entry.size;
        self.checked(self.upload(size, futures_util::stream::iter(entry.pieces(value))).await).is_some()
    }

    /// Sends the pieces of one value of `size` bytes.
    pub(super) async fn upload(
        &self,
        size: u64,
        pieces: impl Stream<Item = Piece> + Send + 'static,
    ) -> Result<(), Status> {
        let limit = TIMEOUT * (2 + size / (16 * MAX_PIECE as u64)) as u32;
        with_timeout(limit, self.values.clone().insert(pieces)).await.map(drop)
    }

    /// The next of its ids, in rising order.
    pub(super) async fn ids_from(&self, first: u64) -> Result<Vec<u64>, Status> {
        Ok(with_timeout(TIMEOUT, self.keys.clone().list(ListRequest { first })).await?.into_inner().ids)
    }

    /// Only the node's statistics depend on it, so a failure is of no concern.
    pub(super) async fn credit(&self, seconds_saved: f64) {
        let _ = with_timeout(SEARCH_TIMEOUT, self.keys.clone().credit(CreditRequest { seconds_saved })).await;
    }
}
