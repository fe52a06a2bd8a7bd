//! Where the sums over the volume are kept: on the cards, where kernels can use them, until the host asks for one.

use super::arrays::{Array, Span};
use super::lane::Lane;
use crate::Result;
use crate::passes::Sum;

/// The sums that one pass can make.
pub(super) const SUMS: usize = 8;

/// An array's numbers for the sums of one pass, which are doubles.
pub(super) const ENTRY: usize = 2 * SUMS;

/// The passes whose sums the cards can hold.
pub(super) const ENTRIES: usize = 64;

pub(super) struct SumsOnCard {
    /// Each thread's.
    pub(super) partials: Array,
    /// Far fewer of them, for each card.
    pub(super) folded: Array,
    /// The pending entries, which are the same on every card.
    pub(super) totals: Array,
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
    pub(super) known: Vec<f64>,
    pub(super) pending_entries: usize,
}

impl Ledger {
    pub(super) const LEN: usize = ENTRIES * ENTRY;

    /// A sum as a kernel takes it: where it is pending, or else its value.
    pub(super) fn number<'a>(&self, sums: &'a SumsOnCard, sum: Sum) -> (Option<Span<'a>>, f64) {
        match sum {
            Sum::Known(value) => (None, value),
            Sum::Pending(index) if index < self.known.len() => (None, self.known[index]),
            Sum::Pending(index) => (Some(sums.totals.all().row(index - self.known.len(), 2)), 0.0),
        }
    }

    pub(super) fn next_place<'a>(&self, sums: &'a SumsOnCard) -> Span<'a> {
        sums.totals.all().row(self.pending_entries, ENTRY)
    }

    /// Counts the entry that has been queued for [`Self::next_place`].
    pub(super) fn enter(&mut self) -> [Sum; SUMS] {
        let first = self.known.len() + self.pending_entries * SUMS;
        self.pending_entries += 1;
        std::array::from_fn(|index| Sum::Pending(first + index))
    }
}
