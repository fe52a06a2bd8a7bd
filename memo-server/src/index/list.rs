//! Keys laid out for scanning, sixteen at a time.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16, u32x16};

/// Sketches are this long at least, and the network's keys are shorter.
pub(super) const LONG_KEY: usize = 128;

const BLOCK: usize = 16;

/// Pairs of dimensions between checks of whether a whole block is already too far.
const STRETCH: usize = 8;

const TOP: u32 = 0xffff_0000;

/// Dropping the lower half of a float changes it by less than this share, with room for rounding.
const COARSENESS: f32 = 1.01 / 128.0;

/// For sixteen keys, one half of each of two neighbouring numbers.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Column([u32; BLOCK]);

/// A block holds sixteen keys, one in each lane, so a distance needs no sum across lanes.
///
/// A scan waits on memory, so it reads only the upper halves of the numbers. The lower halves make the
/// distance exact for the few keys that come close.
#[derive(Clone)]
pub(super) struct List {
    dim: usize,
    pub(super) ids: Vec<u64>,
    upper: Vec<Column>,
    lower: Vec<Column>,
    /// No key is further than this from its upper halves.
    slack: f32,
}

/// The nearest candidates so far, as (squared distance, id), nearest first.
#[derive(Clone)]
pub(super) struct Nearest {
    wanted: usize,
    pub(super) found: Vec<(f32, u64)>,
}

impl Nearest {
    pub(super) fn new(wanted: usize) -> Self {
        Self { wanted, found: Vec::with_capacity(wanted + 1) }
    }

    fn bound(&self) -> f32 {
        self.found.get(self.wanted - 1).map_or(f32::INFINITY, |worst| worst.0)
    }

    fn offer(&mut self, distance: f32, id: u64) {
        self.found.insert(self.found.partition_point(|held| held.0 <= distance), (distance, id));
        self.found.truncate(self.wanted);
    }
}

impl List {
    pub(super) fn new(dim: usize) -> Self {
        Self { dim, ids: Vec::new(), upper: Vec::new(), lower: Vec::new(), slack: 0.0 }
    }

    fn block(&self, slot: usize) -> std::ops::Range<usize> {
        let pairs = self.dim.div_ceil(2);
        slot / BLOCK * pairs..(slot / BLOCK + 1) * pairs
    }

    pub(super) fn key(&self, slot: usize) -> Vec<f32> {
        let pair = |at: usize| joined(self.upper[at].0[slot % BLOCK], self.lower[at].0[slot % BLOCK]);
        self.block(slot).flat_map(pair).take(self.dim).collect()
    }

    fn set(&mut self, slot: usize, key: &[f32]) {
        for (at, pair) in self.block(slot).zip(key.chunks(2)) {
            let a = pair[0].to_bits();
            let b = pair.get(1).map_or(0, |number| number.to_bits());
            self.upper[at].0[slot % BLOCK] = a & TOP | b >> 16;
            self.lower[at].0[slot % BLOCK] = a << 16 | b & !TOP;
        }
        self.slack =
            self.slack.max(COARSENESS * key.iter().map(|number| number * number).sum::<f32>().sqrt());
    }

    /// Fits the columns to the ids.
    fn resize(&mut self) {
        let len = self.ids.len().div_ceil(BLOCK) * self.dim.div_ceil(2);
        for columns in [&mut self.upper, &mut self.lower] {
            columns.resize(len, Column([0; BLOCK]));
            if 4 * len < columns.capacity() {
                columns.shrink_to_fit();
            }
        }
    }

    /// Returns the key's slot.
    pub(super) fn push(&mut self, id: u64, key: &[f32]) -> usize {
        self.ids.push(id);
        self.resize();
        self.set(self.ids.len() - 1, key);
        self.ids.len() - 1
    }

    /// Fills the slot with the last key, and returns that key's id if it moved.
    pub(super) fn swap_remove(&mut self, slot: usize) -> Option<u64> {
        self.set(slot, &self.key(self.ids.len() - 1));
        self.ids.swap_remove(slot);
        self.resize();
        self.ids.get(slot).copied()
    }

    pub(super) fn scan(&self, query: &[[f32; 2]], nearest: &mut Nearest) {
        dispatch!(Level::new(), simd => self.scan_with(simd, query, nearest));
    }

