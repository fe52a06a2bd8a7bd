//! Where a rank keeps its planes. They are cut into stripes, each with a few lines of every plane.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lamino_compute_worker::{Block, Error, Result};
use lamino_fourier::{Dim, bytes};
use ndarray::{ArrayViewMut3, Axis};

use crate::offload::{scratch_file, uncache};

/// Stripes of the same extents, indexed (plane, line, column).
pub(super) trait Stripes: Sync {
    /// Those that are never put hold junk.
    fn put(&mut self, stripe: usize, values: Block) -> Result<()>;

    /// Calls `work` with each group of planes in turn: the first of them, and their part of every stripe.
    fn rework(&mut self, work: &mut dyn FnMut(usize, Vec<ArrayViewMut3<f32>>)) -> Result<()>;

    fn get(&self, stripe: usize) -> Result<Arc<Block>>;

    /// Frees the memory of a stripe, after which it must not be asked for.
    fn release(&mut self, stripe: usize);
}

const NAME: &str = "the planes";

pub(super) struct InMemory(Vec<Option<Arc<Block>>>);

impl InMemory {
    pub(super) fn new(count: usize, dim: Dim) -> Result<Self> {
        (0..count).map(|_| Ok(Some(Arc::new(Block::zeros(NAME, dim)?)))).collect::<Result<_>>().map(Self)
    }
}

impl Stripes for InMemory {
    fn put(&mut self, stripe: usize, values: Block) -> Result<()> {
        self.0[stripe] = Some(Arc::new(values));
        Ok(())
    }

    fn rework(&mut self, work: &mut dyn FnMut(usize, Vec<ArrayViewMut3<f32>>)) -> Result<()> {
        let stripes = self.0.iter_mut().flatten();
        work(0, stripes.map(|stripe| Arc::get_mut(stripe).expect("none is lent yet").view_mut()).collect());
        Ok(())
    }

    fn get(&self, stripe: usize) -> Result<Arc<Block>> {
        Ok(self.0[stripe].clone().expect("a stripe is released after its last use"))
    }

    fn release(&mut self, stripe: usize) {
        self.0[stripe] = None;
    }
}

pub(super) struct OnDisk {
    file: File,
    folder: PathBuf,
    count: usize,
    dim: Dim,
}

impl OnDisk {
    pub(super) fn new(folder: &Path, count: usize, dim: Dim) -> Result<Self> {
        let file = scratch_file(folder, (count as f64 * bytes(dim)).max(1.0) as u64)?;
        file.set_len((count as f64 * bytes(dim)) as u64).map_err(|error| failure(folder, error))?;
        Ok(Self { file, folder: folder.into(), count, dim })
    }

    /// The planes that are in memory at once. With fewer, the transfers would be short.
    pub(super) fn planes_at_once() -> usize {
        16_usize.next_multiple_of(rayon::current_num_threads())
    }

    fn offset(&self, stripe: usize, plane: usize) -> u64 {
        ((stripe * self.dim[0] + plane) * self.dim[1] * self.dim[2] * size_of::<f32>()) as u64
    }

    fn read(&self, stripe: usize, plane: usize, values: &mut [f32]) -> Result<()> {
        let read = self.file.read_exact_at(bytemuck::cast_slice_mut(values), self.offset(stripe, plane));
        read.map_err(|error| failure(&self.folder, error))
    }

    fn write(&self, stripe: usize, plane: usize, values: &[f32]) -> Result<()> {
        let written = self.file.write_all_at(bytemuck::cast_slice(values), self.offset(stripe, plane));
        written.map_err(|error| failure(&self.folder, error))
    }

    fn uncache(&self) -> Result<()> {
        uncache(&self.file).map_err(|error| failure(&self.folder, error))
    }

    fn rework_group(
        &self,
        planes: Range<usize>,
        work: &mut dyn FnMut(usize, Vec<ArrayViewMut3<f32>>),
    ) -> Result<()> {
        let [_, lines, len] = self.dim;
        let mut group = Block::zeros(NAME, [self.count * planes.len(), lines, len])?;
        let part_len = planes.len() * lines * len;
        for (stripe, part) in group.values_mut().chunks_mut(part_len).enumerate() {
            self.read(stripe, planes.start, part)?;
        }
        work(planes.start, group.view_mut().axis_chunks_iter_mut(Axis(0), planes.len()).collect());
        for (stripe, part) in group.values().chunks(part_len).enumerate() {
            self.write(stripe, planes.start, part)?;
        }
        self.uncache()
    }
}

impl Stripes for OnDisk {
    fn put(&mut self, stripe: usize, values: Block) -> Result<()> {
        self.write(stripe, 0, values.values())?;
        self.uncache()
    }

    fn rework(&mut self, work: &mut dyn FnMut(usize, Vec<ArrayViewMut3<f32>>)) -> Result<()> {
        for first in (0..self.dim[0]).step_by(Self::planes_at_once()) {
            self.rework_group(first..self.dim[0].min(first + Self::planes_at_once()), work)?;
        }
        Ok(())
    }

    fn get(&self, stripe: usize) -> Result<Arc<Block>> {
        let mut values = Block::zeros(NAME, self.dim)?;
        self.read(stripe, 0, values.values_mut())?;
        self.uncache()?;
        Ok(Arc::new(values))
    }

    fn release(&mut self, _: usize) {}
}

fn failure(folder: &Path, error: std::io::Error) -> Error {
    Error::Failed(format!("the scratch file in {} failed: {error}", folder.display()).into())
}
