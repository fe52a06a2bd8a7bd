//! The chunks of a dataset: whether their size can be believed, where they lie, and whether they were written.

use std::ops::Range;

use ndarray::{ArrayViewD, Dimension, NdFloat, Slice};

use super::header::{Header, guarded};
use crate::error::Result;
use crate::source::element_count;

/// HDF5's own limit.
const MAX_CHUNK_BYTES: usize = u32::MAX as usize;

/// A list is read before the memory of the job is planned. Its chunks may have this many numbers more than it has.
const MOST_SPARE_NUMBERS: usize = 1 << 20;

/// The library allocates whatever a header claims.
pub(super) fn check_sides(dataset: &Header) -> Result<()> {
    let Some(sides) = dataset.inner.chunk_dims() else { return Ok(()) };
    let bytes = element_count(&sides).saturating_mul(dataset.inner.element_size());
    let most = guarded(|| dataset.inner.max_shape()).unwrap_or_default();
    let outgrows = |(side, most): (&usize, &Option<usize>)| most.is_some_and(|most| *side > most);
    let is_too_wide = dataset.len() > 0 && sides.iter().zip(&most).any(outgrows);
    if is_too_wide || sides.len() != dataset.shape.len() || !(1..=MAX_CHUNK_BYTES).contains(&bytes) {
        let shape = &dataset.shape;
        return Err(
            dataset.error(format_args!("is damaged: its shape {shape:?} cannot have chunks of {sides:?}"))
        );
    }
    Ok(())
}

pub(super) fn check_small(dataset: &Header, chunk_len: usize) -> Result<()> {
    let len = dataset.len();
    if chunk_len > len.saturating_add(MOST_SPARE_NUMBERS) {
        return Err(
            dataset.error(format_args!("has {len} values in chunks of {chunk_len}; it may be damaged"))
        );
    }
    Ok(())
}

/// The chunks that hold a range of the first axis, whole in the others.
pub(super) struct ChunkGrid {
    pub(super) sides: Vec<usize>,
    wanted: Vec<Range<usize>>,
}

impl ChunkGrid {
    pub(super) fn new(dataset: &Header, rows: Range<usize>) -> Option<Self> {
        let mut wanted: Vec<_> = dataset.shape.iter().map(|&side| 0..side).collect();
        *wanted.first_mut()? = rows;
        Some(Self { sides: dataset.inner.chunk_dims()?, wanted })
    }

    pub(super) fn shape_of_rows(&self) -> Vec<usize> {
        self.wanted.iter().map(Range::len).collect()
    }

    pub(super) fn is_one_whole_chunk(&self) -> bool {
        self.shape_of_rows() == self.sides && self.wanted[0].start.is_multiple_of(self.sides[0])
    }

    pub(super) fn indices(&self) -> impl Iterator<Item = Vec<usize>> + use<> {
        let along = |(range, side): (&Range<usize>, &usize)| range.start / side..range.end.div_ceil(*side);
        let ranges: Vec<_> = self.wanted.iter().zip(&self.sides).map(along).collect();
        let steps = ndarray::indices(ranges.iter().map(Range::len).collect::<Vec<_>>()).into_iter();
        steps.map(move |step| {
            step.slice().iter().zip(&ranges).map(|(step, range)| range.start + step).collect()
        })
    }

    /// The wanted part of a chunk along an axis, counted in the chunk.
    pub(super) fn in_chunk(&self, index: &[usize], axis: usize) -> Slice {
        self.overlap(index, axis, index[axis] * self.sides[axis])
    }

    /// The same, counted in the wanted rows.
    pub(super) fn in_rows(&self, index: &[usize], axis: usize) -> Slice {
        self.overlap(index, axis, self.wanted[axis].start)
    }

    fn overlap(&self, index: &[usize], axis: usize, origin: usize) -> Slice {
        let start = self.wanted[axis].start.max(index[axis] * self.sides[axis]);
        let end = self.wanted[axis].end.min((index[axis] + 1) * self.sides[axis]);
        Slice::from(start - origin..end - origin)
    }
}

/// A chunk's bytes and the mask of the filters that were skipped, unless it was never written.
pub(super) fn stored_chunk(dataset: &Header, index: &[usize]) -> rust_hdf5::Result<Option<(Vec<u8>, u32)>> {
    match guarded(|| dataset.inner.read_chunk_raw_at(index)) {
        // The library has no other way to say so.
        Err(error) if error.to_string().contains("has not been written") => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// The index of a chunk among these rows that was never written. Only those that show nothing else are asked for.
pub(super) fn first_unwritten<T: NdFloat>(
    dataset: &Header,
    rows: Range<usize>,
    values: &[T],
) -> Option<Vec<usize>> {
    let grid = ChunkGrid::new(dataset, rows)?;
    let fill: T = dataset.number_type().is_ok().then(|| dataset.fill_value())?;
    let values = ArrayViewD::from_shape(grid.shape_of_rows(), values).ok()?;
    grid.indices().find(|index| {
        let part = values.slice_each_axis(|of| grid.in_rows(index, of.axis.0));
        part.iter().all(|&value| value == fill) && matches!(stored_chunk(dataset, index), Ok(None))
    })
}
