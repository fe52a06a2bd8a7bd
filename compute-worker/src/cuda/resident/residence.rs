//! The cards as the store of a worker.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use lamino_fourier::{Dim, Geometry, Shape};

use super::lane::CardHandle;
use super::product::ProductPlan;
use super::shards::Shards;
use crate::rank::Rank;
use crate::store::{SlabAccess, Step, Store, Sweep};
use crate::{Block, Result, Variable};

/// A rank's volumes, cut by y among some cards. All of its memory is taken at the start, so none can lack later.
pub(in crate::cuda) struct Residence {
    /// Of the rank's share.
    pub(super) dim: Dim,
    slab_len: usize,
    shards: Mutex<Shards>,
}

impl Residence {
    /// For so many volumes of a tile, each of which the host reaches as one slab.
    pub(in crate::cuda) fn of_tile(card: &CardHandle, shape: Shape, volumes: usize) -> Result<Self> {
        let shards = Shards::new(std::slice::from_ref(card), &Rank::alone(), shape, None, volumes)?;
        Ok(Self { dim: [shape.y, shape.z, shape.x], slab_len: usize::MAX, shards: Mutex::new(shards) })
    }

    /// For so many volumes of a rank that has a row for each card.
    pub(in crate::cuda) fn of_exact_model(
        cards: &[CardHandle],
        rank: &Arc<Rank>,
        geometry: &Geometry,
        volumes: usize,
        slab_len: usize,
    ) -> Result<Self> {
        /// The host may have no room for a whole volume.
        const SLAB_LEN: usize = 8 << 20;
        let shape = geometry.shape();
        let product = ProductPlan::new(geometry);
        let mut shards = Shards::new(cards, rank, shape, Some(&product), volumes)?;
        shards.make_kernels(&product)?;
        Ok(Self {
            dim: [rank.share(shape.y).len(), shape.z, shape.x],
            slab_len: SLAB_LEN.min(slab_len),
            shards: Mutex::new(shards),
        })
    }

    pub(super) fn shards(&self) -> MutexGuard<'_, Shards> {
        self.shards.lock().expect("a panic has ended the run")
    }

    /// The kernels rely on this check for their bounds.
    pub(super) fn number(&self, variable: &Variable) -> usize {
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
        assert!(sweep.uses.iter().all(|used| !used.ahead), "only the host's passes read ahead");
        let blocks = sweep.uses.iter().map(|_| Block::zeros(sweep.name, slab_dim));
        let mut blocks = blocks.collect::<Result<Vec<_>>>()?;
        for &slab in &sweep.slabs {
            let rows = self.rows_of_slab(slab);
            for (used, block) in sweep.uses.iter().zip(&mut blocks) {
                if used.access != SlabAccess::Write {
                    self.shards().download(used.variable, &rows, block.values_mut())?;
                }
            }
            step(slab, &mut blocks)?;
            for (used, block) in sweep.uses.iter().zip(&blocks) {
                if matches!(used.access, SlabAccess::Write | SlabAccess::Update) {
                    self.shards().upload(block.values(), used.variable, &rows)?;
                }
            }
        }
        Ok(())
    }
}
