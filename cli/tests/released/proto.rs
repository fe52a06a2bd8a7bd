use std::fmt::Debug;
use std::net::SocketAddr;
use std::path::Path;

use lamino_proto::access::{Error, TOKEN_VARIABLE, Token};
use lamino_proto::coordinator::coordinator_client::CoordinatorClient;
use lamino_proto::coordinator::coordinator_server::{Coordinator, CoordinatorServer};
use lamino_proto::memo::memo_client::MemoClient;
use lamino_proto::memo::memo_server::{Memo, MemoServer};
use lamino_proto::{coordinator, memo};
use prost::Message;
use prost::bytes::Bytes;
use tonic::service::Interceptor;
use tonic::transport::Channel;
use tonic::{IntoStreamingRequest, Request, Response, Status, Streaming};

type Reply<T> = Result<Response<T>, Status>;

fn access() {
    let _: &str = TOKEN_VARIABLE;
    let _: fn(Option<&Path>) -> Result<Token, Error> = Token::load;
    let _: fn() -> Result<Token, Error> = Token::random;
    let _: fn(&Token) -> Option<&str> = Token::word;
    let _: fn(&[u8]) -> Option<Token> = Token::parse;
    let _: fn(&Token, SocketAddr, bool) -> Result<(), Error> = Token::check_address;
    let _: fn(&Token, Option<&[u8]>) -> bool = Token::admits;
    implements!(Token: Clone, Default, Interceptor, Send, Sync);
    implements!(Error: std::error::Error, Send, Sync);
}

fn guard(token: &Token) -> impl Interceptor + Clone + use<> {
    token.guard()
}

fn entries(entry: memo::Entry, value: Bytes) -> impl Iterator<Item = memo::Piece> {
    let _: &[u8] = memo::DESCRIPTORS;
    let _: fn(Bytes, Vec<f32>, Bytes, &[u8]) -> memo::Entry = memo::Entry::describing;
    let _: fn(&memo::Entry) -> u64 = memo::Entry::id;
    let _: fn(&memo::Entry) -> xxhash_rust::xxh3::Xxh3 = memo::Entry::start_checksum;
    entry.pieces(value)
}

/// A request that kept to the released limits is still accepted.
const _: () = {
    assert!(memo::MAX_SCOPE >= 64_usize);
    assert!(memo::MAX_KEY >= 1024_usize);
    assert!(memo::MAX_NOTE >= 4096_usize);
    assert!(memo::MAX_BATCH >= 256_usize);
    assert!(memo::MAX_NEIGHBOURS >= 16_u32);
    assert!(memo::MAX_PIECE >= 1_usize << 20);
    assert!(memo::MAX_MESSAGE >= 2_usize << 20);
    let _: [u32; 2] = [memo::STREAM_WINDOW, memo::CONNECTION_WINDOW];
};

fn memo_messages() {
    literal!(memo::Entry { scope: Bytes, key: Vec<f32>, note: Bytes, size: u64, checksum: u64 });
    literal!(memo::Piece { entry: Option<memo::Entry>, data: Bytes });
    literal!(memo::Query { scope: Bytes, key: Vec<f32>, neighbours: u32, either_sign: bool, probes: u32 });
    literal!(memo::SearchRequest { queries: Vec<memo::Query> });
    literal!(memo::Match { id: u64, distance: f32, entry: Option<memo::Entry> });
    literal!(memo::Matches { matches: Vec<memo::Match> });
    literal!(memo::SearchResponse { results: Vec<memo::Matches> });
    literal!(memo::FetchRequest { id: u64 });
    literal!(memo::InsertResponse { stored: u64 });
    literal!(memo::DropScopeRequest { scope: Bytes });
    literal!(memo::DropScopeResponse { dropped: u64 });
    literal!(memo::StatsRequest {});
    literal!(memo::StatsResponse {
        version: String,
        store: String,
        capacity: u64,
        bytes: u64,
        entries: u64,
        scopes: u64,
        queries: u64,
        fetches: u64,
        inserts: u64,
        evictions: u64,
        lost: u64,
        training: u64,
    });
    implements!(memo::Entry: Message, Clone, Debug, Default, PartialEq);
    implements!(memo::Piece: Message, Clone, Debug, Default, PartialEq);
    implements!(memo::Query: Message, Clone, Debug, Default, PartialEq);
    implements!(memo::SearchRequest: Message, Clone, Debug, Default, PartialEq);
    implements!(memo::Match: Message, Clone, Debug, Default, PartialEq);
    implements!(memo::Matches: Message, Clone, Debug, Default, PartialEq);
    implements!(memo::SearchResponse: Message, Clone, Debug, Default, PartialEq);
    implements!(memo::FetchRequest: Message, Clone, Debug, Default, PartialEq);
    implements!(memo::InsertResponse: Message, Clone, Debug, Default, PartialEq);
    implements!(memo::DropScopeRequest: Message, Clone, Debug, Default, PartialEq);
    implements!(memo::DropScopeResponse: Message, Clone, Debug, Default, PartialEq);
    implements!(memo::StatsRequest: Message, Clone, Debug, Default, PartialEq);
    implements!(memo::StatsResponse: Message, Clone, Debug, Default, PartialEq);
}

