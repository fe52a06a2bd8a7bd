//! Serves a stage's chunks: from the private cache, then from the memory nodes, then by computing.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use lamino_compute_worker::{Chunk, ChunkOrigin, Compute, Counts, Grain, Memo, Result, Review};
use lamino_fourier::Isa;
use parking_lot::Mutex;
use rayon::iter::Either;
use rayon::prelude::*;

use crate::backoff::Backoff;
use crate::cache::{self, Cache, CacheAllowance, KeyedValue};
use crate::chunks::{compute_all, input_of};
use crate::client::{Lookups, Nodes, StandIn};
use crate::encoder::Keys;
use crate::fit;
use crate::guard::TauGuard;
use crate::scope::{self, Fingerprint};
use crate::settings::{Reuse, Settings};

/// A stage waits for its memory nodes as long as computing would take, or this long if that is more.
const LEAST_WAIT: Duration = Duration::from_millis(500);

#[derive(Clone, Debug)]
pub struct Report {
    /// τ as the guard left it, or `None` if it stopped reuse.
    pub tau: Option<f32>,
    /// The time spent making keys, summed over the threads.
    pub encoding: Duration,
    pub cache_bytes: usize,
}

/// Memoizes the stages of a worker, for one scan at a time: call [`Self::finish`] before the next.
pub struct Memoizer {
    settings: Arc<Settings>,
    isa: Isa,
    nodes: Option<Nodes>,
    allowance: CacheAllowance,
    guard: Mutex<TauGuard>,
    /// By the scope of their location, so that operators cannot meet here either.
    caches: Mutex<HashMap<Bytes, Arc<Mutex<Cache>>>>,
    stages: Mutex<HashMap<Bytes, StageHistory>>,
    encoding_nanos: AtomicU64,
}

#[derive(Default)]
struct StageHistory {
    backoff: Backoff,
    /// The wall time that one more chunk took when last computed.
    per_chunk: Duration,
}

/// What is known of a chunk that the private cache could not serve.
struct Miss {
    scope: Bytes,
    cache: Arc<Mutex<Cache>>,
    keys: Option<Keys>,
}

impl Memoizer {
    /// Without `nodes`, only the private caches are used.
    pub fn new(settings: Settings, isa: Isa, nodes: Option<Nodes>) -> Self {
        Self {
            allowance: CacheAllowance::new(settings.cache_bytes),
            guard: Mutex::new(TauGuard::new(settings.tau)),
            settings: Arc::new(settings),
            isa,
            nodes,
            caches: Mutex::default(),
            stages: Mutex::default(),
            encoding_nanos: AtomicU64::new(0),
        }
    }

    /// Gives queued inserts a moment to reach their nodes, frees the caches, and reports.
    pub fn finish(&self) -> Report {
        if let Some(nodes) = &self.nodes {
            nodes.flush();
        }
        self.caches.lock().clear();
        let unused = self.allowance.swap(self.settings.cache_bytes, Ordering::Relaxed);
        Report {
            tau: self.guard.lock().tau(),
            encoding: Duration::from_nanos(self.encoding_nanos.load(Ordering::Relaxed)),
            cache_bytes: self.settings.cache_bytes - unused,
        }
    }

    /// Serves a chunk from its private cache, or says what is needed to go on.
    fn consult_cache(
        &self,
        origin: ChunkOrigin,
        fingerprint: &Fingerprint,
        tau: f32,
        chunk: &mut Chunk,
    ) -> Option<Miss> {
        let started = Instant::now();
        let keys = Keys::new(&self.settings, input_of(chunk), origin.parts, self.isa);
        self.encoding_nanos.fetch_add(started.elapsed().as_nanos() as u64, Ordering::Relaxed);

        let location = fingerprint.scope(chunk.first, chunk.output.shape());
        let shared = Arc::clone(self.caches.lock().entry(location.clone()).or_default());
        let Some(keys) = keys else {
            return Some(Miss { scope: location, cache: shared, keys: None });
        };
        let mut cache = shared.lock();
        let stored: Vec<_> = cache.items.iter().map(|item| &item.keys).collect();
        if let Some(terms) = fit::choose(&self.settings, tau, &keys, &stored) {
            let terms: Vec<_> =
                terms.into_iter().map(|(index, share)| (Arc::clone(&cache.items[index]), share)).collect();
            cache::combine(&terms, &mut chunk.output, self.isa);
            return None;
        }
        let scope = cache.scope.get_or_insert_with(|| scope::of_scan(&location, input_of(chunk))).clone();
        Some(Miss { scope, cache: Arc::clone(&shared), keys: Some(keys) })
    }

    /// Serves a chunk from what a lookup found, and keeps what was fetched.
    fn accept(&self, chunk: &mut Chunk, miss: &Miss, found: StandIn) {
        cache::combine(&found.terms, &mut chunk.output, self.isa);
        let mut cache = miss.cache.lock();
        for item in found.fetched {
            if cache.make_room(item.value.len(), self.settings.depth(), &self.allowance).is_some() {
                cache.items.push_back(item);
            }
        }
    }

    /// Computes chunks and stores their outputs. Only computed values are ever stored.
    fn compute(
        &self,
        batch: Vec<(Chunk, Miss)>,
        compute: &mut Compute,
        stage: &mut StageHistory,
    ) -> Result<u64> {
        let (mut chunks, misses): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
        let started = Instant::now();
        compute(&mut chunks)?;
        stage.per_chunk = started.elapsed().checked_div(chunks.len() as u32).unwrap_or(stage.per_chunk);
        chunks.par_iter().zip(misses).for_each(|(chunk, miss)| self.store(chunk, miss));
        Ok(chunks.len() as u64)
    }

