//! One rank: its seams, its share of each axis, and the exchange between the two ways of sharing.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use lamino_fourier::Dim;
use ndarray::{ArrayView3, ArrayViewMut3, Axis};

use crate::archive::Archive;
use crate::block::{Block, SharedBuffer, row_spacing, spaced_rows};
use crate::communicator::{Alone, Communicator};
use crate::cpu::Cpu;
use crate::device::{Chunk, Device, Stage};
use crate::memo::Memo;
use crate::pace::Pace;
use crate::placement::Notes;
use crate::resident::Resident;
use crate::store::{InMemory, Store};
use crate::variable::Variable;
use crate::{Result, shares};

/// Which way values must travel in [`Worker::across`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// The work only reads them.
    Read,
    /// The work overwrites them.
    Write,
    /// The work changes them.
    Update,
}

/// Everything that one rank computes with.
pub struct Worker {
    cpu: Cpu,
    device: Arc<dyn Device>,
    communicator: Arc<dyn Communicator>,
    /// One for each rank.
    pub(crate) weights: Vec<u32>,
    pub(crate) pace: Pace,
    memo: Option<Arc<dyn Memo>>,
    archive: Archive,
    store: Arc<dyn Store>,
    /// The store, if that is a device.
    resident: Option<Arc<dyn Resident>>,
    notes: Mutex<Notes>,
    scan_passes: usize,
    intermediate: Mutex<SharedBuffer>,
    exchanged: Mutex<SharedBuffer>,
}

impl Worker {
    /// The only rank, computing every chunk on `cpu` and keeping everything in memory.
    pub fn new(cpu: Cpu) -> Self {
        Self {
            device: Arc::new(cpu.clone()),
            cpu,
            communicator: Arc::new(Alone),
            weights: vec![1],
            pace: Pace::default(),
            memo: None,
            archive: Archive::default(),
            store: Arc::new(InMemory::default()),
            resident: None,
            notes: Mutex::default(),
            scan_passes: 1,
            intermediate: Mutex::default(),
            exchanged: Mutex::default(),
        }
    }

    /// Runs chunk stages on `device`. A GPU also keeps the solver's variables, where they fit.
    pub fn with_device(self, device: impl Device + 'static) -> Self {
        Self { device: Arc::new(device), ..self }
    }

    /// Makes this one of several ranks, with even shares.
    pub fn with_communicator(self, communicator: Arc<dyn Communicator>) -> Self {
        Self { weights: vec![1; communicator.ranks()], communicator, ..self }
    }

    /// Gives the ranks shares in proportion to these positive weights, which all ranks must agree on.
    pub fn with_weights(self, weights: Vec<u32>) -> Self {
        assert!(weights.len() == self.weights.len() && !weights.contains(&0));
        Self { weights, ..self }
    }

    /// Wraps the stages of the normal operator in `memo`.
    pub fn with_memo(self, memo: Arc<dyn Memo>) -> Self {
        Self { memo: Some(memo), ..self }
    }

    /// Keeps dear results in `archive`. The worker must then read only the views that it is of.
    #[doc(hidden)]
    pub fn with_archive(self, archive: Archive) -> Self {
        Self { archive, ..self }
    }

    /// Keeps the variables in `store`.
    pub fn with_store(self, store: Arc<dyn Store>) -> Self {
        Self { store, resident: None, ..self }
    }

    /// Keeps the variables on a device, which then runs the passes over them.
    pub(crate) fn with_resident(self, resident: Arc<dyn Resident>) -> Self {
        Self { store: resident.clone(), resident: Some(resident), ..self }
    }

    /// A lone worker with the same device.
    #[doc(hidden)]
    pub fn alone(&self) -> Self {
        Self { device: Arc::clone(&self.device), ..Self::new(self.cpu.clone()) }
    }

    /// Another worker for the same rank, with no variables yet.
    pub(crate) fn sharing_seams(&self) -> Self {
        Self {
            communicator: Arc::clone(&self.communicator),
            weights: self.weights.clone(),
            archive: self.archive.clone(),
            ..self.alone()
        }
    }

    /// The device that keeps the variables, if the host does not.
    #[doc(hidden)]
    pub fn resident(&self) -> Option<&dyn Resident> {
        self.resident.as_deref()
    }

