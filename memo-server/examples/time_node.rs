//! Loads a running memory node for bench/, and prints a line of numbers for each measurement.
//!
//! `time_node HOST:PORT` gives the GB/s of inserts, of fetches and of bare TCP.
//! `time_node HOST:PORT KEYS.f32 QUERIES.f32 DIM ROUNDS` gives the clients, the keys in a request, the median and the
//! 99th percentile of the latency in ms, and the queries per second.

use std::error::Error;
use std::io::{Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use lamino_proto::access::Token;
use lamino_proto::dialling::dial;
use lamino_proto::memo::memo_client::MemoClient;
use lamino_proto::memo::{
    CONNECTION_WINDOW, Entry, FetchRequest, MAX_PIECE, Query, STREAM_WINDOW, SearchRequest, StatsRequest,
};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Channel, Endpoint};

type Client = MemoClient<InterceptedService<Channel, Token>>;
type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

const VALUE_BYTES: usize = 64 << 20;
const VALUES: usize = 8;

async fn connect(address: &str) -> Outcome<Client> {
    let endpoint = Endpoint::from_shared(format!("http://{address}"))?
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(MAX_PIECE as u32);
    let (channel, token) = dial(&endpoint, &Token::load(None)?);
    let mut client = MemoClient::with_interceptor(channel, token);
    // Connecting is no part of what is timed.
    client.stats(StatsRequest {}).await?;
    Ok(client)
}

/// Each client sends every query, `batch` at a time. Returns the sorted latencies and the queries per second.
async fn search(
    address: &str,
    queries: &Arc<[Query]>,
    clients: usize,
    batch: usize,
) -> Outcome<(Vec<Duration>, f64)> {
    let mut tasks = tokio::task::JoinSet::new();
    let started = Instant::now();
    for number in 0..clients {
        let mut client = connect(address).await?;
        let mut queries = queries.to_vec();
        // Clients in step would find each other's lists in the cache.
        let offset = number * queries.len() / clients;
        queries.rotate_left(offset);
        tasks.spawn(async move {
            let mut latencies = Vec::new();
            for queries in queries.chunks(batch) {
                let started = Instant::now();
                client.search(SearchRequest { queries: queries.into() }).await?;
                latencies.push(started.elapsed());
            }
            Outcome::Ok(latencies)
        });
    }
    let mut latencies = tasks.join_all().await.into_iter().collect::<Outcome<Vec<_>>>()?.concat();
    latencies.sort();
    Ok((latencies, (clients * queries.len()) as f64 / started.elapsed().as_secs_f64()))
}

/// Seconds to send the same bytes over a bare loopback connection.
fn raw_tcp(value: &[u8]) -> Outcome<f64> {
    let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
    let mut sender = std::net::TcpStream::connect(listener.local_addr()?)?;
    let started = Instant::now();
    let (mut receiver, _) = listener.accept()?;
    let mut buffer = vec![0; MAX_PIECE];
    std::thread::scope(|scope| {
        scope.spawn(move || (0..VALUES).try_for_each(|_| sender.write_all(value)));
        (0..VALUES * VALUE_BYTES / MAX_PIECE).try_for_each(|_| receiver.read_exact(&mut buffer))
    })?;
    Ok(started.elapsed().as_secs_f64())
}

async fn values(client: &mut Client) -> Outcome<()> {
    let value = Bytes::from((0..VALUE_BYTES).map(|i| i as u8).collect::<Vec<_>>());
    let entries: Vec<_> = (0..VALUES)
        .map(|i| Entry::describing("values".into(), vec![i as f32], Bytes::new(), &value))
        .collect();
    let started = Instant::now();
    for entry in &entries {
        client.insert(futures_util::stream::iter(entry.clone().pieces(value.clone()))).await?;
    }
    let inserting = started.elapsed().as_secs_f64();
    let started = Instant::now();
    for entry in &entries {
        let mut pieces = client.fetch(FetchRequest { id: entry.id() }).await?.into_inner();
        while pieces.message().await?.is_some() {}
    }
    let [insert, fetch, bare] = [inserting, started.elapsed().as_secs_f64(), raw_tcp(&value)?]
        .map(|seconds| (VALUES * VALUE_BYTES) as f64 / seconds / 1e9);
    println!("{insert} {fetch} {bare}");
    Ok(())
}

fn read_keys(path: &str, dim: usize) -> Outcome<Vec<Vec<f32>>> {
    let key = |bytes: &[u8]| bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
    Ok(std::fs::read(path)?.chunks(4 * dim).map(key).collect())
}

async fn searches(address: &str, [keys, queries]: [&str; 2], dim: usize, rounds: usize) -> Outcome<()> {
    let mut client = connect(address).await?;
    let pieces = read_keys(keys, dim)?
        .into_iter()
        .flat_map(|key| Entry::describing("keys".into(), key, Bytes::new(), b"").pieces(Bytes::new()));
    client.insert(futures_util::stream::iter(pieces)).await?;
    while client.stats(StatsRequest {}).await?.into_inner().training > 0 {
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    let queries = read_keys(queries, dim)?
        .into_iter()
        .map(|key| Query { scope: "keys".into(), key, ..Query::default() })
        .collect();
    let keys_in_4_kib = 1024_usize.div_ceil(dim);
    for _ in 0..rounds {
        for (clients, batch) in [(1, 1), (2, 1), (4, 1), (16, 1), (1, keys_in_4_kib)] {
            let (latencies, rate) = search(address, &queries, clients, batch).await?;
            let [p50, p99] =
                [50, 99].map(|percent| 1e3 * latencies[latencies.len() * percent / 100].as_secs_f64());
            println!("{clients} {batch} {p50} {p99} {rate}");
        }
    }
    Ok(())
}

#[tokio::main]
async fn main() -> Outcome<()> {
    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [address] => values(&mut connect(address).await?).await,
        [address, keys, queries, dim, rounds] => {
            searches(address, [keys, queries], dim.parse()?, rounds.parse()?).await
        }
        _ => Err("usage: time_node HOST:PORT [KEYS.f32 QUERIES.f32 DIM ROUNDS]".into()),
    }
}
