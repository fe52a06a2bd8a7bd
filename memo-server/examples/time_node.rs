//! Loads a running memory node for bench/: `time_node HOST:PORT KEYS.f32 QUERIES.f32 DIM PROBES`.
//! Prints rows of Markdown tables. Every loop has a fixed count.

use std::error::Error;
use std::io::{Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use lamino_proto::memo::memo_client::MemoClient;
use lamino_proto::memo::{
    CONNECTION_WINDOW, Entry, FetchRequest, MAX_PIECE, Query, STREAM_WINDOW, SearchRequest, StatsRequest,
};
use tonic::transport::{Channel, Endpoint};

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

const VALUE_BYTES: usize = 64 << 20;
const VALUES: usize = 8;

async fn connect(address: &str) -> Outcome<MemoClient<Channel>> {
    let endpoint = Endpoint::from_shared(format!("http://{address}"))?
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(MAX_PIECE as u32);
    Ok(MemoClient::new(endpoint.connect().await?))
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

async fn values(client: &mut MemoClient<Channel>) -> Outcome<()> {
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
    let rates = [inserting, started.elapsed().as_secs_f64(), raw_tcp(&value)?]
        .map(|seconds| (VALUES * VALUE_BYTES) as f64 / seconds / 1e9);
    println!("\n| values of 64 MiB | insert | fetch | raw loopback TCP |\n| --- | --- | --- | --- |");
    println!("| GB/s | {:.2} | {:.2} | {:.2} |", rates[0], rates[1], rates[2]);
    Ok(())
}

#[tokio::main]
async fn main() -> Outcome<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [address, keys, queries, dim, probes] = &arguments[..] else {
        return Err("usage: time_node HOST:PORT KEYS.f32 QUERIES.f32 DIM PROBES".into());
    };
    let dim: usize = dim.parse()?;
    let probes: u32 = probes.parse()?;
    let read = |path| {
        let key = |bytes: &[u8]| bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
        std::fs::read(path).map(|bytes| bytes.chunks(4 * dim).map(key).collect::<Vec<Vec<_>>>())
    };
    let mut client = connect(address).await?;
    values(&mut client).await?;

    let pieces = read(keys)?
        .into_iter()
        .flat_map(|key| Entry::describing("keys".into(), key, Bytes::new(), b"").pieces(Bytes::new()));
    client.insert(futures_util::stream::iter(pieces)).await?;
    while client.stats(StatsRequest {}).await?.into_inner().training > 0 {
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    let queries = read(queries)?
        .into_iter()
        .map(|key| Query { scope: "keys".into(), key, probes, ..Query::default() })
        .collect();
    println!(
        "\n| clients | keys per request | p50, ms | p99, ms | queries per second |\n| --- | --- | --- | --- | --- |"
    );
    for (clients, batch) in [(1, 1), (2, 1), (4, 1), (8, 1), (16, 1), (1, 1024_usize.div_ceil(dim))] {
        let (latencies, rate) = search(address, &queries, clients, batch).await?;
        let [p50, p99] =
            [50, 99].map(|percent| 1e3 * latencies[latencies.len() * percent / 100].as_secs_f64());
        println!("| {clients} | {batch} | {p50:.2} | {p99:.2} | {rate:.0} |");
    }
    Ok(())
}
