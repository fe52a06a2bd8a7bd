//! What one rank computes with.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use lamino_fourier::Dim;
use ndarray::{ArrayView3, ArrayViewMut3};

use crate::Result;
use crate::archive::Archive;
use crate::block::Block;
use crate::communicator::Communicator;
use crate::cpu::Cpu;
use crate::device::{Device, Resident};
use crate::memo::Memo;
use crate::rank::Rank;
use crate::stage::Stage;
use crate::store::{InMemory, Store};
use crate::variable::Variable;

pub struct Worker {
    cpu: Cpu,
    device: Arc<dyn Device>,
    pub(crate) rank: Arc<Rank>,
    pub(crate) follows_pace: bool,
    /// One for each rank, once they have been measured.
    pub(crate) speeds: Mutex<Option<Vec<f64>>>,
    memo: Option<Arc<dyn Memo>>,
    archive: Archive,
    store: Arc<dyn Store>,
    /// The store, if that is a device.
    pub(crate) resident: Option<Arc<dyn Resident>>,
    /// What it has decided about its device, each with whether that has been told.
    pub(crate) notes: Mutex<Vec<(&'static str, bool)>>,
    pub(crate) scan_passes: usize,
    pub(crate) relies_on_device: bool,
}

impl Worker {
    /// The only rank, computing every chunk on `cpu` and keeping everything in memory.
    pub fn new(cpu: Cpu) -> Self {
        Self {
            device: Arc::new(cpu.clone()),
            cpu,
            rank: Rank::alone(),
            follows_pace: false,
            speeds: Mutex::default(),
            memo: None,
            archive: Archive::default(),
            store: Arc::new(InMemory::default()),
            resident: None,
            notes: Mutex::default(),
            scan_passes: 1,
            relies_on_device: false,
        }
    }

    /// The same, for solving many problems of one size. It keeps the memory of each for the next.
    pub fn recycling(cpu: Cpu) -> Self {
        Self::new(cpu).with_store(Arc::new(InMemory::recycling()))
    }

    /// Runs chunk stages on `device`. A GPU also keeps the solver's variables, where they fit.
    pub fn with_device(self, device: impl Device + 'static) -> Self {
        Self { device: Arc::new(device), ..self }
    }

    /// Makes this one of several ranks, with even shares.
    pub fn with_communicator(self, communicator: Arc<dyn Communicator>) -> Self {
        let weights = vec![1; communicator.ranks()];
        Self { rank: Rank::new(communicator, weights), ..self }
    }

    /// Gives the ranks shares in proportion to these positive weights, which all ranks must agree on.
    pub fn with_weights(self, weights: Vec<u32>) -> Self {
        Self { rank: Rank::new(Arc::clone(&self.rank.communicator), weights), ..self }
    }

    pub fn with_memo(self, memo: Arc<dyn Memo>) -> Self {
        Self { memo: Some(memo), ..self }
    }

    /// Keeps dear results in `archive`. The worker must then read only the views that it is of.
    pub fn with_archive(self, archive: Archive) -> Self {
        Self { archive, ..self }
    }

    pub fn with_store(self, store: Arc<dyn Store>) -> Self {
        Self { store, resident: None, ..self }
    }

    /// Another worker for the same rank, whose variables are kept on a device.
    pub(crate) fn with_resident(&self, resident: Arc<dyn Resident>) -> Self {
        let rank = Arc::clone(&self.rank);
        Self {
            rank,
            archive: self.archive.clone(),
            store: resident.clone(),
            resident: Some(resident),
            ..self.alone()
        }
    }

    /// A lone worker with the same device.
    pub fn alone(&self) -> Self {
        Self { device: Arc::clone(&self.device), ..Self::new(self.cpu.clone()) }
    }

    /// Reads a scan this many times to back-project it, and holds that much less of its spectrum.
    /// Ranks all follow the one that asks for most.
    pub fn with_scan_passes(self, scan_passes: usize) -> Self {
        Self { scan_passes: scan_passes.max(1), ..self }
    }

    /// Whether the host lacks the memory for variables that the device does not keep.
    pub fn relying_on_device(self, relies_on_device: bool) -> Self {
        Self { relies_on_device, ..self }
    }

    /// The largest of the ranks' values.
    pub fn most(&self, value: usize) -> Result<usize> {
        let mut all = vec![0.0; self.communicator().ranks()];
        all[self.communicator().rank()] = value as f64;
        self.communicator().sum(&mut all)?;
        Ok(all.into_iter().fold(0.0, f64::max) as usize)
    }

    pub fn store(&self) -> &dyn Store {
        &*self.store
    }

    pub fn cpu(&self) -> &Cpu {
        &self.cpu
    }

    pub fn communicator(&self) -> &dyn Communicator {
        &*self.rank.communicator
    }

    pub fn device(&self) -> &dyn Device {
        &*self.device
    }

    pub fn memo(&self) -> Option<&dyn Memo> {
        self.memo.as_deref()
    }

    pub fn archive(&self) -> &Archive {
        &self.archive
    }

    /// This rank's part of an axis. Ranks that get nothing come last.
    pub fn share(&self, extent: usize) -> Range<usize> {
        self.rank.share(extent)
    }

    /// Every rank's part of an axis.
    pub fn shares(&self, extent: usize) -> Vec<Range<usize>> {
        self.rank.shares(extent)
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

    /// Frees the memory that it keeps from one transform to the next.
    pub fn release(&self) {
        self.rank.release();
    }

    /// Computes a stage on a share that starts at `first`.
    pub(crate) fn compute(
        &self,
        stage: Stage,
        first: usize,
        input: ArrayView3<f32>,
        mut output: ArrayViewMut3<f32>,
    ) -> Result<()> {
        self.device.run(stage, &mut stage.chunks(first, Some(&input), None, &mut output))
    }
}
