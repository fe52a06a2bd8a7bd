//! Sums over the volume, as launches of sums.cu.

#![allow(unsafe_code)]

use super::ledger::{ENTRIES, ENTRY, SUMS};
use super::shards::{Shard, Shards};
use crate::Result;
use crate::passes::Sum;

impl Shards {
    /// For one sum to which several launches add. Returns the threads that it has on each card.
    pub(super) fn start_sum(&self) -> Result<usize> {
        let threads = self.each[0].sums.partials.len() / SUMS;
        self.each.iter().try_for_each(|shard| shard.lane.zero(shard.sums.partials.part(0..threads)))?;
        Ok(threads)
    }

    /// Adds up the first `used` partial sums of all cards and ranks. `threads` says how many have made them on a card.
    pub(super) fn finish_sums(
        &mut self,
        used: usize,
        threads: impl Fn(&Shard) -> usize,
    ) -> Result<[Sum; SUMS]> {
        self.make_room()?;
        let each_len = self.each[0].sums.folded.len() / self.each.len();
        for (place, shard @ Shard { lane, sums, .. }) in self.each.iter().enumerate() {
            let folded = sums.folded.all().row(place, each_len);
            let partials = sums.partials.all().rows(0..used, threads(shard));
            // SAFETY: it fills `folded` with doubles from these partials.
            unsafe {
                lane.launch("fold_partials", each_len / 2, &[&folded, &partials, &threads(shard), &used])
            }?;
        }
        self.fence()?;
        for (place, from) in self.each.iter().enumerate() {
            for to in self.each.iter().filter(|&to| !std::ptr::eq(to, from)) {
                let [source, target] = [from, to].map(|shard| shard.sums.folded.all().row(place, each_len));
                to.lane.fetch(source, target)?;
            }
        }
        self.fence()?;
        for shard in &self.each {
            let folded = &shard.sums.folded;
            let totals = self.ledger.next_place(&shard.sums);
            // SAFETY: it fills one entry from all of the folded doubles.
            unsafe {
                shard.lane.launch(
                    "fold_totals",
                    SUMS,
                    &[&totals, folded, &self.each.len(), &(each_len / ENTRY)],
                )
            }?;
        }
        let sums = self.ledger.enter();
        if self.rank.communicator.ranks() > 1 {
            self.fetch_pending()?;
            let first = self.ledger.known.len() - SUMS;
            self.rank.communicator.sum(&mut self.ledger.known[first..])?;
        }
        Ok(sums)
    }

    /// `factor · top / (first + weight · second)`, or zero unless that divisor is positive.
    pub(super) fn ratio(&mut self, factor: f64, top: Sum, terms: [Sum; 2], weight: f64) -> Result<Sum> {
        self.make_room()?;
        for shard in &self.each {
            let [top, first, second] =
                [top, terms[0], terms[1]].map(|sum| self.ledger.number(&shard.sums, sum));
            let out = self.ledger.next_place(&shard.sums);
            // SAFETY: it fills one entry, and reads one double through each pointer.
            unsafe {
                shard.lane.launch(
                    "ratio_of_sums",
                    SUMS,
                    &[&out, &top.0, &top.1, &first.0, &first.1, &second.0, &second.1, &weight, &factor],
                )
            }?;
        }
        Ok(self.ledger.enter()[0])
    }

    pub(super) fn value(&mut self, sum: Sum) -> Result<f64> {
        if self.ledger.number(&self.each[0].sums, sum).0.is_some() {
            self.fetch_pending()?;
        }
        Ok(self.ledger.number(&self.each[0].sums, sum).1)
    }

    fn make_room(&mut self) -> Result<()> {
        if self.ledger.pending_entries == ENTRIES { self.fetch_pending() } else { Ok(()) }
    }

    fn fetch_pending(&mut self) -> Result<()> {
        let Shard { lane, sums, .. } = &self.each[0];
        let mut values = vec![0.0; self.ledger.pending_entries * SUMS];
        let pending = sums.totals.all().rows(0..self.ledger.pending_entries, ENTRY);
        lane.download(pending, bytemuck::cast_slice_mut::<f64, _>(&mut values))?;
        self.ledger.known.extend(values);
        self.ledger.pending_entries = 0;
        Ok(())
    }
}
