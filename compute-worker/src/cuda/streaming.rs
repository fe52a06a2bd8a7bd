//! Feeds a stage's batches to the cards in turn.
//!
//! One thread serves them all: queuing does not wait, and the copies on the host use the caller's whole pool.

use std::collections::VecDeque;

use super::card::Card;
use super::memory::BatchLayout;
use super::units::Unit;
use crate::Result;
use crate::stage::Stage;

/// One card's progress through its units.
struct Feed<'a, 'u> {
    layout: BatchLayout,
    unsent: &'a mut [Unit<'u>],
    /// With their slots, oldest first.
    in_flight: VecDeque<(usize, &'a mut [Unit<'u>])>,
    next_slot: usize,
}

impl Feed<'_, '_> {
    fn is_done(&self) -> bool {
        self.unsent.is_empty() && self.in_flight.is_empty()
    }

    fn advance(&mut self, stage: Stage, card: &mut Card) -> Result<()> {
        // A slot is free again once its results are back, since they came last.
        if (self.in_flight.len() == 2 || self.unsent.is_empty())
            && let Some((slot, batch)) = self.in_flight.pop_front()
        {
            card.collect(slot, batch)?;
        }
        if !self.unsent.is_empty() {
            let count = self.layout.units.min(1 << self.unsent.len().ilog2());
            let batch = self.unsent.split_off_mut(..count).expect("no more than are left");
            card.send(stage, self.layout, self.next_slot, batch)?;
            self.in_flight.push_back((self.next_slot, batch));
            self.next_slot = 1 - self.next_slot;
        }
        Ok(())
    }
}

pub(super) fn run(stage: Stage, cards: &mut [Card], units: Vec<Unit>) -> Result<()> {
    // A plane always goes to the same card, where its kernel stays.
    let mut shares: Vec<_> = cards.iter().map(|_| Vec::new()).collect();
    for unit in units {
        shares[unit.number % cards.len()].push(unit);
    }
    let outcome = feed_all(stage, cards, &mut shares);
    if outcome.is_err() {
        // Clearing waits for queued copies, and forgets kernels that may never have arrived.
        for card in cards {
            card.clear();
        }
    }
    outcome
}

fn feed_all(stage: Stage, cards: &mut [Card], shares: &mut [Vec<Unit>]) -> Result<()> {
    let mut turns = VecDeque::new();
    for (card, units) in cards.iter_mut().zip(shares).filter(|(_, units)| !units.is_empty()) {
        let layout = card.prepare(stage, units)?;
        turns.push_back((card, Feed { layout, unsent: units, in_flight: VecDeque::new(), next_slot: 0 }));
    }
    while let Some((card, mut feed)) = turns.pop_front() {
        feed.advance(stage, card)?;
        if !feed.is_done() {
            turns.push_back((card, feed));
        }
    }
    Ok(())
}
