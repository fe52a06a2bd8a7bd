//! Which entries exist, which go next, and how much room they take. It never touches a value.

use std::collections::{BinaryHeap, HashMap, HashSet};
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use hashlink::LinkedHashMap;
use lamino_proto::memo::{Entry, StatsResponse};
use tonic::Status;

use crate::index::{Index, Thresholds};

/// The room that a scope takes: even an index of one key has a block for sixteen.
fn scope_cost(dim: usize) -> u64 {
    (1024 + 128 * dim) as u64
}

/// The room that an entry takes in the tables, whatever its key and note.
const LEAST_TABLE_COST: u64 = 512;

fn table_cost(entry: &Entry) -> u64 {
    LEAST_TABLE_COST + (12 * entry.key.len() + entry.note.len()) as u64
}

/// The memory that is left for the tables, while entries are chosen to fill them.
pub(crate) struct TableRoom {
    bytes: u64,
    scopes: HashSet<Bytes>,
}

impl TableRoom {
    pub(crate) fn is_full(&self) -> bool {
        self.bytes == 0
    }

    /// Once an entry does not fit, none does.
    pub(crate) fn take(&mut self, entry: &Entry) -> bool {
        let is_new_scope = self.scopes.insert(entry.scope.clone());
        let cost = table_cost(entry) + if is_new_scope { scope_cost(entry.key.len()) } else { 0 };
        self.bytes = self.bytes.saturating_sub(cost);
        !self.is_full()
    }
}

#[derive(Default)]
pub(crate) struct Catalogue {
    capacity: u64,
    /// What the store takes for an entry, beyond its value.
    store_overhead: u64,
    bytes: u64,
    /// The part of them that lies in this process's memory, whatever the store.
    pub(crate) table_bytes: u64,
    /// With the time of their insertion; the least recently used come first.
    entries: LinkedHashMap<u64, (Entry, Instant)>,
    scopes: HashMap<Bytes, Arc<Index>>,
    /// Ids whose values are being written or removed, which nothing else may touch.
    busy: HashSet<u64>,
    /// The room held for entries that are being written.
    reserved: u64,
}

impl Catalogue {
    pub(crate) fn new(capacity: u64, store_overhead: u64) -> Self {
        Self { capacity, store_overhead, ..Self::default() }
    }

    /// Holds room for an entry, and returns the ids evicted for it, whose values the caller must
    /// remove. `None` if the entry is already here or on its way.
    pub(crate) fn reserve(&mut self, id: u64, entry: &Entry) -> Result<Option<Vec<u64>>, Status> {
        if self.entries.to_back(&id).is_some() || self.busy.contains(&id) {
            return Ok(None);
        }
        self.index_for(&entry.scope, entry.key.len())?;
        let room = self.reservation(entry);
        if !self.can_fit(entry) {
            return Err(Status::resource_exhausted(format!(
                "no room for a value of {} bytes in a capacity of {}",
                entry.size, self.capacity
            )));
        }
        let evicted = self.make_room(room);
        self.reserved += room;
        self.busy.insert(id);
        Ok(Some(evicted))
    }

    /// Whether evicting would make room for an entry.
    pub(crate) fn can_fit(&self, entry: &Entry) -> bool {
        self.reservation(entry) <= self.capacity - self.reserved
    }

    /// Lowers the capacity as far as uploads allow, and returns the ids evicted.
    pub(crate) fn shrink_to(&mut self, capacity: u64) -> Vec<u64> {
        self.capacity = capacity.clamp(self.reserved, self.capacity);
        self.make_room(0)
    }

    fn make_room(&mut self, room: u64) -> Vec<u64> {
        let mut evicted = Vec::new();
        while self.bytes + self.reserved + room > self.capacity {
            evicted.push(self.evict().expect("the room in use belongs to entries"));
        }
        evicted
    }

    /// The room that an entry takes, with its key in the index and the tables around it.
    fn cost(&self, entry: &Entry) -> u64 {
        entry.size.saturating_add(table_cost(entry) + self.store_overhead)
    }

