//! One rank among the others: its share of each axis, and the exchange between the two ways of sharing.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use lamino_fourier::Dim;
use ndarray::{ArrayView3, ArrayViewMut3, Axis};

use crate::Result;
use crate::block::{SharedBuffer, row_spacing, spaced_rows};
use crate::communicator::{Alone, Communicator};
use crate::store::SlabAccess;

pub struct Rank {
    pub(crate) communicator: Arc<dyn Communicator>,
    /// One for each rank.
    pub(crate) weights: Vec<u32>,
    intermediate: Mutex<SharedBuffer>,
    exchanged: Mutex<SharedBuffer>,
}

impl Rank {
    pub(crate) fn new(communicator: Arc<dyn Communicator>, weights: Vec<u32>) -> Arc<Self> {
        assert!(weights.len() == communicator.ranks() && !weights.contains(&0));
        Arc::new(Self { communicator, weights, intermediate: Mutex::default(), exchanged: Mutex::default() })
    }

    pub(crate) fn alone() -> Arc<Self> {
        Self::new(Arc::new(Alone), vec![1])
    }

    pub(crate) fn share(&self, extent: usize) -> Range<usize> {
        self.shares(extent).swap_remove(self.communicator.rank())
    }

    pub(crate) fn shares(&self, extent: usize) -> Vec<Range<usize>> {
        cut(&self.weights, extent)
    }

    /// The sums of these parts over all ranks.
    pub(crate) fn total<const N: usize>(&self, mut parts: [f64; N]) -> Result<[f64; N]> {
        self.communicator.sum(&mut parts).map(|()| parts)
    }

    pub(crate) fn release(&self) {
        for spare in [&self.intermediate, &self.exchanged] {
            *spare.try_lock().expect("nothing is lent") = SharedBuffer::default();
        }
    }

    /// Lends junk for this rank's share, along the first axis, of an array with extents `whole`.
    /// The calls must not nest: they all lend the same memory.
    pub(crate) fn with_intermediate<T>(
        &self,
        whole: Dim,
        work: impl FnOnce(ArrayViewMut3<f32>) -> Result<T>,
    ) -> Result<T> {
        let mut spare = self.intermediate.try_lock().expect("intermediate arrays do not nest");
        work(spare.shaped("intermediate", [self.share(whole[0]).len(), whole[1], whole[2]])?)
    }

    /// Re-cuts an array that ranks share along its first axis, of length `extent`, along its second.
    /// `work` gets this rank's range of the second axis, and where that range starts.
    /// It is contiguous if `slab` is, and otherwise has [spaced rows](spaced_rows).
    pub(crate) fn across<T>(
        &self,
        mut slab: ArrayViewMut3<f32>,
        extent: usize,
        access: SlabAccess,
        work: impl FnOnce(usize, ArrayViewMut3<f32>) -> Result<T>,
    ) -> Result<T> {
        if self.communicator.ranks() == 1 {
            return work(0, slab);
        }
        // Taken out of the lock, because the plain pipeline re-cuts its samples inside this call.
        let held = || self.exchanged.lock().expect("nothing panics under this lock");
        let mut spare = std::mem::take(&mut *held());
        let mine = self.share(slab.shape()[1]);
        let dim = [extent, mine.len(), slab.shape()[2]];
        let mut range = match slab.is_standard_layout() {
            true => spare.shaped("exchange", dim)?,
            false => spaced_rows(spare.shaped("exchange", [extent, 1, row_spacing(dim)])?, dim),
        };
        if access != SlabAccess::Write {
            self.exchange(slab.view(), Axis(1), range.view_mut(), Axis(0))?;
        }
        let result = work(mine.start, range.view_mut())?;
        if matches!(access, SlabAccess::Write | SlabAccess::Update) {
            self.exchange(range.view(), Axis(0), slab.view_mut(), Axis(1))?;
        }
        *held() = spare;
        Ok(result)
    }

    /// Deals `from` out along `dealt`, and collects `to` along `collected`.
    fn exchange(
        &self,
        from: ArrayView3<f32>,
        dealt: Axis,
        mut to: ArrayViewMut3<f32>,
        collected: Axis,
    ) -> Result<()> {
        let mut send = Vec::new();
        let mut receive = Vec::new();
        for (given, taken) in
            self.shares(from.len_of(dealt)).into_iter().zip(self.shares(to.len_of(collected)))
        {
            send.push(from.slice_axis(dealt, given.into()));
            let (part, rest) = to.split_at(collected, taken.len());
            receive.push(part);
            to = rest;
        }
        self.communicator.all_to_all(&send, &mut receive)
    }
}

/// Consecutive ranges in proportion to the weights. Every rank gets at least one index while there
/// are enough, so that ranks with nothing come last and halos pass only between neighbours.
pub(crate) fn cut(weights: &[u32], extent: usize) -> Vec<Range<usize>> {
    let ranks = weights.len();
    let total = weights.iter().map(|&weight| u64::from(weight)).sum::<u64>();
    let mut before = 0;
    let mut start = 0;
    let range = |(rank, &weight): (usize, &u32)| {
        before += u64::from(weight);
        let fair = (extent as u64 * before).div_ceil(total) as usize;
        let end = fair.min(extent.saturating_sub(ranks - 1 - rank)).max(start + 1).min(extent);
        std::mem::replace(&mut start, end)..end
    };
    weights.iter().enumerate().map(range).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    #[test]
    fn weights_set_the_lengths() {
        assert_eq!(cut(&[1, 1, 1], 10), [0..4, 4..7, 7..10]);
        assert_eq!(cut(&[3, 1], 100), [0..75, 75..100]);
        assert_eq!(cut(&[1, 1, 1, 1], 2), [0..1, 1..2, 2..2, 2..2]);
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn ranges_tile_the_axis_with_empty_ones_last(weights in prop::collection::vec(1..1000_u32, 1..12), extent in 0..40_usize) {
            let ranges = cut(&weights, extent);
            prop_assert!(ranges.iter().cloned().flatten().eq(0..extent));
            prop_assert!(ranges.iter().enumerate().all(|(rank, range)| range.is_empty() == (rank >= extent)));
        }
    }
}
