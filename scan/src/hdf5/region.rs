//! The parts of datasets that a virtual dataset joins.

use std::ops::Range;

use rust_hdf5::{Hyperslab, HyperslabBlock, RegularHyperslab, Selection};

use crate::source::element_count;

/// More separate pieces along one axis than a scan may have frames.
const MOST_PIECES: u64 = 1 << 21;

/// The elements whose index along each axis is in one of that axis's ranges, which are in order.
pub(super) struct Region {
    axes: Vec<Vec<Range<usize>>>,
    shape: Vec<usize>,
}

fn count(ranges: &[Range<usize>]) -> usize {
    ranges.iter().map(Range::len).sum()
}

fn push_joined(ranges: &mut Vec<Range<usize>>, next: Range<usize>) {
    match ranges.last_mut() {
        Some(last) if next.start <= last.end => last.end = last.end.max(next.end),
        _ => ranges.push(next),
    }
}

fn regular_axis(slab: &RegularHyperslab, axis: usize, side: usize) -> Option<Vec<Range<usize>>> {
    let unlimited = slab.unlim_dim() == Some(axis);
    let mut ranges = Vec::new();
    for piece in 0..slab.count[axis] {
        let start = slab.start[axis].checked_add(piece.checked_mul(slab.stride[axis])?)? as usize;
        let end = start.saturating_add(slab.block[axis] as usize);
        if unlimited && start >= side {
            break;
        }
        if piece == MOST_PIECES {
            return None;
        }
        push_joined(&mut ranges, start..if unlimited { end.min(side) } else { end });
    }
    Some(ranges)
}

/// Older files list every block of a regular selection.
fn listed_axes(blocks: &[HyperslabBlock], rank: usize) -> Option<Vec<Vec<Range<usize>>>> {
    let span = |block: &HyperslabBlock, axis: usize| {
        block.start[axis] as usize..(block.end[axis] as usize).saturating_add(1)
    };
    let mut axes = vec![Vec::new(); rank];
    for (axis, ranges) in axes.iter_mut().enumerate() {
        let mut spans: Vec<_> = blocks.iter().map(|block| span(block, axis)).collect();
        spans.sort_by_key(|span| span.start);
        for span in spans {
            push_joined(ranges, span);
        }
    }
    let size = |block| element_count(&(0..rank).map(|axis| span(block, axis).len()).collect::<Vec<_>>());
    let listed = blocks.iter().map(size).fold(0, usize::saturating_add);
    (listed == element_count(&axes.iter().map(|ranges| count(ranges)).collect::<Vec<_>>())).then_some(axes)
}

impl Region {
    /// `None` if the selection is no such region. A scalar counts as a list of one.
    pub(super) fn new(selection: &Selection, shape: &[usize]) -> Option<Self> {
        let shape = if shape.is_empty() { vec![1] } else { shape.to_vec() };
        let axes = match selection {
            Selection::None => vec![Vec::new(); shape.len()],
            Selection::All => shape.iter().map(|&side| std::iter::once(0..side).collect()).collect(),
            Selection::Hyperslab { rank, .. } if *rank != shape.len() => return None,
            Selection::Hyperslab { form: Hyperslab::Regular(slab), .. } => {
                (0..shape.len()).map(|axis| regular_axis(slab, axis, shape[axis])).collect::<Option<_>>()?
            }
            Selection::Hyperslab { form: Hyperslab::Blocks(blocks), .. } => listed_axes(blocks, shape.len())?,
            Selection::Points(_) => return None,
        };
        Some(Self { axes, shape })
    }

    pub(super) fn is_inside_its_dataset(&self) -> bool {
        self.axes.iter().zip(&self.shape).all(|(ranges, &side)| ranges.iter().all(|range| range.end <= side))
    }

    /// Its elements for each index of the first axis.
    pub(super) fn row_len(&self) -> usize {
        element_count(&self.axes[1..].iter().map(|ranges| count(ranges)).collect::<Vec<_>>())
    }

    pub(super) fn has_whole_rows(&self) -> bool {
        self.row_len() == element_count(&self.shape[1..])
    }

    pub(super) fn len(&self) -> usize {
        count(&self.axes[0]).saturating_mul(self.row_len())
    }

    /// How many of its elements lie before this index of the first axis.
    pub(super) fn len_before(&self, row: usize) -> usize {
        let rows: usize = self.axes[0].iter().map(|range| (range.start..range.end.min(row)).len()).sum();
        rows * self.row_len()
    }

    /// The indices of the first axis that hold these of its elements.
    pub(super) fn rows_holding(&self, elements: &Range<usize>) -> Vec<Range<usize>> {
        let first = elements.start / self.row_len();
        let end = elements.end.div_ceil(self.row_len());
        let mut rows = Vec::new();
        for row in self.axes[0].iter().cloned().flatten().take(end).skip(first) {
            push_joined(&mut rows, row..row + 1);
        }
        rows
    }

    /// Where its elements lie, in order, in an array that holds `rows` of the dataset.
    pub(super) fn runs(&self, rows: &Range<usize>) -> Vec<Range<usize>> {
        let clipped = |range: &Range<usize>| {
            range.start.clamp(rows.start, rows.end) - rows.start
                ..range.end.clamp(rows.start, rows.end) - rows.start
        };
        let mut runs: Vec<_> = self.axes[0].iter().map(clipped).collect();
        for (ranges, &side) in self.axes.iter().zip(&self.shape).skip(1) {
            let mut finer = Vec::new();
            for outer in runs.into_iter().flatten() {
                for range in ranges {
                    push_joined(&mut finer, outer * side + range.start..outer * side + range.end);
                }
            }
            runs = finer;
        }
        runs
    }
}