fn coordinator_messages() {
    literal!(coordinator::AssignRequest { rank: u32, speed: f64, device: String, threads: u32 });
    literal!(coordinator::Assignment { weights: Vec<u32> });
    literal!(coordinator::Heartbeat {
        rank: u32,
        exchanges: u64,
        iteration: u32,
        expected: u32,
        objective: f64,
    });
    literal!(coordinator::MemoryNode { address: String });
    literal!(coordinator::MemoryNodes { addresses: Vec<String> });
    literal!(coordinator::StatusRequest {});
    literal!(coordinator::Rank {
        host: String,
        device: String,
        threads: u32,
        share: f64,
        seconds_silent: f64,
        last: Option<coordinator::Heartbeat>,
    });
    literal!(coordinator::StatusResponse { ranks: Vec<coordinator::Rank>, memory_nodes: Vec<String> });
    implements!(coordinator::AssignRequest: Message, Clone, Debug, Default, PartialEq);
    implements!(coordinator::Assignment: Message, Clone, Debug, Default, PartialEq);
    implements!(coordinator::Heartbeat: Message, Clone, Debug, Default, PartialEq);
    implements!(coordinator::MemoryNode: Message, Clone, Debug, Default, PartialEq);
    implements!(coordinator::MemoryNodes: Message, Clone, Debug, Default, PartialEq);
    implements!(coordinator::StatusRequest: Message, Clone, Debug, Default, PartialEq);
    implements!(coordinator::Rank: Message, Clone, Debug, Default, PartialEq);
    implements!(coordinator::StatusResponse: Message, Clone, Debug, Default, PartialEq);
}

async fn memo_client(
    mut client: MemoClient<Channel>,
    pieces: impl IntoStreamingRequest<Message = memo::Piece>,
) {
    let _: Reply<memo::SearchResponse> = client.search(memo::SearchRequest::default()).await;
    let _: Reply<Streaming<memo::Piece>> = client.fetch(memo::FetchRequest::default()).await;
    let _: Reply<memo::InsertResponse> = client.insert(pieces).await;
    let _: Reply<memo::DropScopeResponse> = client.drop_scope(memo::DropScopeRequest::default()).await;
    let _: Reply<memo::StatsResponse> = client.stats(memo::StatsRequest::default()).await;
}

async fn coordinator_client(mut client: CoordinatorClient<Channel>) {
    let _: Reply<coordinator::Assignment> = client.assign(coordinator::AssignRequest::default()).await;
    let _: Reply<coordinator::MemoryNodes> = client.beat(coordinator::Heartbeat::default()).await;
    let _: Reply<coordinator::StatusResponse> = client.status(coordinator::StatusRequest::default()).await;
    let _: Reply<coordinator::MemoryNodes> = client.add_node(coordinator::MemoryNode::default()).await;
    let _: Reply<coordinator::MemoryNodes> = client.drain_node(coordinator::MemoryNode::default()).await;
}

fn servers() {
    let _: fn(Outsider) -> MemoServer<Outsider> = MemoServer::new;
    let _: fn(Outsider) -> CoordinatorServer<Outsider> = CoordinatorServer::new;
}

/// Implements only the released routes. It has no values.
enum Outsider {}

#[tonic::async_trait]
impl Memo for Outsider {
    type FetchStream = Streaming<memo::Piece>;

    async fn search(&self, _: Request<memo::SearchRequest>) -> Reply<memo::SearchResponse> {
        match *self {}
    }
    async fn fetch(&self, _: Request<memo::FetchRequest>) -> Reply<Self::FetchStream> {
        match *self {}
    }
    async fn insert(&self, _: Request<Streaming<memo::Piece>>) -> Reply<memo::InsertResponse> {
        match *self {}
    }
    async fn drop_scope(&self, _: Request<memo::DropScopeRequest>) -> Reply<memo::DropScopeResponse> {
        match *self {}
    }
    async fn stats(&self, _: Request<memo::StatsRequest>) -> Reply<memo::StatsResponse> {
        match *self {}
    }
}

#[tonic::async_trait]
impl Coordinator for Outsider {
    async fn assign(&self, _: Request<coordinator::AssignRequest>) -> Reply<coordinator::Assignment> {
        match *self {}
    }
    async fn beat(&self, _: Request<coordinator::Heartbeat>) -> Reply<coordinator::MemoryNodes> {
        match *self {}
    }
    async fn status(&self, _: Request<coordinator::StatusRequest>) -> Reply<coordinator::StatusResponse> {
        match *self {}
    }
    async fn add_node(&self, _: Request<coordinator::MemoryNode>) -> Reply<coordinator::MemoryNodes> {
        match *self {}
    }
    async fn drain_node(&self, _: Request<coordinator::MemoryNode>) -> Reply<coordinator::MemoryNodes> {
        match *self {}
    }
}