    /// An entry may be the first of its scope.
    fn reservation(&self, entry: &Entry) -> u64 {
        self.cost(entry).saturating_add(scope_cost(entry.key.len()))
    }

    /// Turns a reservation into an entry that searches find.
    pub(crate) fn commit(&mut self, id: u64, entry: &Entry) -> Result<(), Status> {
        let dim = entry.key.len();
        // Copies, because a received field keeps its whole message alive.
        let scope = Bytes::copy_from_slice(&entry.scope);
        let note = Bytes::copy_from_slice(&entry.note);
        if self.index_for(&scope, dim)?.is_none() {
            self.scopes.insert(scope.clone(), Index::new(dim, Thresholds::for_keys_of(dim)));
            self.bytes += scope_cost(dim);
            self.table_bytes += scope_cost(dim);
        }
        self.scopes[&scope].insert(id, &entry.key);
        self.cancel(entry);
        self.release(id);
        self.bytes += self.cost(entry);
        self.table_bytes += table_cost(entry);
        self.entries.insert(id, (Entry { scope, note, ..entry.clone() }, Instant::now()));
        Ok(())
    }

    /// Gives back the room of a reservation. Its id stays busy.
    pub(crate) fn cancel(&mut self, entry: &Entry) {
        self.reserved -= self.reservation(entry);
    }

    /// Ends the removal of a value.
    pub(crate) fn release(&mut self, id: u64) {
        self.busy.remove(&id);
    }

    /// Forgets an entry, if it is here. Its id is then busy until released.
    pub(crate) fn remove(&mut self, id: u64) -> Option<u64> {
        let (entry, _) = self.entries.remove(&id)?;
        // The table keeps the nodes of removed entries, which no value could use.
        if 4 * self.entries.len() < self.entries.capacity() {
            self.entries.shrink_to_fit();
        }
        let index = &self.scopes[&entry.scope];
        index.remove(id);
        if index.len() == 0 {
            self.scopes.remove(&entry.scope);
            self.bytes -= scope_cost(entry.key.len());
            self.table_bytes -= scope_cost(entry.key.len());
        }
        self.bytes -= self.cost(&entry);
        self.table_bytes -= table_cost(&entry);
        self.busy.insert(id);
        Some(id)
    }

    pub(crate) fn evict(&mut self) -> Option<u64> {
        self.remove(*self.entries.front()?.0)
    }

    /// Removes the entries that `doomed` picks by id, entry and time of insertion.
    pub(crate) fn remove_where(&mut self, doomed: impl Fn(u64, &Entry, Instant) -> bool) -> Vec<u64> {
        let picked = self.entries.iter().filter(|(id, (entry, born))| doomed(**id, entry, *born));
        let ids: Vec<_> = picked.map(|(&id, _)| id).collect();
        ids.into_iter().filter_map(|id| self.remove(id)).collect()
    }

    /// Marks an id busy if nothing here knows it, so that a stray value can be taken in or removed.
    pub(crate) fn claim_stray(&mut self, id: u64) -> bool {
        !self.entries.contains_key(&id) && self.busy.insert(id)
    }

    pub(crate) fn ids(&self) -> HashSet<u64> {
        self.entries.keys().copied().collect()
    }

    /// The `count` lowest ids from `first` on, in order.
    pub(crate) fn ids_from(&self, first: u64, count: usize) -> Vec<u64> {
        let mut lowest = BinaryHeap::new();
        for &id in self.entries.keys().filter(|&&id| id >= first) {
            lowest.push(id);
            if lowest.len() > count {
                lowest.pop();
            }
        }
        lowest.into_sorted_vec()
    }

    /// New entries may push out those that are here, but never fill more than the capacity.
    fn free_table_bytes(&self, most_table_bytes: u64) -> u64 {
        most_table_bytes.saturating_sub(self.table_bytes).min(self.capacity)
    }

