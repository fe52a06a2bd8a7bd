//! Where a rank keeps its planes. They are cut into stripes, each with a few lines of every plane.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use lamino_compute_worker::{Block, Cpu, Result};
use lamino_fourier::{Dim, Scratch, bytes};
use ndarray::{ArrayView2, ArrayView3, ArrayViewMut2, ArrayViewMut3, Axis, s};

use crate::scratch_file::ScratchFile;

/// The lines in a stripe. They are views at one end of the route, and rows of the volume at the other.
pub(crate) const LINES: usize = 16;

/// The columns of a line that one task transforms.
const COLUMNS: usize = 512;

/// A line is an odd number of cache lines long, which spreads a column over the cache's sets.
pub(crate) fn stripe_dim(planes: usize, columns: usize) -> Dim {
    [planes, LINES, (columns.div_ceil(16) | 1) * 16]
}

/// Shares out the lines that both arrays have along their middle axis, in pieces of some columns.
pub(crate) fn for_each_line(
    cpu: &Cpu,
    from: ArrayView3<f32>,
    mut to: ArrayViewMut3<f32>,
    work: impl Fn(ArrayView2<f32>, ArrayViewMut2<f32>, &mut Scratch) + Sync,
) {
    let parts = from.axis_chunks_iter(Axis(2), COLUMNS).zip(to.axis_chunks_iter_mut(Axis(2), COLUMNS));
    let tasks = parts.flat_map(|(from, to)| from.into_axis_iter(Axis(1)).zip(to.into_axis_iter_mut(Axis(1))));
    cpu.map(tasks.collect(), |(from, to), scratch| work(from, to, scratch));
}

/// Shares out the planes of which these are the stripes. `work` gets a plane's place among them, and all its lines.
pub(crate) fn for_each_plane(
    cpu: &Cpu,
    stripes: Vec<ArrayViewMut3<f32>>,
    work: impl Fn(usize, &mut [&mut [f32]], &mut Scratch) + Sync,
) {
    let mut planes: Vec<_> = (0..stripes[0].dim().0).map(|plane| (plane, Vec::new())).collect();
    for stripe in stripes {
        for ((_, pieces), piece) in planes.iter_mut().zip(stripe.into_outer_iter_mut()) {
            pieces.push(piece);
        }
    }
    cpu.map(planes, |(plane, pieces), scratch| {
        let lines = pieces.into_iter().flat_map(|piece| piece.into_outer_iter_mut());
        let mut lines: Vec<_> = lines.map(|line| line.into_slice().expect("a line is contiguous")).collect();
        work(plane, &mut lines, scratch);
    });
}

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
    file: ScratchFile,
    count: usize,
    /// The stripes that hold views.
    filled: usize,
    dim: Dim,
}

impl OnDisk {
    pub(super) fn new(folder: &Path, count: usize, dim: Dim) -> Result<Self> {
        let file = ScratchFile::new(folder, (count as f64 * bytes(dim)).max(1.0) as u64)?;
        Ok(Self { file, count, filled: 0, dim })
    }

    /// The planes that are in memory at once. With fewer, the transfers would be short.
    pub(super) fn planes_at_once() -> usize {
        2 * 8_usize.next_multiple_of(rayon::current_num_threads())
    }

    fn offset(&self, stripe: usize, plane: usize) -> u64 {
        ((stripe * self.dim[0] + plane) * self.dim[1] * self.dim[2] * size_of::<f32>()) as u64
    }

    fn read(&self, stripe: usize, plane: usize, values: &mut [f32]) -> Result<()> {
        self.file.read(values, self.offset(stripe, plane))
    }

    fn write(&self, stripe: usize, plane: usize, values: &[f32]) -> Result<()> {
        self.file.write(values, self.offset(stripe, plane))
    }

    /// Each stripe's part of a group of planes.
    fn parts<'a>(&self, planes: &Range<usize>, group: &'a mut Block) -> Vec<ArrayViewMut3<'a, f32>> {
        let whole = group.view_mut().slice_move(s![..self.count * planes.len(), .., ..]);
        whole.into_axis_chunks_iter_mut(Axis(0), planes.len()).collect()
    }

    fn read_group(&self, planes: Option<&Range<usize>>, group: &mut Block) -> Result<()> {
        let Some(planes) = planes else { return Ok(()) };
        for (stripe, part) in self.parts(planes, group).into_iter().enumerate().take(self.filled) {
            self.read(stripe, planes.start, part.into_slice().expect(CONTIGUOUS))?;
        }
        Ok(())
    }

    fn write_group(&self, planes: Option<&Range<usize>>, group: &mut Block) -> Result<()> {
        let Some(planes) = planes else { return Ok(()) };
        for (stripe, part) in self.parts(planes, group).into_iter().enumerate() {
            self.write(stripe, planes.start, part.as_slice().expect(CONTIGUOUS))?;
        }
        self.file.start_uncaching();
        Ok(())
    }
}

const CONTIGUOUS: &str = "a stripe's part of a group is contiguous";

impl Stripes for OnDisk {
    fn put(&mut self, stripe: usize, values: Block) -> Result<()> {
        self.filled = self.filled.max(stripe + 1);
        self.write(stripe, 0, values.values())?;
        self.file.start_uncaching();
        Ok(())
    }

    /// While one group is worked on, another thread writes the one before it and reads the one after.
    fn rework(&mut self, work: &mut dyn FnMut(usize, Vec<ArrayViewMut3<f32>>)) -> Result<()> {
        self.file.uncache()?;
        let [planes, lines, len] = self.dim;
        let at_once = Self::planes_at_once() / 2;
        let groups: Vec<_> =
            (0..planes).step_by(at_once).map(|first| first..planes.min(first + at_once)).collect();
        let blank = || Block::zeros(NAME, [self.count * at_once, lines, len]);
        let mut in_work = blank()?;
        let mut in_transit = blank()?;
        self.read_group(groups.first(), &mut in_work)?;
        for (at, group) in groups.iter().enumerate() {
            std::thread::scope(|scope| {
                let transfer = scope.spawn(|| {
                    self.write_group(groups[..at].last(), &mut in_transit)?;
                    self.read_group(groups.get(at + 1), &mut in_transit)
                });
                work(group.start, self.parts(group, &mut in_work));
                transfer.join().expect("a transfer does not panic")
            })?;
            std::mem::swap(&mut in_work, &mut in_transit);
        }
        self.write_group(groups.last(), &mut in_transit)?;
        self.file.uncache()
    }

    fn get(&self, stripe: usize) -> Result<Arc<Block>> {
        let mut values = Block::zeros(NAME, self.dim)?;
        self.read(stripe, 0, values.values_mut())?;
        self.file.start_uncaching();
        Ok(Arc::new(values))
    }

    fn release(&mut self, _: usize) {}
}
