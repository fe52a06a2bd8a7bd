//! An inverted-file index with insert and delete, which trains itself in the background.

mod centroids;
mod list;

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use centroids::Centroids;
use list::{LONG_KEY, List, Nearest, in_pairs};

/// Keys drawn per centroid for k-means.
const SAMPLES_PER_LIST: usize = 32;

/// When an index changes its form.
#[derive(Clone, Copy)]
pub(crate) struct Thresholds {
    /// Searches are exact below this many keys.
    pub(crate) exact: usize,
    /// From this many centroids, they are searched through a graph.
    pub(crate) graph: usize,
}

impl Thresholds {
    pub(crate) fn for_keys_of(dim: usize) -> Self {
        if dim >= LONG_KEY {
            return Self { exact: 256, graph: 2048 };
        }
        // At 16384 short centroids a scan is still four times as fast, and its time grows in proportion.
        Self { exact: 4096, graph: 1 << 17 }
    }
}

pub(crate) struct Index {
    pub(crate) dim: usize,
    thresholds: Thresholds,
    state: RwLock<State>,
}

struct State {
    lists: Lists,
    inserts_until_training: usize,
    /// While training: the changes that the new lists must catch up on. No key is a removal.
    journal: Option<Vec<(u64, Option<Vec<f32>>)>>,
}

struct Lists {
    centroids: Centroids,
    lists: Vec<List>,
    /// The list and slot of each id.
    slots: HashMap<u64, (u32, u32)>,
}

impl Lists {
    fn new(dim: usize, centroids: Centroids) -> Self {
        Self { lists: vec![List::new(dim); centroids.len()], centroids, slots: HashMap::new() }
    }

    fn set(&mut self, id: u64, key: Option<&[f32]>) {
        if let Some(place @ (list, slot)) = self.slots.remove(&id)
            && let Some(moved) = self.lists[list as usize].swap_remove(slot as usize)
        {
            self.slots.insert(moved, place);
        }
        if let Some(key) = key {
            let list = self.centroids.home(key);
            self.slots.insert(id, (list as u32, self.lists[list].push(id, key) as u32));
        }
    }
}

impl State {
    fn set(&mut self, id: u64, key: Option<&[f32]>) {
        self.lists.set(id, key);
        if let Some(journal) = &mut self.journal {
            journal.push((id, key.map(<[f32]>::to_vec)));
        }
    }
}

impl Index {
    pub(crate) fn new(dim: usize, thresholds: Thresholds) -> Arc<Self> {
        let state = State {
            lists: Lists::new(dim, Centroids::single(dim)),
            inserts_until_training: thresholds.exact,
            journal: None,
        };
        Arc::new(Self { dim, thresholds, state: RwLock::new(state) })
    }

    pub(crate) fn len(&self) -> usize {
        self.state.read().lists.slots.len()
    }

    pub(crate) fn is_training(&self) -> bool {
        self.state.read().journal.is_some()
    }

    /// Adds a key, or replaces the key of an id.
    pub(crate) fn insert(self: &Arc<Self>, id: u64, key: &[f32]) {
        assert_eq!(key.len(), self.dim);
        let mut state = self.state.write();
        state.set(id, Some(key));
        state.inserts_until_training = state.inserts_until_training.saturating_sub(1);
        self.train_if_due(&mut state);
    }

    pub(crate) fn remove(&self, id: u64) {
        self.state.write().set(id, None);
    }

    /// The nearest keys in the `probes` nearest lists, as (squared distance, id), nearest first.
    pub(crate) fn search(&self, query: &[f32], neighbours: usize, probes: Option<usize>) -> Vec<(f32, u64)> {
        assert_eq!(query.len(), self.dim);
        let state = self.state.read();
        let Lists { centroids, lists, .. } = &state.lists;
        let mut nearest = Nearest::new(neighbours);
        let pairs = in_pairs(query);
        for list in centroids.nearest(query, probes.unwrap_or((lists.len() / 64).max(16))) {
            lists[list].scan(&pairs, &mut nearest);
        }
        nearest.found
    }

    fn train_if_due(self: &Arc<Self>, state: &mut State) {
        let len = state.lists.slots.len();
        if state.inserts_until_training > 0 || state.journal.is_some() || len < self.thresholds.exact {
            return;
        }
        // Counting inserts retrains an index that has doubled, and one whose keys were all replaced.
        state.inserts_until_training = len;
        let index = Arc::clone(self);
        if std::thread::Builder::new().name("train".into()).spawn(move || index.train()).is_ok() {
            state.journal = Some(Vec::new());
        }
    }

