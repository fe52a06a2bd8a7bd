//! Times the index for bench/: `time_index KEYS.f32 QUERIES.f32 DIM`.
//!
//! For each count of probes read from standard input, prints the seconds per query on one thread and
//! then each query's nearest key.

#[allow(dead_code, reason = "the node uses more of the index than this does")]
#[path = "../src/index/mod.rs"]
mod index;

use std::error::Error;
use std::time::{Duration, Instant};

use index::{Index, Thresholds};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [keys, queries, dim] = &arguments[..] else {
        return Err("usage: time_index KEYS.f32 QUERIES.f32 DIM".into());
    };
    let read = |path| {
        std::fs::read(path).map(|bytes| {
            bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect::<Vec<_>>()
        })
    };
    let keys = read(keys)?;
    let queries = read(queries)?;
    let dim = dim.parse()?;
    let index = Index::new(dim, Thresholds::for_keys_of(dim));
    keys.chunks(dim).zip(0..).for_each(|(key, id)| index.insert(id, key));
    while index.is_training() {
        std::thread::sleep(Duration::from_millis(50));
    }
    for line in std::io::stdin().lines() {
        let probes = line?.parse()?;
        let started = Instant::now();
        let found: Vec<_> = queries
            .chunks(dim)
            .map(|query| index.search(query, 1, Some(probes)).first().map_or(0, |found| found.1))
            .collect();
        let seconds = started.elapsed().as_secs_f64() / found.len() as f64;
        println!("{seconds} {}", found.iter().map(u64::to_string).collect::<Vec<_>>().join(" "));
    }
    Ok(())
}
