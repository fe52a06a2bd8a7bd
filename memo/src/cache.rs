//! The private cache of one chunk location: first in, first out.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use lamino_fourier::Isa;
use ndarray::{ArrayView3, ArrayViewMut3};

use crate::encoder::Keys;

/// A computed output, in row-major order, with the keys of its input.
pub(crate) struct Item {
    pub(crate) keys: Keys,
    pub(crate) value: Vec<f32>,
}

/// The bytes that all caches together may still take.
pub(crate) struct Budget(pub(crate) AtomicUsize);

#[derive(Default)]
pub(crate) struct Cache {
    pub(crate) items: VecDeque<Arc<Item>>,
}

impl Cache {
    /// Makes room for one more value of `len` numbers. Returns a buffer for it, or `None` if this
    /// location gets no room at all. Locations grow in step, so the budget is shared evenly.
    pub(crate) fn make_room(&mut self, len: usize, depth: usize, budget: &Budget) -> Option<Vec<f32>> {
        let take = |left: usize| left.checked_sub(len * size_of::<f32>());
        if self.items.len() < depth
            && budget.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).is_ok()
        {
            return Some(Vec::new());
        }
        // Fresh memory costs a page fault every 4 KiB, so the oldest value's is used again.
        self.items
            .pop_front()
            .map(|oldest| Arc::into_inner(oldest).map(|item| item.value).unwrap_or_default())
    }
}

impl Item {
    pub(crate) fn copy_of(keys: Keys, output: ArrayView3<f32>, mut value: Vec<f32>) -> Arc<Self> {
        value.clear();
        value.reserve_exact(output.len());
        output.rows().into_iter().for_each(|row| value.extend_from_slice(row.to_slice().expect(CONTIGUOUS)));
        Arc::new(Self { keys, value })
    }
}

/// Writes the sum of the values, each times its share.
pub(crate) fn combine(terms: &[(Arc<Item>, f32)], output: &mut ArrayViewMut3<f32>, isa: Isa) {
    let width = output.dim().2;
    for (row, start) in output.rows_mut().into_iter().zip((0..).step_by(width)) {
        let row = row.into_slice().expect(CONTIGUOUS);
        isa.vectorize(
            #[inline(always)]
            || {
                row.fill(0.0);
                // Two values at a time keep more reads from memory in flight.
                for pair in terms.chunks(2) {
                    let ((a, p), (b, q)) =
                        (&pair[0], pair.get(1).map_or((&pair[0].0, 0.0), |(b, q)| (b, *q)));
                    let values = a.value[start..].iter().zip(&b.value[start..]);
                    row.iter_mut().zip(values).for_each(|(sum, (a, b))| *sum += p * a + q * b);
                }
            },
        );
    }
}

const CONTIGUOUS: &str = "the last axis is contiguous";

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;

    #[test]
    fn the_oldest_goes_when_the_depth_or_the_budget_is_reached() {
        let budget = Budget(AtomicUsize::new(5 * 40));
        let mut caches = [(); 3].map(|()| Cache::default());
        for (round, location) in (0..4).flat_map(|round| [(round, 0), (round, 1)]).chain([(4, 2)]) {
            let (cache, output) = (&mut caches[location], Array3::from_elem((2, 1, 5), round as f32));
            if let Some(buffer) = cache.make_room(10, 3, &budget) {
                cache.items.push_back(Item::copy_of(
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
