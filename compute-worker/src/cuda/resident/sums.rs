//! Sums over the volume. They stay on the cards, where kernels can use them, until the host asks for one.

#![allow(unsafe_code)]

use super::arrays::{Array, Span};
use super::lane::Lane;
use super::shards::{Shard, Shards};
use crate::resident::{SUMS, Sum};
use crate::{Result, Worker};

/// An array's numbers for the sums of one pass, which are doubles.
const ENTRY: usize = 2 * SUMS;

/// The passes whose sums the cards can hold.
const ENTRIES: usize = 64;

pub(super) struct SumsOnCard {
    /// Each thread's.
    pub(super) partials: Array,
    /// Far fewer of them, for each card.
    folded: Array,
    /// The pending entries, which are the same on every card.
    totals: Array,
}

impl SumsOnCard {
    /// For launches of up to so many threads, on each of so many cards.
    pub(super) fn new(lane: &Lane, threads: usize, cards: usize) -> Result<Self> {
        Ok(Self {
            partials: lane.array(threads * SUMS)?,
            folded: lane.array(cards * threads.isqrt() * ENTRY)?,
            totals: lane.array(Ledger::LEN)?,
        })
    }
}

/// Every sum so far: those that the host has fetched, and after them the pending ones.
#[derive(Default)]
pub(super) struct Ledger {
    known: Vec<f64>,
    pending_entries: usize,
}

impl Ledger {
    pub(super) const LEN: usize = ENTRIES * ENTRY;

    /// A sum as a kernel takes it: where it is pending, or else its value.
    pub(super) fn number<'a>(&self, shard: &'a Shard, sum: Sum) -> (Option<Span<'a>>, f64) {
        match sum {
            Sum::Known(value) => (None, value),
            Sum::Pending(index) if index < self.known.len() => (None, self.known[index]),
            Sum::Pending(index) => (Some(shard.sums.totals.all().row(index - self.known.len(), 2)), 0.0),
        }
    }

    fn next_place<'a>(&self, shard: &'a Shard) -> Span<'a> {
        shard.sums.totals.all().row(self.pending_entries, ENTRY)
    }

    /// Counts the entry that has been queued for [`Self::next_place`].
    fn enter(&mut self) -> [Sum; SUMS] {
        let first = self.known.len() + self.pending_entries * SUMS;
        self.pending_entries += 1;
        std::array::from_fn(|index| Sum::Pending(first + index))
    }
}

impl Shards {
    pub(super) fn start_sums(&self) -> Result<()> {
        self.each.iter().try_for_each(|shard| shard.lane.zero(shard.sums.partials.all()))
    }

    /// Adds up the partial sums of all threads, cards and ranks.
    pub(super) fn finish_sums(&mut self, worker: &Worker) -> Result<[Sum; SUMS]> {
        self.make_room()?;
        let each_len = self.each[0].sums.folded.len() / self.each.len();
        for (place, Shard { lane, sums, .. }) in self.each.iter().enumerate() {
            let folded = sums.folded.all().row(place, each_len);
            // SAFETY: it fills `folded` with doubles from all of the partials.
            unsafe {
                lane.launch("fold_partials", each_len / 2, &[&folded, &sums.partials, &sums.partials.len()])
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
            let totals = self.ledger.next_place(shard);
            // SAFETY: it fills one entry from all of the folded doubles.
            unsafe { shard.lane.launch("fold_totals", SUMS, &[&totals, folded, &(folded.len() / 2)]) }?;
        }
        let sums = self.ledger.enter();
        if worker.communicator().ranks() > 1 {
            self.fetch_pending()?;
            let first = self.ledger.known.len() - SUMS;
            worker.communicator().sum(&mut self.ledger.known[first..])?;
        }
        Ok(sums)
    }

    pub(super) fn ratio(&mut self, factor: f64, top: Sum, terms: [Sum; 2], weight: f64) -> Result<Sum> {
        self.make_room()?;
        for shard in &self.each {
            let [top, first, second] = [top, terms[0], terms[1]].map(|sum| self.ledger.number(shard, sum));
            let out = self.ledger.next_place(shard);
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
        if self.ledger.number(&self.each[0], sum).0.is_some() {
            self.fetch_pending()?;
        }
        Ok(self.ledger.number(&self.each[0], sum).1)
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
