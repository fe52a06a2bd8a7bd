//! Arrays that are reached slab by slab, so that they need not be in memory as a whole.

use std::ops::Range;

use lamino_fourier::Dim;
use ndarray::{ArrayView3, ArrayViewMut3};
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
    variable: &'a Variable<'a>,
    access: SlabAccess,
    ahead: bool,
}

impl<'a> Part<'a> {
    /// Whose part it is.
    pub fn variable(self) -> &'a Variable<'a> {
        self.variable
    }

    /// Also asks for [`Slab::after`].
    pub fn ahead(self) -> Self {
        Self { ahead: true, ..self }
    }
}

/// Some rows of a variable.
pub struct Slab<'a> {
    /// In row-major order. Changes are kept only under [`SlabAccess::Write`] and [`SlabAccess::Update`].
    pub values: &'a mut [f32],
    /// The row that follows, if it was asked for and this rank has it.
    pub after: Option<&'a [f32]>,
    dim: Dim,
}

impl Slab<'_> {
    /// The rows as an array.
    pub fn view(&self) -> ArrayView3<'_, f32> {
        ArrayView3::from_shape(self.dim, self.values).expect("a slab holds its extents")
    }

    /// The rows as an array.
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

    /// The extents.
    pub fn dim(&self) -> Dim {
        self.dim
    }

    /// Its number, if it is in this store.
    pub(crate) fn number_in(&self, store: &dyn Store) -> Option<usize> {
        std::ptr::addr_eq(self.store, store).then_some(self.number)
    }

    /// Overwrites it with a variable of the same extents in another store.
    pub(crate) fn copy_from(&self, other: &Variable) -> Result<()> {
        let row = self.dim[1] * self.dim[2];
        sweep("move", [self.to(SlabAccess::Write)], |rows, [to]| {
            let common = |theirs: &Range<usize>| rows.start.max(theirs.start)..rows.end.min(theirs.end);
            let wanted = |theirs| !common(&theirs).is_empty();
            sweep_where("move", [other.to(SlabAccess::Read)], wanted, |theirs, [from]| {
                let Range { start, end } = common(&theirs);
                let counted_from = |first: usize| (start - first) * row..(end - first) * row;
                to.values[counted_from(rows.start)].copy_from_slice(&from.values[counted_from(theirs.start)]);
                Ok(())
            })
        })
    }

    /// Its part in a sweep.
    pub fn to(&self, access: SlabAccess) -> Part<'_> {
        Part { variable: self, access, ahead: false }
    }

    /// Overwrites it with an array of the same extents.
    pub fn assign(&self, values: ArrayView3<f32>) -> Result<()> {
        sweep("assign", [self.to(SlabAccess::Write)], |rows, [mut slab]| {
            slab.view_mut().assign(&values.slice(ndarray::s![rows, .., ..]));
            Ok(())
        })
    }

    /// Overwrites it with `factor` times another variable.
    pub fn assign_scaled(&self, factor: f32, other: Part) -> Result<()> {
        sweep("copy", [self.to(SlabAccess::Write), other], |_, [to, from]| {
            to.values.par_iter_mut().zip(&*from.values).for_each(|(to, from)| *to = factor * from);
            Ok(())
        })
    }

    /// Shows `look` some steps of the first two axes. The variable must be one slab, as a lone worker's is.
    #[doc(hidden)]
    pub fn with_part(&self, part: [Range<usize>; 2], mut look: impl FnMut(ArrayView3<f32>)) -> Result<()> {
        assert!(self.rows == self.dim[0] && part[0].end <= self.dim[0] && part[1].end <= self.dim[1]);
        if let Some(copy) = self.store.copy_part(self.number, &part)? {
            look(copy.view());
            return Ok(());
        }
        sweep("keep", [self.to(SlabAccess::Read)], |_, [slab]| {
            look(slab.view().slice(ndarray::s![part[0].clone(), part[1].clone(), ..]));
            Ok(())
        })
    }

    /// All of it, in memory.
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
pub fn sweep_where<const N: usize>(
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
