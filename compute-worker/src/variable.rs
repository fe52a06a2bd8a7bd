//! Arrays that are reached slab by slab, so that they need not be in memory as a whole.

use std::ops::Range;

use lamino_fourier::Dim;
use ndarray::{ArrayView3, ArrayViewMut3, s};
use rayon::prelude::*;

use crate::Result;
use crate::block::Block;
use crate::store::{SlabAccess, Store, Sweep, Use};

/// A rank's share of a large array, cut along its first axis. It starts as zeros.
pub struct Variable<'a> {
    store: &'a dyn Store,
    number: usize,
    dim: Dim,
    /// Steps of the first axis in every slab but the last.
    rows: usize,
}

/// A variable, with what a sweep does to it.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub(crate) variable: &'a Variable<'a>,
    pub(crate) access: SlabAccess,
    ahead: bool,
}

impl Part<'_> {
    /// Also asks for [`Slab::after`].
    pub(crate) fn ahead(self) -> Self {
        Self { ahead: true, ..self }
    }

    /// Calls `work` with what each slab has of these rows, and where that lies among them.
    pub fn sweep_rows(
        self,
        name: &'static str,
        rows: Range<usize>,
        mut work: impl FnMut(Range<usize>, ArrayViewMut3<f32>),
    ) -> Result<()> {
        let common = |slab: Range<usize>| slab.start.max(rows.start)..slab.end.min(rows.end);
        let is_wanted = |slab| !common(slab).is_empty();
        sweep_where(name, [self], is_wanted, |held, [mut slab]| {
            let Range { start, end } = common(held.clone());
            let part = slab.view_mut().slice_move(s![start - held.start..end - held.start, .., ..]);
            work(start - rows.start..end - rows.start, part);
            Ok(())
        })
    }
}

/// Some rows of a variable.
pub struct Slab<'a> {
    /// In row-major order. Changes are kept only under [`SlabAccess::Write`] and [`SlabAccess::Update`].
    pub values: &'a mut [f32],
    /// The row that follows, if it was asked for and this rank has it.
    pub(crate) after: Option<&'a [f32]>,
    dim: Dim,
}

impl Slab<'_> {
    pub fn view(&self) -> ArrayView3<'_, f32> {
        ArrayView3::from_shape(self.dim, self.values).expect("a slab holds its extents")
    }

    pub fn view_mut(&mut self) -> ArrayViewMut3<'_, f32> {
        ArrayViewMut3::from_shape(self.dim, self.values).expect("a slab holds its extents")
    }
}

impl<'a> Variable<'a> {
    pub(crate) fn new(store: &'a dyn Store, name: &'static str, dim: Dim) -> Result<Self> {
        let rows = Self::rows_per_slab(dim, store.slab_len());
        let number = store.create(name, dim[0].div_ceil(rows), rows * dim[1] * dim[2])?;
        Ok(Self { store, number, dim, rows })
    }

    /// The steps of the first axis that go into a slab of at most `slab_len` numbers.
    pub fn rows_per_slab(dim: Dim, slab_len: usize) -> usize {
        (slab_len / (dim[1] * dim[2])).min(dim[0]).max(1)
    }

    pub fn dim(&self) -> Dim {
        self.dim
    }

    /// Its number, if it is in this store.
    pub(crate) fn number_in(&self, store: &dyn Store) -> Option<usize> {
        std::ptr::addr_eq(self.store, store).then_some(self.number)
    }

    /// Itself, or a copy if it is in another store.
    pub(crate) fn moved_to(self, store: &'a dyn Store, name: &'static str) -> Result<Self> {
        if self.number_in(store).is_some() {
            return Ok(self);
        }
        let moved = Self::new(store, name, self.dim)?;
        sweep("move", [moved.to(SlabAccess::Write)], |rows, [mut to]| {
            self.to(SlabAccess::Read).sweep_rows("move", rows, |part, from| {
                to.view_mut().slice_mut(s![part, .., ..]).assign(&from);
            })
        })?;
        Ok(moved)
    }