    pub(crate) fn most_new_entries(&self, most_table_bytes: u64) -> usize {
        (self.free_table_bytes(most_table_bytes) / LEAST_TABLE_COST) as usize
    }

    pub(crate) fn table_room(&self, most_table_bytes: u64) -> TableRoom {
        TableRoom {
            bytes: self.free_table_bytes(most_table_bytes),
            scopes: self.scopes.keys().cloned().collect(),
        }
    }

    pub(crate) fn get(&self, id: u64) -> Option<&Entry> {
        self.entries.get(&id).map(|(entry, _)| entry)
    }

    /// [`Self::get`], and the entry becomes the last to be evicted.
    pub(crate) fn touch(&mut self, id: u64) -> Option<Entry> {
        self.entries.to_back(&id).map(|(entry, _)| entry.clone())
    }

    /// The index of a scope, if it has one, provided that its keys have `dim` numbers.
    pub(crate) fn index_for(&self, scope: &Bytes, dim: usize) -> Result<Option<Arc<Index>>, Status> {
        match self.scopes.get(scope) {
            Some(index) if index.dim != dim => Err(Status::invalid_argument(format!(
                "the key has {dim} numbers, but those of its scope have {}",
                index.dim
            ))),
            index => Ok(index.cloned()),
        }
    }

    pub(crate) fn stats(&self) -> StatsResponse {
        StatsResponse {
            capacity: self.capacity,
            bytes: self.bytes + self.reserved,
            entries: self.entries.len() as u64,
            scopes: self.scopes.len() as u64,
            training: self.scopes.values().filter(|index| index.is_training()).count() as u64,
            ..StatsResponse::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn entry(number: u64, size: u64) -> Entry {
        Entry { scope: vec![number as u8 % 3].into(), key: vec![number as f32], size, ..Entry::default() }
    }

    #[test]
    fn the_least_recently_used_goes_first() {
        let mut catalogue = Catalogue::new(35_000, 0);
        for id in [0, 3, 6] {
            assert_eq!(catalogue.reserve(id, &entry(id, 10_000)).unwrap(), Some(vec![]));
            catalogue.commit(id, &entry(id, 10_000)).unwrap();
        }
        catalogue.touch(0);
        assert_eq!(catalogue.reserve(9, &entry(9, 10_000)).unwrap(), Some(vec![3]));
        assert_eq!(catalogue.reserve(3, &entry(3, 10_000)).unwrap(), None);
        assert!(
            catalogue.reserve(12, &entry(12, 30_000)).is_err()
                && catalogue.reserve(12, &entry(12, u64::MAX)).is_err()
        );
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn room_is_never_exceeded_or_leaked(steps in prop::collection::vec((0..30_u64, 0..40_000_u64, 0..4), 0..100)) {
            let mut catalogue = Catalogue::new(100_000, 100);
            let mut uploads = Vec::new();
            for (id, size, action) in steps {
                let mut gone = match action {
                    0 => Vec::from_iter(catalogue.remove(id)),
                    1 => Vec::from_iter(uploads.pop().and_then(|(id, entry)| catalogue.commit(id, &entry).map_or(Some(id), |()| None))),
                    _ => catalogue.reserve(id, &entry(id, size)).ok().flatten().inspect(|_| uploads.push((id, entry(id, size)))).unwrap_or_default(),
                };
                gone.drain(..).for_each(|id| catalogue.release(id));
                prop_assert!(catalogue.stats().bytes <= 100_000);
                prop_assert_eq!(catalogue.scopes.values().map(|index| index.len()).sum::<usize>(), catalogue.entries.len());
            }
            uploads.iter().for_each(|(_, entry)| catalogue.cancel(entry));
            catalogue.remove_where(|_, _, _| true);
            prop_assert_eq!((catalogue.stats().bytes, catalogue.table_bytes, catalogue.stats().scopes), (0, 0, 0));
        }
    }
}
