//! The private cache of one chunk location: first in, first out.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use fearless_simd::prelude::*;
use lamino_fourier::vector::{load, store, width};
use lamino_fourier::{Isa, dispatch};
use ndarray::{ArrayView3, ArrayViewMut3};

use crate::encoder::Keys;

/// A computed output, in row-major order, with the keys of its input.
pub(crate) struct KeyedValue {
    pub(crate) keys: Keys,
    pub(crate) value: Vec<f32>,
}

/// The bytes that all caches together may still take.
pub(crate) type CacheAllowance = AtomicUsize;

#[derive(Default)]
pub(crate) struct Cache {
    pub(crate) items: VecDeque<Arc<KeyedValue>>,
    /// Where memory nodes keep this location's values. It is set by the first chunk that has keys.
    pub(crate) scope: Option<Bytes>,
}

impl Cache {
    /// Makes room for one more value of `len` numbers. Returns a buffer for it, or `None` if this
    /// location gets no room at all. Locations grow in step, so the allowance is shared evenly.
    pub(crate) fn make_room(
        &mut self,
        len: usize,
        depth: usize,
        allowance: &CacheAllowance,
    ) -> Option<Vec<f32>> {
        let take = |left: usize| left.checked_sub(len * size_of::<f32>());
        if self.items.len() < depth && allowance.fetch_update(Relaxed, Relaxed, take).is_ok() {
            return Some(Vec::new());
        }
        // Fresh memory costs a page fault every 4 KiB, so the oldest value's is used again.
        let oldest = self.items.pop_front()?;
        Some(Arc::into_inner(oldest).map(|item| item.value).unwrap_or_default())
    }
}

impl KeyedValue {
    pub(crate) fn copy_of(keys: Keys, output: ArrayView3<f32>, mut value: Vec<f32>) -> Arc<Self> {
        value.clear();
        value.reserve_exact(output.len());
        for row in output.rows() {
            value.extend_from_slice(row.to_slice().expect(CONTIGUOUS));
        }
        Arc::new(Self { keys, value })
    }
}

/// Writes the sum of the values, each times its share.
pub(crate) fn combine(terms: &[(Arc<KeyedValue>, f32)], output: &mut ArrayViewMut3<f32>, isa: Isa) {
    let len = output.dim().2;
    for (row, start) in output.rows_mut().into_iter().zip((0..).step_by(len)) {
        let row = row.into_slice().expect(CONTIGUOUS);
        dispatch!(isa, simd => combine_row(simd, terms, start, row));
    }
}

#[inline(always)]
fn combine_row<S: Simd>(simd: S, terms: &[(Arc<KeyedValue>, f32)], start: usize, row: &mut [f32]) {
    for at in (0..row.len()).step_by(width::<S>()) {
        let mut sum = S::f32s::splat(simd, 0.0);
        for (item, share) in terms {
            sum = load(simd, &item.value, start + at).mul_add(*share, sum);
        }
        store::<S>(sum, row, at);
    }
}

const CONTIGUOUS: &str = "the last axis is contiguous";

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;

    #[test]
    fn the_oldest_goes_when_the_depth_or_the_allowance_is_reached() {
        let allowance = CacheAllowance::new(5 * 40);
        let mut caches = [(); 3].map(|()| Cache::default());
        for (round, location) in (0..4).flat_map(|round| [(round, 0), (round, 1)]).chain([(4, 2)]) {
            let cache = &mut caches[location];
            let output = Array3::from_elem((2, 1, 5), round as f32);
            if let Some(buffer) = cache.make_room(10, 3, &allowance) {
                cache.items.push_back(KeyedValue::copy_of(
                    Keys { search: vec![], linear: vec![] },
                    output.view(),
                    buffer,
                ));
            }
        }
        let held = caches.map(|cache| cache.items.iter().map(|item| item.value[9]).collect::<Vec<_>>());
        assert_eq!(held, [vec![1.0, 2.0, 3.0], vec![2.0, 3.0], vec![]]);
    }
}
