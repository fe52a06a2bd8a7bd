//! Collects training pairs from real solver runs.

use std::collections::{HashMap, VecDeque};

use lamino_compute_worker::{Chunk, ChunkOrigin, Compute, Counts, Grain, Memo, Result};
use lamino_fourier::Isa;
use parking_lot::Mutex;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::layers::{POOLED, pool};
use crate::chunks::{compute_all, input_of};
use crate::sketch::SampledRows;
use crate::vectors::dot;

/// Earlier chunks of a location that a new one may be paired with.
const HISTORY: usize = 4;

/// Locations of a stage that are watched, and pairs that are kept. They bound the memory.
const WATCHED: usize = 8;
const KEPT: usize = 40_000;

/// Two pooled chunks, and the distance between the whole chunks, all over the longer one's length.
pub(super) struct Pair {
    pub(super) pooled: [Vec<f32>; 2],
    pub(super) distance: f32,
}

/// A memo that reuses nothing, and keeps an even sample of the pairs of chunks that pass it.
pub struct Recorder(Mutex<State>);

struct SeenChunk {
    rows: Vec<f32>,
    pooled: Vec<f32>,
}

struct State {
    /// Recent chunks, by stage, place and size.
    recent: HashMap<(String, usize, usize), VecDeque<SeenChunk>>,
    pairs: Vec<Pair>,
    seen: usize,
    rng: SmallRng,
}

impl Recorder {
    /// The memory of the most pairs that it keeps.
    pub const PAIRS_BYTES: usize = KEPT * (2 * size_of::<Pair>() + 2 * POOLED * size_of::<f32>());

    pub fn new(seed: u64) -> Self {
        let rng = SmallRng::seed_from_u64(seed);
        Self(Mutex::new(State { recent: HashMap::new(), pairs: Vec::new(), seen: 0, rng }))
    }

    pub(super) fn take(&self) -> Vec<Pair> {
        std::mem::take(&mut self.0.lock().pairs)
    }
}

impl State {
    fn record(&mut self, origin: ChunkOrigin, chunk: &Chunk) {
        let sample = SampledRows::new(input_of(chunk));
        let scale = (sample.stride as f32).sqrt();
        let rows: Vec<_> = sample.rows.concat().iter().map(|value| scale * value).collect();
        let recent = self.recent.entry((origin.name.into(), chunk.first, rows.len())).or_default();
        let new = SeenChunk { rows, pooled: pool(&sample, origin.parts, Isa::best()) };
        // Pairs with zero teach the network lengths, without which its cosines would mean nothing.
        let zero = SeenChunk { rows: vec![0.0; new.rows.len()], pooled: vec![0.0; POOLED] };
        let old = recent.get(self.rng.random_range(0..=HISTORY)).unwrap_or(&zero);
        let length = dot(&new.rows, &new.rows).max(dot(&old.rows, &old.rows)).sqrt();
        if length.is_normal() {
            let distance =
                new.rows.iter().zip(&old.rows).map(|(a, b)| ((a - b) / length).powi(2)).sum::<f32>().sqrt();
            let pair = Pair {
                pooled: [&new.pooled, &old.pooled]
                    .map(|pooled| pooled.iter().map(|value| value / length).collect()),
                distance,
            };
            self.seen += 1;
            if self.pairs.len() < KEPT {
                self.pairs.push(pair);
            } else if let Some(replaced) = self.pairs.get_mut(self.rng.random_range(0..self.seen)) {
                *replaced = pair;
            }
        }
        recent.push_front(new);
        recent.truncate(HISTORY);
    }
}

impl Memo for Recorder {
    fn grain(&self) -> Grain {
        Grain::Stages
    }

    fn serve(&self, origin: ChunkOrigin, chunks: Vec<Chunk>, compute: &mut Compute) -> Result<Counts> {
        for chunk in chunks.iter().step_by(chunks.len().div_ceil(WATCHED).max(1)) {
            self.0.lock().record(origin, chunk);
        }
        compute_all(chunks, compute)
    }
}
