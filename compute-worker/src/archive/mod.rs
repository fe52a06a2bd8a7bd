//! Results that are dear to compute, kept for later runs. docs/memoization.md gives the rules.
//!
//! A result is a small receipt and any number of arrays. The receipt is stored last, and names the arrays by a
//! stamp of its own, so a result is never pieced together from two runs.

mod arrays;
mod backend;
mod ledger;
mod name;
mod slot;

use std::fmt::Debug;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use ndarray::Array3;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::communicator::{Alone, Communicator};
pub use arrays::Arrays;
pub use backend::{Backend, Entry};
pub use ledger::{Kind, Ledger};
pub use name::Name;
pub use slot::{Recalled, Slot};

/// A run's way to the results of other runs. The default keeps nothing. Clones share one ledger.
#[derive(Clone, Default)]
pub struct Archive {
    backend: Option<Arc<dyn Backend>>,
    /// Tells this build's results from those of any other.
    build: Name,
    /// The identity of the scan, and the fingerprint of the views that the worker reads.
    views: Option<[u128; 2]>,
    /// What the user calls the scan.
    scan_name: String,
    left_out: Vec<Kind>,
    ledger: Arc<Mutex<Ledger>>,
}

impl Archive {
    /// Only results of the same `build` are ever recalled.
    pub fn new(backend: Arc<dyn Backend>, build: &str) -> Self {
        Self { backend: Some(backend), build: Name::default().and(&build), ..Self::default() }
    }

    /// The same archive, for work on the views that have these fingerprints and on no others.
    pub fn of_views(&self, views: Option<[u128; 2]>) -> Self {
        Self { views, ..self.clone() }
    }

    pub fn for_scan_named(self, scan_name: &str) -> Self {
        Self { scan_name: scan_name.into(), ..self }
    }

    pub fn scan_name(&self) -> &str {
        &self.scan_name
    }

    /// The same archive, which neither stores nor recalls these.
    pub fn without(&self, kinds: &[Kind]) -> Self {
        Self { left_out: [&self.left_out, kinds].concat(), ..self.clone() }
    }

    /// The identity of the scan, which is the same for every part of it.
    pub fn scan(&self) -> Option<u128> {
        self.views.map(|[raw, _]| raw)
    }

    /// Whether it keeps anything.
    pub fn is_on(&self) -> bool {
        self.backend.is_some()
    }

    /// The most memory that values on their way take, with the current rayon pool.
    pub fn bytes() -> f64 {
        arrays::bytes_in_transit()
    }

    pub fn ledger(&self) -> MutexGuard<'_, Ledger> {
        Ledger::lock(&self.ledger)
    }

    /// Ends a run's use of it, and gives the account.
    pub fn finish(&self) -> Ledger {
        let mut ledger = self.ledger().clone();
        if let Some(backend) = &self.backend {
            let started = Instant::now();
            backend.finish(ledger.seconds_saved.values().sum());
            ledger.storing += started.elapsed();
        }
        ledger
    }

    /// The place of the result that follows from the views and these inputs, if such results are kept.
    /// All ranks of the communicator must then use it alike.
    pub fn slot<'a>(
        &'a self,
        kind: Kind,
        inputs: &dyn Debug,
        ranks: &'a dyn Communicator,
    ) -> Option<Slot<'a>> {
        let views = if kind == Kind::Kernels { None } else { Some(self.views?) };
        self.slot_named(kind, self.build.and(&(kind, views, inputs)), ranks)
    }

    /// The place that another run's [`Slot::name`] stands for.
    pub fn slot_named<'a>(&'a self, kind: Kind, name: Name, ranks: &'a dyn Communicator) -> Option<Slot<'a>> {
        let backend = self.backend.as_deref().filter(|_| !self.left_out.contains(&kind))?;
        Some(Slot { ledger: &self.ledger, backend, ranks, kind, name })
    }

    /// A small result, which this rank recalls or computes by itself.
    pub fn value<T: Serialize + DeserializeOwned, E: From<crate::Error>>(
        &self,
        kind: Kind,
        inputs: &dyn Debug,
        compute: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        let Some(slot) = self.slot(kind, inputs, &Alone) else { return compute() };
        if let Some(recalled) = slot.recall(|_, _| Ok(true))? {
            return Ok(recalled.summary);
        }
        let started = Instant::now();
        let value = compute()?;
        slot.store(started.elapsed(), 0, &value, |_| Ok(()))?;
        Ok(value)
    }

    /// An array that every rank of the communicator needs whole, and that they compute together.
    pub fn array<E: From<crate::Error>>(
        &self,
        kind: Kind,
        inputs: &dyn Debug,
        ranks: &dyn Communicator,
        compute: impl FnOnce() -> Result<Array3<f32>, E>,
    ) -> Result<Array3<f32>, E> {
        const LABEL: &str = "values";
        let Some(slot) = self.slot(kind, inputs, ranks) else { return compute() };
        let mut values = Array3::default([0; 3]);
        let recalled = slot.recall(|&dim: &[usize; 3], arrays| {
            values = Array3::zeros(dim);
            let rows = dim[0] * dim[1];
            Ok(arrays.read(LABEL, rows, 0..rows, values.as_slice_mut().expect("a new array is contiguous")))
        })?;
        if recalled.is_some() {
            return Ok(values);
        }
        drop(values);
        let started = Instant::now();
        let values = compute()?;
        let dim: [usize; 3] = values.dim().into();
        slot.store(started.elapsed(), values.len() * size_of::<f32>(), &dim, |arrays| {
            let rows = dim[0] * dim[1];
            if ranks.rank() == 0 {
                let values = values.as_standard_layout();
                arrays.write(LABEL, rows, 0..rows, values.as_slice().expect("the layout is standard"));
            }
            Ok(())
        })?;
        Ok(values)
    }

    /// Lists a name under each of these keys, which must be as long as all others in the index.
    pub fn list(&self, index: &str, keys: &[Vec<f32>], name: Name) {
        let Some(backend) = &self.backend else { return };
        let started = Instant::now();
        let scope = self.build.and(&index);
        for key in keys {
            backend.insert(&Entry { scope, key: key.clone(), note: name.to_bytes().into(), size: 0 }, &[]);
        }
        self.ledger().storing += started.elapsed();
    }

    /// For each key, the names that are listed nearest to it, with their squared distances.
    pub fn nearest(&self, index: &str, keys: &[Vec<f32>]) -> Vec<Vec<(Name, f32)>> {
        let Some(backend) = &self.backend else { return Vec::new() };
        let listed = |key: &[f32], entry: &Entry| {
            let distance = key.iter().zip(&entry.key).map(|(a, b)| (a - b) * (a - b)).sum();
            Some((Name::from_bytes(&entry.note)?, distance))
        };
        let found = keys.iter().zip(backend.search(self.build.and(&index), keys));
        found.map(|(key, entries)| entries.iter().filter_map(|entry| listed(key, entry)).collect()).collect()
    }
}
