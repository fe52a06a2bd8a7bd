//! Storing and recalling one result, on all ranks together.

use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::arrays::{Arrays, CHUNK_KEY};
use super::backend::{Backend, Entry};
use super::ledger::{Kind, Ledger};
use super::name::Name;
use crate::Result;
use crate::communicator::Communicator;

/// A result that was computed faster than this many bytes a second is not worth moving.
const FASTEST_TRANSFER: f64 = 1e9;

/// The share of the capacity that one run's results may fill. The rest is for keys and tables.
const FULL: f64 = 0.9;

/// A result up to this share of the capacity stays on one memory node, so that the loss of another spares it.
/// A larger one is spread over all, since it could overfill one.
const LARGEST_ON_ONE_NODE: f64 = 1.0 / 16.0;

/// A receipt that claims more than this is not ours.
const LARGEST_RECEIPT: usize = 256 << 20;

/// The place of one result.
pub struct Slot<'a> {
    pub(super) ledger: &'a Mutex<Ledger>,
    pub(super) backend: &'a dyn Backend,
    pub(super) ranks: &'a dyn Communicator,
    pub(super) kind: Kind,
    pub(super) name: Name,
}

pub struct Recalled<T> {
    /// What was stored beside its arrays.
    pub summary: T,
    pub cost: Duration,
}

#[derive(Serialize, Deserialize)]
struct Receipt<T> {
    /// The nanoseconds since 1970 at which it was stored.
    stamp: u64,
    cost: Duration,
    is_spread: bool,
    summary: T,
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64
}

/// A slot has several receipts if an older one's arrays were lost. With the hour as its key, a search finds the latest.
fn key_of(stamp: u64) -> Vec<f32> {
    vec![(stamp / 3_600_000_000_000) as f32]
}

impl Slot<'_> {
    /// What [`Archive::list`](super::Archive::list) takes.
    pub fn name(&self) -> Name {
        self.name
    }

    /// `read` takes this rank's arrays, and returns whether it got them all. Unless every rank did, the result is
    /// `None` on all, and what was read is junk.
    pub fn recall<T: DeserializeOwned>(
        &self,
        read: impl FnOnce(&T, &Arrays) -> Result<bool>,
    ) -> Result<Option<Recalled<T>>> {
        let started = Instant::now();
        let text = self.ask_rank_zero(|| self.latest_receipt().unwrap_or_default())?;
        let Ok(Receipt { stamp, cost, is_spread, summary }) = serde_json::from_str::<Receipt<T>>(&text)
        else {
            return Ok(None);
        };
        let arrays = self.arrays(stamp, is_spread, cost);
        let is_whole = read(&summary, &arrays)?;
        Ledger::lock(self.ledger).is_too_slow |= arrays.was_too_slow();
        if !self.holds_for_all(is_whole)? {
            return Ok(None);
        }
        let mut ledger = Ledger::lock(self.ledger);
        ledger.bytes_fetched += arrays.bytes_moved() + text.len() as u64;
        // What a start saves is known only when the solver has converged.
        if self.kind != Kind::Start {
            ledger.credit(self.kind, cost.as_secs_f64() - started.elapsed().as_secs_f64());
        }
        Ok(Some(Recalled { summary, cost }))
    }

    /// Offers a result that took `cost` to compute, and has so many `bytes` of arrays on all ranks together.
    /// `write` gives this rank's arrays. Returns whether it was stored.
    pub fn store<T: Serialize>(
        &self,
        cost: Duration,
        bytes: usize,
        summary: &T,
        write: impl FnOnce(&Arrays) -> Result<()>,
    ) -> Result<bool> {
        let started = Instant::now();
        if !self.holds_for_all(bytes == 0 || self.is_worth_storing(cost, bytes))? {
            return Ok(false);
        }
        let stamp = self.ask_rank_zero(|| now().to_string())?.parse().unwrap_or_default();
        let is_spread =
            !self.holds_for_all(bytes as f64 <= LARGEST_ON_ONE_NODE * self.backend.capacity() as f64)?;
        let arrays = self.arrays(stamp, is_spread, cost);
        write(&arrays)?;
        let is_stored = self.holds_for_all(arrays.is_whole())?
            && self.holds_for_all(
                self.ranks.rank() > 0 || self.insert(&Receipt { stamp, cost, is_spread, summary }),
            )?;

        let mut ledger = Ledger::lock(self.ledger);
        ledger.is_too_slow |= arrays.was_too_slow();
        ledger.bytes_stored += arrays.bytes_moved();
        ledger.storing += started.elapsed();
        Ok(is_stored)
    }

    fn arrays(&self, stamp: u64, is_spread: bool, cost: Duration) -> Arrays<'_> {
        Arrays::new(self.backend, self.name.and(&stamp), (!is_spread).then_some(self.name), cost)
    }

    fn is_worth_storing(&self, cost: Duration, bytes: usize) -> bool {
        let mut ledger = Ledger::lock(self.ledger);
        let ranks = self.ranks.ranks() as f64;
        if ledger.is_too_slow || bytes as f64 / ranks > FASTEST_TRANSFER * cost.as_secs_f64() {
            return false;
        }
        let in_use = (ledger.bytes_fetched + ledger.bytes_stored) as f64 * ranks;
        let fits = in_use + bytes as f64 <= FULL * self.backend.capacity() as f64;
        if !fits {
            ledger.too_large.insert(self.kind);
        }
        fits
    }

    fn latest_receipt(&self) -> Option<String> {
        let entries = self.backend.search(self.name, &[key_of(now())]).pop()?;
        let latest =
            entries.into_iter().filter(|entry| entry.key != CHUNK_KEY).max_by(|a, b| a.note.cmp(&b.note))?;
        let mut text = vec![0; latest.size.min(LARGEST_RECEIPT)];
        self.backend.fetch(&latest, &mut text).then(|| String::from_utf8(text).ok())?
    }

    fn insert<T: Serialize>(&self, receipt: &Receipt<T>) -> bool {
        let Ok(text) = serde_json::to_vec(receipt) else { return false };
        let note = receipt.stamp.to_be_bytes().into();
        self.backend
            .insert(&Entry { scope: self.name, key: key_of(receipt.stamp), note, size: text.len() }, &text)
    }

    fn ask_rank_zero(&self, answer: impl FnOnce() -> String) -> Result<String> {
        let own = if self.ranks.rank() == 0 { answer() } else { String::new() };
        Ok(self.ranks.gather(&own)?.swap_remove(0))
    }

    fn holds_for_all(&self, holds: bool) -> Result<bool> {
        let mut failures = [f64::from(!holds)];
        self.ranks.sum(&mut failures)?;
        Ok(failures[0] == 0.0)
    }
}