    pub fn to(&self, access: SlabAccess) -> Part<'_> {
        Part { variable: self, access, ahead: false }
    }

    /// Overwrites it with an array of the same extents.
    pub fn assign(&self, values: ArrayView3<f32>) -> Result<()> {
        sweep("assign", [self.to(SlabAccess::Write)], |rows, [mut slab]| {
            slab.view_mut().assign(&values.slice(s![rows, .., ..]));
            Ok(())
        })
    }

    /// Overwrites it with `factor` times another variable.
    pub(crate) fn assign_scaled(&self, factor: f32, other: Part) -> Result<()> {
        sweep("copy", [self.to(SlabAccess::Write), other], |_, [to, from]| {
            to.values.par_iter_mut().zip(&*from.values).for_each(|(to, from)| *to = factor * from);
            Ok(())
        })
    }

    /// Shows `look` some steps of the first two axes. The variable must be one slab, as a lone worker's is.
    pub fn with_part(&self, part: [Range<usize>; 2], mut look: impl FnMut(ArrayView3<f32>)) -> Result<()> {
        assert!(self.rows == self.dim[0] && part[0].end <= self.dim[0] && part[1].end <= self.dim[1]);
        if let Some(copy) = self.store.copy_part(self.number, &part)? {
            look(copy.view());
            return Ok(());
        }
        sweep("keep", [self.to(SlabAccess::Read)], |_, [slab]| {
            look(slab.view().slice(s![part[0].clone(), part[1].clone(), ..]));
            Ok(())
        })
    }

    pub fn to_block(&self) -> Result<Block> {
        let mut block = Block::zeros("the result", self.dim)?;
        let row = self.dim[1] * self.dim[2];
        sweep("collect", [self.to(SlabAccess::Read)], |rows, [slab]| {
            let to = block.values_mut()[rows.start * row..].par_chunks_mut(row);
            to.zip(slab.values.par_chunks(row)).for_each(|(to, from)| to.copy_from_slice(from));
            Ok(())
        })?;
        Ok(block)
    }
}

impl Drop for Variable<'_> {
    fn drop(&mut self) {
        self.store.remove(self.number);
    }
}

/// Calls `work` with each range of rows in turn, and those rows of variables that have the same extents.
pub fn sweep<const N: usize>(
    name: &'static str,
    parts: [Part; N],
    work: impl FnMut(Range<usize>, [Slab; N]) -> Result<()>,
) -> Result<()> {
    sweep_where(name, parts, |_| true, work)
}

/// [`sweep`], on the ranges that are `wanted`.
pub(crate) fn sweep_where<const N: usize>(
    name: &'static str,
    parts: [Part; N],
    wanted: impl Fn(Range<usize>) -> bool,
    mut work: impl FnMut(Range<usize>, [Slab; N]) -> Result<()>,
) -> Result<()> {
    let &Variable { store, dim, rows, .. } = parts[0].variable;
    assert!(parts.iter().all(|part| part.variable.dim == dim));
    let range = |slab: usize| slab * rows..dim[0].min((slab + 1) * rows);
    let row = dim[1] * dim[2];
    let slabs = (0..dim[0].div_ceil(rows)).filter(|&slab| wanted(range(slab))).collect();
    let uses = parts.map(|Part { variable, access, ahead }| Use { variable: variable.number, access, ahead });
    store.sweep(Sweep { name, uses: uses.into(), slabs }, &mut |slab, blocks| {
        let (own, following) = blocks.split_at_mut(N);
        let rows = range(slab);
        let mut own = own.iter_mut();
        let mut following = following.iter();
        let slabs = uses.map(|used| Slab {
            values: &mut own.next().expect("a block for each use").values_mut()[..rows.len() * row],
            after: if used.ahead { following.next().map(|block| &block.values()[..row]) } else { None },
            dim: [rows.len(), dim[1], dim[2]],
        });
        work(rows, slabs)
    })
}