    pub(crate) fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().expect("nothing panics under this lock")
    }

    /// Reads a scan this many times to back-project it, and holds that much less of its spectrum.
    /// Ranks all follow the one that asks for most.
    pub fn with_scan_passes(self, scan_passes: usize) -> Self {
        Self { scan_passes: scan_passes.max(1), ..self }
    }

    pub(crate) fn scan_passes(&self) -> Result<usize> {
        self.most(self.scan_passes)
    }

    /// The largest of the ranks' values.
    pub fn most(&self, value: usize) -> Result<usize> {
        let mut all = vec![0.0; self.communicator.ranks()];
        all[self.communicator.rank()] = value as f64;
        self.communicator.sum(&mut all)?;
        Ok(all.into_iter().fold(0.0, f64::max) as usize)
    }

    /// Where the variables are kept.
    pub fn store(&self) -> &dyn Store {
        &*self.store
    }

    /// The host's threads.
    pub fn cpu(&self) -> &Cpu {
        &self.cpu
    }

    /// The link to the other ranks.
    pub fn communicator(&self) -> &dyn Communicator {
        &*self.communicator
    }

    /// What runs the chunk stages.
    pub fn device(&self) -> &dyn Device {
        &*self.device
    }

    /// The memo, if there is one.
    pub fn memo(&self) -> Option<&dyn Memo> {
        self.memo.as_deref()
    }

    /// Where dear results are kept for other runs.
    #[doc(hidden)]
    pub fn archive(&self) -> &Archive {
        &self.archive
    }

    /// This rank's part of an axis. Ranks that get nothing come last.
    pub fn share(&self, extent: usize) -> Range<usize> {
        self.shares(extent).swap_remove(self.communicator.rank())
    }

    /// Every rank's part of an axis.
    pub fn shares(&self, extent: usize) -> Vec<Range<usize>> {
        shares::cut(&self.weights, extent)
    }

    /// Measures how fast this rank's device is, in a unit that serves only to compare ranks.
    pub fn speed(&self) -> Result<f64> {
        shares::speed(self.device())
    }

    /// Zeros for this rank's share, along `axis`, of an array with extents `whole`.
    pub fn allocate(&self, name: &'static str, mut whole: Dim, axis: usize) -> Result<Block> {
        whole[axis] = self.share(whole[axis]).len();
        Block::zeros(name, whole)
    }

    /// Zeros in the store for this rank's share, along the first axis, of an array with extents `whole`.
    pub fn variable(&self, name: &'static str, whole: Dim) -> Result<Variable<'_>> {
        Variable::new(&*self.store, name, [self.share(whole[0]).len(), whole[1], whole[2]])
    }

    /// Frees the memory that [`Self::with_intermediate`] and [`Self::across`] keep between calls.
    pub fn release(&self) {
        for spare in [&self.intermediate, &self.exchanged] {
            *spare.try_lock().expect("nothing is lent") = SharedBuffer::default();
        }
    }

    /// Lends junk for this rank's share, along the first axis, of an array with extents `whole`.
    /// The calls must not nest: they all lend the same memory.
    pub fn with_intermediate<T>(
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
    pub fn across<T>(
        &self,
        mut slab: ArrayViewMut3<f32>,
        extent: usize,
        flow: Flow,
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
        if flow != Flow::Write {
            self.exchange(slab.view(), Axis(1), range.view_mut(), Axis(0))?;
        }
        let result = work(mine.start, range.view_mut())?;
        if flow != Flow::Read {
            self.exchange(range.view(), Axis(0), slab.view_mut(), Axis(1))?;
        }
        *held() = spare;
        Ok(result)
    }

    /// Deals `from` out along `dealt`, and collects `to` along `collected`.
    pub(crate) fn exchange(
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

    /// Computes a stage on a share that starts at `first`.
    pub(crate) fn compute(
        &self,
        stage: Stage,
        first: usize,
        input: ArrayView3<f32>,
        mut output: ArrayViewMut3<f32>,
    ) -> Result<()> {
        self.run(stage, &mut stage.chunks(first, Some(&input), None, &mut output))
    }

    pub(crate) fn run(&self, stage: Stage, chunks: &mut [Chunk]) -> Result<()> {
        self.device.run(stage, chunks)
    }
}
