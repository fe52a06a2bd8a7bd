//! The seam from which large arrays come.

use std::sync::atomic::{AtomicUsize, Ordering};

use lamino_fourier::Dim;
use memmap2::MmapMut;
use ndarray::{ArrayView3, ArrayViewMut3};

use crate::{Error, Result};

/// Where large arrays live.
pub trait Store: Send + Sync {
    /// An array of zeros. `name` says which variable it is.
    fn allocate(&self, name: &'static str, dim: Dim) -> Result<Block>;
}

/// Keeps everything in memory.
pub(crate) struct InMemory;

impl Store for InMemory {
    fn allocate(&self, name: &'static str, dim: Dim) -> Result<Block> {
        Block::zeros(name, dim)
    }
}

/// A large 3-D array, aligned for vectors, that returns its memory to the system when dropped.
pub struct Block {
    map: MmapMut,
    offset: usize,
    dim: Dim,
}

impl Block {
    /// An array of zeros in memory.
    pub fn zeros(name: &'static str, dim: Dim) -> Result<Self> {
        // Arrays that are walked together must not start in the same cache set.
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let offset = MADE.fetch_add(1, Ordering::Relaxed) % 11 * 320;
        let bytes = dim.iter().fold(size_of::<f32>(), |bytes, &side| bytes.saturating_mul(side));
        let map = MmapMut::map_anon(bytes.saturating_add(offset)).map_err(|source| Error::Memory {
            name,
            bytes,
            source,
        })?;
        // Planes are walked at large strides, where small pages miss the TLB on every row.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Ok(Self { map, offset, dim })
    }

    /// The extents.
    pub fn dim(&self) -> Dim {
        self.dim
    }

    /// The elements, in row-major order.
    pub fn values(&self) -> &[f32] {
        bytemuck::cast_slice(&self.map[self.offset..])
    }

    /// The elements, in row-major order.
    pub fn values_mut(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(&mut self.map[self.offset..])
    }

    /// The array.
    pub fn view(&self) -> ArrayView3<'_, f32> {
        ArrayView3::from_shape(self.dim, self.values()).expect("the map holds the extents")
    }

    /// The array.
    pub fn view_mut(&mut self) -> ArrayViewMut3<'_, f32> {
        self.shaped(self.dim)
    }

    /// The start of the memory as an array with other extents, which must fit.
    pub(crate) fn shaped(&mut self, dim: Dim) -> ArrayViewMut3<'_, f32> {
        ArrayViewMut3::from_shape(dim, self.values_mut()).expect("the map holds the extents")
    }
}

/// One buffer for intermediate arrays that are never alive together.
#[derive(Default)]
pub(crate) struct Spare(Option<Block>);

impl Spare {
    /// An array of junk.
    pub(crate) fn shaped(
        &mut self,
        store: &dyn Store,
        name: &'static str,
        dim: Dim,
    ) -> Result<ArrayViewMut3<'_, f32>> {
        // Freed before its replacement is made.
        let held = self.0.take().filter(|held| held.values().len() >= dim.iter().product());
        let block = held.map_or_else(|| store.allocate(name, dim), Ok)?;
        Ok(self.0.insert(block).shaped(dim))
    }
}