    fn store(&self, chunk: &Chunk, Miss { scope, cache, keys }: Miss) {
        let Some(keys) = keys else { return };
        let len = chunk.output.len();
        let mut cache = cache.lock();
        let buffer = cache.make_room(len, self.settings.depth(), &self.allowance);
        let permit = self.nodes.as_ref().and_then(|nodes| nodes.insert_permit(scope, len));
        let cached = buffer.is_some();
        if !cached && permit.is_none() {
            return;
        }
        let item = KeyedValue::copy_of(keys, chunk.output.view(), buffer.unwrap_or_default());
        if cached {
            cache.items.push_back(Arc::clone(&item));
        }
        if let Some(permit) = permit {
            permit.send(item);
        }
    }

    fn serve_awake(
        &self,
        origin: ChunkOrigin,
        tau: f32,
        chunks: Vec<Chunk>,
        compute: &mut Compute,
        stage: &mut StageHistory,
    ) -> Result<Counts> {
        let total = chunks.len();
        let fingerprint = Fingerprint::new(origin, &Keys::kind(&self.settings));
        let mut lookups = Lookups::new(self.nodes.as_ref(), Arc::clone(&self.settings), tau);
        let look = |(number, mut chunk): (usize, _)| {
            let miss = self.consult_cache(origin, &fingerprint, tau, &mut chunk)?;
            let held = || miss.cache.lock().items.iter().cloned().collect();
            let asked = miss
                .keys
                .as_ref()
                .is_some_and(|keys| lookups.start(number, &miss.scope, keys, chunk.output.len(), held));
            let pending = (chunk, miss);
            Some(if asked { Either::Left((number, pending)) } else { Either::Right(pending) })
        };
        let (mut waiting, mut missed): (HashMap<_, _>, Vec<_>) =
            chunks.into_par_iter().enumerate().filter_map(look).collect();
        let mut counts =
            Counts { cache_hits: (total - waiting.len() - missed.len()) as u64, ..Counts::default() };

        let mut patience = LEAST_WAIT.max(stage.per_chunk * waiting.len() as u32);
        while !waiting.is_empty() {
            // Chunks known to miss are computed while the other answers are on their way.
            if origin.piecewise && missed.len() >= 2 * rayon::current_num_threads() {
                counts.computed += self.compute(std::mem::take(&mut missed), compute, stage)?;
            }
            let answers = lookups.answers(&mut patience);
            if answers.is_empty() {
                lookups.give_up();
                missed.extend(waiting.drain().map(|(_, pending)| pending));
            }
            let mut served = Vec::new();
            for (number, found) in answers {
                let pending = waiting.remove(&number).expect("each lookup answers once");
                match found {
                    Some(found) => served.push((pending, found)),
                    None => missed.push(pending),
                }
            }
            counts.store_hits += served.len() as u64;
            served
                .into_par_iter()
                .for_each(|((mut chunk, miss), found)| self.accept(&mut chunk, &miss, found));
        }
        counts.computed += self.compute(missed, compute, stage)?;
        Ok(counts)
    }
}

impl Memo for Memoizer {
    fn grain(&self) -> Grain {
        match self.settings.reuse {
            Reuse::Combine => Grain::Planes,
            Reuse::Nearest => Grain::Stages,
        }
    }

    fn serve(&self, origin: ChunkOrigin, chunks: Vec<Chunk>, compute: &mut Compute) -> Result<Counts> {
        let name = Fingerprint::new(origin, "").scope(0, &[]);
        let mut stage = self.stages.lock().remove(&name).unwrap_or_default();
        let tau = self.guard.lock().tau();
        let counts = match tau.filter(|_| stage.backoff.is_awake()) {
            Some(tau) => {
                let counts = self.serve_awake(origin, tau, chunks, compute, &mut stage)?;
                stage.backoff.record(counts.cache_hits + counts.store_hits > 0);
                counts
            }
            None => compute_all(chunks, compute)?,
        };
        self.stages.lock().insert(name, stage);
        Ok(counts)
    }

    fn review(&self, review: Review) {
        if self.settings.guard {
            self.guard.lock().review(review);
        }
    }

    fn recall(&self, origin: ChunkOrigin, number: usize, out: &mut [f32]) -> bool {
        self.nodes
            .as_ref()
            .is_some_and(|nodes| nodes.recall(exact_scope(origin, number, out.len()), &exact_keys(), out))
    }

    fn remember(&self, origin: ChunkOrigin, number: usize, values: &[f32]) {
        if let Some(nodes) = &self.nodes
            && let Some(permit) = nodes.insert_permit(exact_scope(origin, number, values.len()), values.len())
        {
            permit.send(Arc::new(KeyedValue { keys: exact_keys(), value: values.into() }));
        }
    }
}

/// An exact value is the only entry of its scope, so its key says nothing.
fn exact_scope(origin: ChunkOrigin, number: usize, len: usize) -> Bytes {
    Fingerprint::new(origin, "exact").scope(number, &[len])
}

fn exact_keys() -> Keys {
    Keys { search: vec![0.0], linear: Vec::new() }
}
