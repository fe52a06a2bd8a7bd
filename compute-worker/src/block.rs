//! Large arrays in memory.

use std::sync::atomic::{AtomicUsize, Ordering};

use lamino_fourier::Dim;
use lamino_fourier::vector::WIDEST;
use memmap2::MmapMut;
use ndarray::{ArrayView3, ArrayViewMut3, ShapeBuilder};
use rayon::prelude::*;

use crate::{Error, Result};

/// Direct transfers go by whole pages of this size.
const PAGE: usize = 4096;
const HUGE_PAGE: usize = 2 << 20;

/// A large 3-D array, aligned for vectors, that returns its memory to the system when dropped.
pub struct Block {
    map: MmapMut,
    offset: usize,
    dim: Dim,
}

impl Block {
    /// An array of zeros. It takes memory only as it is written.
    pub fn zeros(name: &'static str, dim: Dim) -> Result<Self> {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let bytes = dim.iter().fold(size_of::<f32>(), |bytes, &side| bytes.saturating_mul(side));
        // Linux puts a mapping on a huge page's boundary only if its length is whole huge pages.
        let len = bytes.saturating_add(PAGE).div_ceil(HUGE_PAGE).saturating_mul(HUGE_PAGE);
        let map = MmapMut::map_anon(len).map_err(|source| Error::Memory { name, bytes, source })?;
        // Planes are walked at large strides, where small pages miss the TLB on every row.
        #[cfg(target_os = "linux")]
        {
            let whole = bytes / HUGE_PAGE * HUGE_PAGE;
            let _ = map.advise_range(memmap2::Advice::HugePage, 0, whole);
            let _ = map.advise_range(memmap2::Advice::NoHugePage, whole, len - whole);
        }
        let mut block = Self { map, offset: 0, dim };
        block.recut(dim, MADE.fetch_add(1, Ordering::Relaxed));
        Ok(block)
    }

    /// Gives the memory other extents, which must fit those that it was made with. Arrays that are
    /// walked together need different `colour`s, so that they do not start in the same cache set.
    pub fn recut(&mut self, dim: Dim, colour: usize) {
        self.dim = dim;
        self.offset = colour % 11 * 320;
    }

    /// The same memory with other extents, which must fit. It holds junk.
    pub fn reshaped(mut self, dim: Dim) -> Self {
        assert!(dim.iter().product::<usize>() <= self.values().len());
        self.dim = dim;
        self
    }

    /// The whole pages that hold the elements, for direct transfers between blocks that are cut alike.
    pub fn pages(&mut self) -> &mut [u8] {
        let end = self.span().end.next_multiple_of(PAGE);
        &mut self.map[..end]
    }

    fn span(&self) -> std::ops::Range<usize> {
        self.offset..self.offset + size_of::<f32>() * self.dim.iter().product::<usize>()
    }

    pub fn dim(&self) -> Dim {
        self.dim
    }

    /// The elements, in row-major order.
    pub fn values(&self) -> &[f32] {
        bytemuck::cast_slice(&self.map[self.span()])
    }

    /// The elements, in row-major order.
    pub fn values_mut(&mut self) -> &mut [f32] {
        let span = self.span();
        bytemuck::cast_slice_mut(&mut self.map[span])
    }

    pub fn view(&self) -> ArrayView3<'_, f32> {
        ArrayView3::from_shape(self.dim, self.values()).expect("the map holds the extents")
    }

    pub fn view_mut(&mut self) -> ArrayViewMut3<'_, f32> {
        self.shaped(self.dim)
    }

    /// The start of the memory as an array with other extents, which must fit.
    fn shaped(&mut self, dim: Dim) -> ArrayViewMut3<'_, f32> {
        ArrayViewMut3::from_shape(dim, self.values_mut()).expect("the map holds the extents")
    }
}

/// A distance between the rows of an array with these extents. An odd number of cache lines spreads a column over
/// the cache's sets.
pub(crate) fn row_spacing([_, lines, len]: Dim) -> usize {
    ((lines * len).div_ceil(WIDEST) | 1) * WIDEST
}

/// The start of each row of a contiguous `buffer`, as a row with the extents that `dim` gives one.
pub(crate) fn spaced_rows(buffer: ArrayViewMut3<f32>, [_, lines, len]: Dim) -> ArrayViewMut3<f32> {
    let (rows, _, spacing) = buffer.dim();
    let strides = if rows * lines == 0 { (0, 0, 0) } else { (spacing, len, 1) };
    let values = buffer.into_slice().expect("the buffer is contiguous");
    ArrayViewMut3::from_shape((rows, lines, len).strides(strides), values).expect("the spacing holds a row")
}

/// One buffer for intermediate arrays that are never alive together.
#[derive(Default)]
pub(crate) struct SharedBuffer(Option<Block>);

impl SharedBuffer {
    /// An array of junk.
    pub(crate) fn shaped(&mut self, name: &'static str, dim: Dim) -> Result<ArrayViewMut3<'_, f32>> {
        // Freed before its replacement is made.
        let held = self.0.take().filter(|held| held.values().len() >= dim.iter().product());
        let block = held.map_or_else(|| Block::zeros(name, dim), Ok)?;
        Ok(self.0.insert(block).shaped(dim))
    }
}

/// An inner product whose order of summation does not depend on the thread count.
pub(crate) fn dot(a: &[f32], b: &[f32]) -> f64 {
    const PART: usize = 1 << 16;
    // Several sums at once, which the compiler keeps in vectors.
    let part = |(a, b): (&[f32], &[f32])| {
        let mut sums = [0.0; 8];
        for (a, b) in a.chunks(8).zip(b.chunks(8)) {
            sums.iter_mut()
                .zip(a.iter().zip(b))
                .for_each(|(sum, (&a, &b))| *sum += f64::from(a) * f64::from(b));
        }
        sums.iter().sum::<f64>()
    };
    if a.len() <= PART {
        return part((a, b));
    }
    a.par_chunks(PART).zip(b.par_chunks(PART)).map(part).collect::<Vec<_>>().iter().sum()
}