    /// Builds new lists beside the old, which serve until the swap.
    fn train(self: Arc<Self>) {
        /// Few enough changes to replay while queries wait.
        const SHORT: usize = 256;
        // One at a time, so that training takes at most one core and one copy of an index.
        static TURN: Mutex<()> = Mutex::new(());
        let _turn = TURN.lock();
        let count = self.state.read().lists.lists.len();
        let old: Vec<_> = (0..count).map(|list| self.state.read().lists.lists[list].clone()).collect();
        let slots = || old.iter().flat_map(|list| (0..list.ids.len()).map(move |slot| (list, slot)));

        let len = slots().count();
        let count = (2 * len.isqrt()).min(len);
        let step = (len / (SAMPLES_PER_LIST * count).max(1)).max(1);
        let sample: Vec<_> = slots().step_by(step).map(|(list, slot)| list.key(slot)).collect();
        let centroids = match count {
            0 => Centroids::single(self.dim),
            _ => Centroids::train(&sample, count, count >= self.thresholds.graph),
        };
        tracing::info!(keys = len, lists = count, hnsw = centroids.has_graph(), "trained an index");
        let mut new = Lists::new(self.dim, centroids);
        slots().for_each(|(list, slot)| new.set(list.ids[slot], Some(&list.key(slot))));
        drop(old);

        let mut backlog = usize::MAX;
        let retired = loop {
            let mut state = self.state.write();
            let changes = state.journal.replace(Vec::new()).unwrap_or_default();
            // Inserts that keep pace with the replay would otherwise put the swap off for ever.
            let last = changes.len() <= SHORT || changes.len() >= backlog;
            let held = last.then_some(state);
            changes.iter().for_each(|(id, key)| new.set(*id, key.as_deref()));
            backlog = changes.len();
            if let Some(mut state) = held {
                state.journal = None;
                let retired = std::mem::replace(&mut state.lists, new);
                self.train_if_due(&mut state);
                break retired;
            }
        };
        // Freed after the lock is released.
        drop(retired);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    fn settle(index: &Index) {
        while index.is_training() {
            std::thread::yield_now();
        }
    }

    fn brute_force(keys: &BTreeMap<u64, Vec<f32>>, query: &[f32], count: usize) -> Vec<(f32, u64)> {
        let distance = |key: &Vec<f32>| key.iter().zip(query).map(|(a, b)| (a - b) * (a - b)).sum::<f32>();
        let mut all: Vec<_> = keys.iter().map(|(&id, key)| (distance(key), id)).collect();
        all.sort_by(|a, b| a.0.total_cmp(&b.0));
        all.truncate(count);
        all
    }

    #[test]
    fn a_trained_index_finds_nearly_all_neighbours_with_or_without_the_graph() {
        for graph in [usize::MAX, 1] {
            let mut rng = SmallRng::seed_from_u64(1);
            let mut key = || (0..8).map(|_| rng.random()).collect::<Vec<f32>>();
            let keys: BTreeMap<_, _> = (0..9000).map(|id| (id, key())).collect();
            let index = Index::new(8, Thresholds { graph, ..Thresholds::for_keys_of(8) });
            keys.iter().for_each(|(&id, key)| index.insert(id, key));
            settle(&index);
            assert!(index.state.read().lists.lists.len() >= 128);
            let found =
                |query: &Vec<f32>| index.search(query, 1, None)[0].1 == brute_force(&keys, query, 1)[0].1;
            assert!((0..200).map(|_| key()).filter(found).count() >= 190);
        }
    }

    /// Keys like those of solver states: a place among 120, a sample among 10, and a scan's noise.
    #[test]
    fn the_keys_of_ten_runs_are_found_through_the_graph() {
        let mut rng = SmallRng::seed_from_u64(1);
        let mut moved = |from: &[f32], length: f32| -> Vec<f32> {
            let side = length * (3.0 / from.len() as f32).sqrt();
            from.iter().map(|number| number + rng.random_range(-side..side)).collect()
        };
        let places: Vec<_> = (0..120).map(|_| moved(&[0.0; 256], 2.0)).collect();
        let keys: Vec<_> = places.iter().cycle().take(1200).map(|place| moved(place, 1.0)).collect();
        let index = Index::new(256, Thresholds { graph: 1, ..Thresholds::for_keys_of(256) });
        for (id, key) in (0..).zip(&keys) {
            index.insert(id, key);
        }
        settle(&index);
        assert!(index.state.read().lists.centroids.has_graph());
        let found = (0..).zip(&keys).filter(|(id, key)| index.search(&moved(key, 0.3), 1, None)[0].1 == *id);
        assert!(found.count() >= 1188);
    }

    proptest! {
        #![proptest_config(Config { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        /// Trainings run behind these changes.
        #[test]
        fn probing_every_list_is_exact_through_inserts_removals_and_training(dim in 1..40_usize, seed: u64) {
            let mut rng = SmallRng::seed_from_u64(seed);
            let index = Index::new(dim, Thresholds { exact: 20, graph: 30 });
            let mut keys = BTreeMap::new();
            for step in 0..1500 {
                let id = rng.random_range(0..500);
                let key: Vec<_> = (0..dim).map(|_| rng.random_range(99.0..101.0)).collect();
                if step % 25 == 0 {
                    let distances = |found: Vec<(f32, u64)>| found.iter().map(|found| found.0).collect::<Vec<_>>();
                    prop_assert_eq!(distances(index.search(&key, 3, Some(usize::MAX))), distances(brute_force(&keys, &key, 3)));
                }
                if rng.random_bool(0.3) {
                    index.remove(id);
                    keys.remove(&id);
                } else {
                    index.insert(id, &key);
                    keys.insert(id, key);
                }
            }
            settle(&index);
            prop_assert_eq!(index.len(), keys.len());
            for key in keys.values() {
                prop_assert_eq!(&keys[&index.search(key, 1, Some(usize::MAX))[0].1], key);
            }
        }
    }
}
