//! The seam behind which the solver's variables are kept.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

use crate::Result;
use crate::block::Block;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlabAccess {
    Read,
    /// Overwrites it without reading.
    Write,
    Update,
    /// Reads it for the last time, which leaves junk.
    Consume,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Use {
    /// The number that [`Store::create`] gave.
    pub variable: usize,
    pub access: SlabAccess,
    /// Whether each step also reads the slab that follows, if there is one.
    pub ahead: bool,
}

/// A walk over some variables that are cut alike, one slab of each at a time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sweep {
    /// The phase of the algorithm.
    pub name: &'static str,
    /// No variable appears twice.
    pub uses: Vec<Use>,
    /// The slabs that are visited, in increasing order.
    pub slabs: Vec<usize>,
}

/// One step of a sweep: the slab's number, a block for each use, and then the blocks that are read ahead.
pub type Step<'a> = dyn FnMut(usize, &mut [Block]) -> Result<()> + 'a;

/// Keeps variables, and has each slab in memory when its turn comes.
pub trait Store: Send + Sync {
    /// The most numbers that a slab may hold.
    fn slab_len(&self) -> usize;

    /// Makes a variable of zeros, with `slabs` slabs of `len` numbers, and returns its number.
    fn create(&self, name: &'static str, slabs: usize, len: usize) -> Result<usize>;

    fn remove(&self, variable: usize);

    /// Calls `step` for each slab. Sweeps do not nest.
    fn sweep(&self, sweep: Sweep, step: &mut Step) -> Result<()>;

    /// A copy of some steps of a variable's first two axes, if that is cheaper than a sweep.
    fn copy_part(&self, _variable: usize, _part: &[Range<usize>; 2]) -> Result<Option<Block>> {
        Ok(None)
    }

    /// Marks the start of an outer iteration. Each makes nearly the same sweeps.
    fn start_iteration(&self) {}
}

/// Keeps each variable in memory, as one slab.
#[derive(Default)]
pub(crate) struct InMemory {
    blocks: Mutex<Vec<Option<Block>>>,
    /// Those of removed variables, if it keeps them. Clearing one is several times quicker than getting new pages.
    spare: Option<Mutex<Vec<Block>>>,
}

impl InMemory {
    pub(crate) fn recycling() -> Self {
        Self { spare: Some(Mutex::default()), ..Self::default() }
    }

    fn blocks(&self) -> MutexGuard<'_, Vec<Option<Block>>> {
        self.blocks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn spare(&self) -> Option<MutexGuard<'_, Vec<Block>>> {
        Some(self.spare.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Store for InMemory {
    fn slab_len(&self) -> usize {
        usize::MAX
    }

    fn create(&self, name: &'static str, _: usize, len: usize) -> Result<usize> {
        let spare = self.spare().and_then(|mut spare| spare.pop());
        let block = match spare.filter(|block| block.dim() == [1, 1, len]) {
            Some(mut block) => {
                block.values_mut().par_chunks_mut(1 << 20).for_each(|run| run.fill(0.0));
                block
            }
            None => Block::zeros(name, [1, 1, len])?,
        };
        let mut blocks = self.blocks();
        blocks.push(Some(block));
        Ok(blocks.len() - 1)
    }

    fn remove(&self, variable: usize) {
        let block = self.blocks()[variable].take();
        if let Some(mut spare) = self.spare() {
            spare.extend(block);
        }
    }

    fn sweep(&self, sweep: Sweep, step: &mut Step) -> Result<()> {
        let take =
            |used: &Use| self.blocks()[used.variable].take().expect("a variable is used once at a time");
        let mut blocks: Vec<_> = sweep.uses.iter().map(take).collect();
        let outcome = sweep.slabs.iter().try_for_each(|&slab| step(slab, &mut blocks));
        sweep.uses.iter().zip(blocks).for_each(|(used, block)| self.blocks()[used.variable] = Some(block));
        outcome
    }
}
