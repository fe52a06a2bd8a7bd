//! Values in Redis. Each entry is one hash, so that Redis evicts it whole.

use bytes::Bytes;
use lamino_proto::memo::{Entry, MAX_PIECE};
use prost::Message;
use redis::aio::MultiplexedConnection;
use redis::{Cmd, FromRedisValue, RedisError, Value, cmd};
use tonic::Status;

use super::listing::{Header, parse_id};
use super::redis_connection::{Connection, Fault};

/// Part of every Redis key. docs/memory-node.md describes the format.
const FORMAT_VERSION: u32 = 1;

/// The field that holds the [`Entry`]. It is written last, and the others are numbered pieces.
const ENTRY: &str = "entry";

const WRONG_TYPE: &str = "WRONGTYPE";

/// Keys named in one command.
const BATCH: usize = 512;

pub(crate) struct Redis {
    connection: Connection,
    prefix: String,
}

fn status(error: RedisError) -> Status {
    // The error of a pipeline has no code of its own.
    let refusals = error.clone().into_server_errors().unwrap_or_default();
    match refusals.first().map(|(_, refusal)| refusal.code()) {
        Some("OOM") => Status::resource_exhausted("Redis is full"),
        _ => Status::unavailable(format!("Redis: {error}")),
    }
}

/// Whether a hash with this many fields has every piece of its entry.
fn is_whole(entry: &Entry, fields: u64) -> bool {
    fields == 1 + entry.size.div_ceil(MAX_PIECE as u64)
}

impl Redis {
    pub(crate) async fn open(url: &str, name: &str) -> Result<Self, Fault> {
        let prefix = format!("{name}:v{FORMAT_VERSION}:");
        Ok(Self { connection: Connection::open(url, &prefix).await?, prefix })
    }

    pub(super) async fn check(&self) -> Result<(), Status> {
        self.connection.check().await.map_err(|fault| Status::unavailable(format!("Redis: {fault}")))
    }

    fn connected(&self) -> Result<MultiplexedConnection, Status> {
        self.connection.current().ok_or_else(|| Status::unavailable("Redis cannot be used at the moment"))
    }

    fn key(&self, id: u64) -> String {
        format!("{}{id:016x}", self.prefix)
    }

    async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, Status> {
        command.query_async(&mut self.connected()?).await.map_err(status)
    }

    pub(super) async fn put(&self, id: u64, number: usize, piece: &[u8]) -> Result<(), Status> {
        self.query(cmd("HSET").arg(self.key(id)).arg(number).arg(piece)).await
    }

    pub(super) async fn seal(&self, id: u64, entry: &Entry) -> Result<(), Status> {
        let mut both = redis::pipe();
        both.cmd("HSET").arg(self.key(id)).arg(ENTRY).arg(entry.encode_to_vec()).ignore();
        both.cmd("HLEN").arg(self.key(id));
        let (fields,) = both.query_async(&mut self.connected()?).await.map_err(status)?;
        is_whole(entry, fields)
            .then_some(())
            .ok_or_else(|| Status::resource_exhausted("Redis evicted the value as it arrived"))
    }

    pub(super) async fn get(&self, id: u64, number: usize) -> Result<Option<Bytes>, Status> {
        match cmd("HGET").arg(self.key(id)).arg(number).query_async(&mut self.connected()?).await {
            Err(error) if error.code() == Some(WRONG_TYPE) => Ok(None),
            outcome => outcome.map_err(status),
        }
    }

    pub(super) async fn remove(&self, ids: &[u64]) -> Result<(), Status> {
        for ids in ids.chunks(BATCH) {
            self.query::<()>(cmd("DEL").arg(ids.iter().map(|&id| self.key(id)).collect::<Vec<_>>())).await?;
        }
        Ok(())
    }

    /// Visits every id under this node's prefix. Other keys are not ours to touch.
    pub(super) async fn for_each_id(&self, visit: &mut (dyn FnMut(u64) + Send)) -> Result<(), Status> {
        let pattern = format!("{}*", self.prefix);
        let mut cursor = 0_u64;
        loop {
            let keys: Vec<Vec<u8>>;
            (cursor, keys) = self
                .query(cmd("SCAN").arg(cursor).arg("MATCH").arg(&pattern).arg("COUNT").arg(BATCH))
                .await?;
            let id = |key: &Vec<u8>| parse_id(str::from_utf8(key).ok()?.strip_prefix(&self.prefix)?);
            keys.iter().filter_map(id).for_each(&mut *visit);
            if cursor == 0 {
                return Ok(());
            }
        }
    }

    /// A key of another type than a hash gives errors, and counts as damaged.
    pub(super) async fn headers(&self, ids: &[u64]) -> Result<Vec<Header>, Status> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let mut all = redis::pipe();
        for &id in ids {
            all.cmd("HGET").arg(self.key(id)).arg(ENTRY).cmd("HLEN").arg(self.key(id));
        }
        let answers: Vec<Value> =
            all.ignore_errors().query_async(&mut self.connected()?).await.map_err(status)?;
        let header = |(&id, answer): (&u64, &[Value; 2])| match answer {
            [Value::BulkString(encoded), Value::Int(fields)] => Entry::decode(&encoded[..])
                .ok()
                .filter(|entry| entry.id() == id && is_whole(entry, *fields as u64))
                .map_or(Header::Damaged, Header::Whole),
            [Value::ServerError(error), _] if error.code() != WRONG_TYPE => Header::Unreadable,
            _ => Header::Damaged,
        };
        Ok(ids.iter().zip(answers.as_chunks().0).map(header).collect())
    }
}
