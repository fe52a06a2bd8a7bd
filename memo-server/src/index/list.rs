//! Keys laid out for scanning, sixteen at a time.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};

const BLOCK: usize = 16;

/// Dimensions between checks of whether a whole block is already too far.
const STRETCH: usize = 16;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Column([f32; BLOCK]);

/// Each block holds one dimension of sixteen keys per vector, so a distance needs no sum across lanes.
#[derive(Clone)]
pub(super) struct List {
    dim: usize,
    ids: Vec<u64>,
    columns: Vec<Column>,
}

/// The nearest candidates so far, as (squared distance, id), nearest first.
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
        Self { dim, ids: Vec::new(), columns: Vec::new() }
    }

    pub(super) fn ids(&self) -> &[u64] {
        &self.ids
    }

    fn block(&self, slot: usize) -> std::ops::Range<usize> {
        slot / BLOCK * self.dim..(slot / BLOCK + 1) * self.dim
    }

    pub(super) fn key(&self, slot: usize) -> Vec<f32> {
        self.columns[self.block(slot)].iter().map(|column| column.0[slot % BLOCK]).collect()
    }

    fn set(&mut self, slot: usize, key: &[f32]) {
        let block = self.block(slot);
        self.columns[block].iter_mut().zip(key).for_each(|(column, &number)| column.0[slot % BLOCK] = number);
    }

    /// Returns the key's slot.
    pub(super) fn push(&mut self, id: u64, key: &[f32]) -> usize {
        let slot = self.ids.len();
        self.ids.push(id);
        self.columns.resize(self.block(slot).end, Column([0.0; BLOCK]));
        self.set(slot, key);
        slot
    }

    /// Fills the slot with the last key, and returns that key's id if it moved.
    pub(super) fn swap_remove(&mut self, slot: usize) -> Option<u64> {
        self.set(slot, &self.key(self.ids.len() - 1));
        self.ids.swap_remove(slot);
        self.columns.truncate(self.ids.len().div_ceil(BLOCK) * self.dim);
        if 4 * self.columns.len() < self.columns.capacity() {
            self.columns.shrink_to_fit();
        }
        self.ids.get(slot).copied()
    }

    pub(super) fn scan(&self, query: &[f32], nearest: &mut Nearest) {
        dispatch!(Level::new(), simd => self.scan_with(simd, query, nearest));
    }

    #[inline(always)]
    fn scan_with<S: Simd>(&self, simd: S, query: &[f32], nearest: &mut Nearest) {
        let mut bound = nearest.bound();
        'blocks: for (columns, ids) in self.columns.chunks_exact(self.dim).zip(self.ids.chunks(BLOCK)) {
            let mut distances = f32x16::splat(simd, 0.0);
            for (columns, query) in columns.chunks(STRETCH).zip(query.chunks(STRETCH)) {
                // Four sums, because each addition waits for the one before.
                let mut sums = [f32x16::splat(simd, 0.0); 4];
                let ((columns, odd_columns), (query, odd_query)) =
                    (columns.as_chunks::<4>(), query.as_chunks::<4>());
                for (columns, query) in columns.iter().zip(query) {
                    for i in 0..4 {
                        let gap = f32x16::load_array_ref(simd, &columns[i].0) - query[i];
                        sums[i] = gap.mul_add(gap, sums[i]);
                    }
                }
                for (column, &number) in odd_columns.iter().zip(odd_query) {
                    let gap = f32x16::load_array_ref(simd, &column.0) - number;
                    sums[0] = gap.mul_add(gap, sums[0]);
                }
                distances += (sums[0] + sums[1]) + (sums[2] + sums[3]);
                if !distances.simd_lt(bound).any_true() {
                    continue 'blocks;
                }
            }
            for (&distance, &id) in distances.as_slice().iter().zip(ids) {
                if distance < bound {
                    nearest.offer(distance, id);
                    bound = nearest.bound();
                }
            }
        }
    }
}