    /// The block whose first numbers come nearest. Starting with it lets a scan give up the others early.
    #[inline(always)]
    fn likeliest_block<S: Simd>(&self, simd: S, query: &[[f32; 2]]) -> usize {
        if query.len() < LONG_KEY / 2 {
            return 0;
        }
        let mut best = (f32::INFINITY, 0);
        for (block, columns) in self.upper.chunks_exact(query.len()).enumerate() {
            let distances = coarse_distances(simd, &columns[..STRETCH], &query[..STRETCH]);
            if distances.simd_lt(best.0).any_true() {
                let filled = distances.as_slice().iter().take(self.ids.len() - block * BLOCK);
                let least = filled.copied().fold(f32::INFINITY, f32::min);
                best = if least < best.0 { (least, block) } else { best };
            }
        }
        best.1
    }

    #[inline(always)]
    fn scan_with<S: Simd>(&self, simd: S, query: &[[f32; 2]], nearest: &mut Nearest) {
        let loosened = |bound: f32| (1.001 * bound.sqrt() + self.slack).powi(2);
        // What the coarse distances alone promise, and the keys that might still be among the nearest.
        let mut promised = nearest.clone();
        let mut close = Vec::new();
        let mut bound = loosened(promised.bound());
        let first = self.likeliest_block(simd, query);
        'blocks: for block in (first..self.ids.len().div_ceil(BLOCK)).chain(0..first) {
            let columns = &self.upper[self.block(block * BLOCK)];
            let mut distances = f32x16::splat(simd, 0.0);
            for (columns, query) in columns.chunks(STRETCH).zip(query.chunks(STRETCH)) {
                distances += coarse_distances(simd, columns, query);
                if !distances.simd_le(bound).any_true() {
                    continue 'blocks;
                }
            }
            for (slot, &coarse) in (block * BLOCK..self.ids.len()).zip(distances.as_slice()) {
                if coarse <= bound {
                    close.push((coarse, slot));
                    promised.offer(loosened(coarse), 0);
                    bound = loosened(promised.bound());
                }
            }
        }
        close.retain(|&(coarse, _)| coarse <= bound);
        for in_block in close.chunk_by(|a, b| a.1 / BLOCK == b.1 / BLOCK) {
            let distances = self.exact_distances(simd, in_block[0].1, query);
            for &(_, slot) in in_block {
                nearest.offer(distances[slot % BLOCK], self.ids[slot]);
            }
        }
    }

    /// Those of all keys in the slot's block.
    #[inline(always)]
    fn exact_distances<S: Simd>(&self, simd: S, slot: usize, query: &[[f32; 2]]) -> f32x16<S> {
        let columns = self.upper[self.block(slot)].iter().zip(&self.lower[self.block(slot)]);
        let mut sums = f32x16::splat(simd, 0.0);
        for ((upper, lower), &[a, b]) in columns.zip(query) {
            let upper = u32x16::load_array_ref(simd, &upper.0);
            let lower = u32x16::load_array_ref(simd, &lower.0);
            let first = f32x16::from_bits(upper & TOP | lower >> 16) - a;
            let second = f32x16::from_bits(upper << 16 | lower & !TOP) - b;
            sums = sums + first * first + second * second;
        }
        sums
    }
}

/// A query as a scan takes it.
pub(super) fn in_pairs(key: &[f32]) -> Vec<[f32; 2]> {
    key.chunks(2).map(|pair| [pair[0], pair.get(1).copied().unwrap_or(0.0)]).collect()
}

fn joined(upper: u32, lower: u32) -> [f32; 2] {
    [f32::from_bits(upper & TOP | lower >> 16), f32::from_bits(upper << 16 | lower & !TOP)]
}

/// The squared distances of sixteen keys over some of their numbers, by the upper halves.
#[inline(always)]
fn coarse_distances<S: Simd>(simd: S, columns: &[Column], query: &[[f32; 2]]) -> f32x16<S> {
    let mut sums = [f32x16::splat(simd, 0.0); 2];
    for (column, &[a, b]) in columns.iter().zip(query) {
        let words = u32x16::load_array_ref(simd, &column.0);
        let gaps = [f32x16::from_bits(words & TOP) - a, f32x16::from_bits(words << 16) - b];
        sums = [gaps[0].mul_add(gaps[0], sums[0]), gaps[1].mul_add(gaps[1], sums[1])];
    }
    sums[0] + sums[1]
}
