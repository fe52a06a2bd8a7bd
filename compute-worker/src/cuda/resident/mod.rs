//! Work that stays on the cards: the solver's variables with their operations, and the back-projection of tiles.

mod arrays;
mod cosine;
mod direct;
mod exchange;
mod lags;
mod lane;
mod passes;
mod product;
mod shards;
mod sums;

use std::ops::Range;
use std::sync::{Mutex, MutexGuard};

use lamino_fourier::{Dim, Geometry, Shape};

use crate::cosine_filter::CosineFilter;
use crate::passes::Edges;
use crate::resident::{Pass, Resident, SUMS, Sum};
use crate::store::{SlabAccess, Step, Store, Sweep};
use crate::{Block, Result, Variable, Worker};
pub(super) use direct::CardProjectors;
pub(super) use lane::CardHandle;
use shards::Shards;

/// A rank's volumes, cut by y among some cards. All of its memory is taken at the start, so none can lack later.
pub(super) struct Residence {
    /// Of the rank's share.
    dim: Dim,
    slab_len: usize,
    shards: Mutex<Shards>,
}

impl Residence {
    /// For so many volumes of a tile, each of which the host reaches as one slab.
    pub(super) fn of_tile(card: &CardHandle, shape: Shape, volumes: usize) -> Result<Self> {
        let shards = Shards::new(std::slice::from_ref(card), shape, None, volumes)?;
        Ok(Self { dim: [shape.y, shape.z, shape.x], slab_len: usize::MAX, shards: Mutex::new(shards) })
    }

    /// For so many volumes of a rank that has a row for each card.
    pub(super) fn of_exact_model(
        cards: &[CardHandle],
        worker: &Worker,
        geometry: &Geometry,
        volumes: usize,
    ) -> Result<Self> {
        /// The host may have no room for a whole volume.
        const SLAB_LEN: usize = 8 << 20;
        let shape = geometry.shape();
        let shards = Shards::new(cards, shape, Some((worker, geometry)), volumes)?;
        Ok(Self {
            dim: [worker.share(shape.y).len(), shape.z, shape.x],
            slab_len: SLAB_LEN.min(worker.store().slab_len()),
            shards: Mutex::new(shards),
        })
    }

    fn shards(&self) -> MutexGuard<'_, Shards> {
        self.shards.lock().expect("a panic has ended the run")
    }

    /// The kernels rely on this check for their bounds.
    fn number(&self, variable: &Variable) -> usize {
        assert_eq!(variable.dim(), self.dim);
        variable.number_in(self).expect("the variable lives on these cards")
    }

    fn rows_of_slab(&self, slab: usize) -> Range<usize> {
        let rows = Variable::rows_per_slab(self.dim, self.slab_len);
        self.dim[0].min(slab * rows)..self.dim[0].min((slab + 1) * rows)
    }
}

impl Store for Residence {
    fn slab_len(&self) -> usize {
        self.slab_len
    }

    fn create(&self, name: &'static str, slabs: usize, len: usize) -> Result<usize> {
        let rows = self.rows_of_slab(0).len();
        let of_volume = (self.dim[0].div_ceil(rows), rows * self.dim[1] * self.dim[2]);
        assert_eq!((slabs, len), of_volume, "{name} is not a volume");
        self.shards().create()
    }

    fn remove(&self, variable: usize) {
        if let Ok(mut shards) = self.shards.lock() {
            shards.is_used[variable] = false;
        }
    }

    fn copy_part(&self, variable: usize, part: &[Range<usize>; 2]) -> Result<Option<Block>> {
        let mut values = Block::zeros("a part of a volume", [part[0].len(), part[1].len(), self.dim[2]])?;
        self.shards().download_part(variable, part, values.values_mut())?;
        Ok(Some(values))
    }

    fn sweep(&self, sweep: Sweep, step: &mut Step) -> Result<()> {
        let slab_dim = [self.rows_of_slab(0).len(), self.dim[1], self.dim[2]];
        let ahead: Vec<_> = sweep.uses.iter().filter(|used| used.ahead).collect();
        let blocks = (0..sweep.uses.len() + ahead.len()).map(|_| Block::zeros(sweep.name, slab_dim));
        let mut blocks = blocks.collect::<Result<Vec<_>>>()?;
        for &slab in &sweep.slabs {
            let rows = self.rows_of_slab(slab);
            let following = self.rows_of_slab(slab + 1);
            let (own, after) = blocks.split_at_mut(sweep.uses.len());
            for (used, block) in
                sweep.uses.iter().zip(own).filter(|(used, _)| used.access != SlabAccess::Write)
            {
                self.shards().download(used.variable, &rows, block.values_mut())?;
            }
            for (used, block) in ahead.iter().zip(after) {
                self.shards().download(used.variable, &following, block.values_mut())?;
            }
            let given = sweep.uses.len() + if following.is_empty() { 0 } else { ahead.len() };
            step(slab, &mut blocks[..given])?;
            for (used, block) in sweep.uses.iter().zip(&blocks) {
                if matches!(used.access, SlabAccess::Write | SlabAccess::Update) {
                    self.shards().upload(block.values(), used.variable, &rows)?;
                }
            }
        }
        Ok(())
    }
}

impl Resident for Residence {
    fn pass(
        &self,
        worker: &Worker,
        edges: &Edges,
        pass: Pass,
        variables: &[&Variable],
    ) -> Result<[Sum; SUMS]> {
        let numbers: Vec<_> = variables.iter().map(|variable| self.number(variable)).collect();
        self.shards().pass(worker, edges, pass, &numbers)
    }

    fn mix(&self, values: &Variable, keep: Sum, fresh: &Variable) -> Result<()> {
        let [values, fresh] = [values, fresh].map(|variable| self.number(variable));
        self.shards().mix(values, keep, fresh)
    }

    fn clear(&self, variable: &Variable) -> Result<()> {
        let number = self.number(variable);
        self.shards().clear(number)
    }

    fn divide(
        &self,
        worker: &Worker,
        filter: &CosineFilter,
        weights: [f64; 2],
        dividend: &Variable,
    ) -> Result<Sum> {
        let number = self.number(dividend);
        self.shards().divide(worker, filter, weights, number)
    }

    fn mix_quotient(&self, values: &Variable, keep: Sum, factor: f64) -> Result<()> {
        let number = self.number(values);
        self.shards().mix_quotient(number, keep, factor)
    }

    fn multiply(&self, worker: &Worker, volume: &Variable, out: &Variable) -> Result<()> {
        let [volume, out] = [volume, out].map(|variable| self.number(variable));
        self.shards().multiply(worker, volume, out)
    }

    fn ratio(&self, factor: f64, top: Sum, terms: [Sum; 2], weight: f64) -> Result<Sum> {
        self.shards().ratio(factor, top, terms, weight)
    }

    fn value(&self, sum: Sum) -> Result<f64> {
        self.shards().value(sum)
    }
}
