//! A result, in the shape that was asked for.

use std::ops::Range;
use std::sync::Arc;

use lamino_compute_worker::{Error, Result, Worker};
use lamino_fourier::{Geometry, Shape};
use ndarray::{Array2, Array3, Axis};
use rayon::prelude::*;

/// Fails on every rank if the values of any have overflowed.
pub(crate) fn check_finite(worker: &Worker, values: &[f32]) -> Result<()> {
    // With no early exit inside a run, this is vector code.
    let is_finite = |run: &[f32]| run.iter().fold(true, |so_far, value| so_far & value.is_finite());
    if worker.most(usize::from(!values.par_chunks(1 << 16).all(is_finite)))? == 0 {
        return Ok(());
    }
    let problem = "the scan's values are so large that the volume overflows; \
                   see that its file states the right type and byte order";
    Err(Error::Unusable(problem.into()))
}

/// A solution, of which each rank holds a part.
pub(crate) trait HeldVolume {
    /// The voxels at these Z, rows and columns. With a `worker` every rank must ask, and rank 0 gets them.
    /// Without one, what other ranks hold counts as zeros.
    fn block(
        &self,
        worker: Option<&Worker>,
        slices: Range<isize>,
        window: &[Range<usize>; 2],
    ) -> Result<Option<Array3<f32>>>;

    /// Slice `z` of the volume that was asked for, on a lone rank.
    fn slice(&self, asked: &Geometry, z: usize) -> Result<Array2<f32>> {
        let height = asked.slices().start + z as isize;
        let block = self.block(None, height..height + 1, &[0..asked.shape().y, 0..asked.shape().x])?;
        Ok(block.unwrap_or_default().remove_axis(Axis(0)))
    }
}

/// This rank's part of a reconstruction, in attenuation per voxel.
#[derive(Clone)]
pub struct Volume {
    held: Arc<dyn HeldVolume + Send + Sync>,
    asked: Geometry,
}

impl Volume {
    pub(crate) fn new(held: impl HeldVolume + Send + Sync + 'static, asked: &Geometry) -> Self {
        Self { held: Arc::new(held), asked: asked.clone() }
    }

    /// Other slices of it, and a part of its rows and columns.
    pub(crate) fn part(self, asked: &Geometry) -> Self {
        let [top, left] = self.asked.corner();
        let [own_top, own_left] = asked.corner();
        Self::new(Part { whole: self, first: [(top - own_top) as usize, (own_left - left) as usize] }, asked)
    }

    /// With every value multiplied.
    pub fn times(self, factor: f32) -> Self {
        let asked = self.asked.clone();
        Self::new(Multiple { volume: self, factor }, &asked)
    }

    /// Where its voxels lie.
    pub fn geometry(&self) -> &Geometry {
        &self.asked
    }

    /// The shape that was asked for.
    pub fn shape(&self) -> Shape {
        self.asked.shape()
    }

    /// Slice `z`, indexed (y, x). It is zero where other ranks hold it or the detector cannot see.
    pub fn slice(&self, z: usize) -> Result<Array2<f32>> {
        self.held.slice(&self.asked, z)
    }

    /// [`HeldVolume::block`].
    pub(crate) fn block(
        &self,
        worker: Option<&Worker>,
        slices: Range<isize>,
        window: &[Range<usize>; 2],
    ) -> Result<Option<Array3<f32>>> {
        self.held.block(worker, slices, window)
    }

    /// Called by every rank, this gives rank 0 the whole of a block, indexed (z, y, x), and the others nothing.
    pub fn gather(
        &self,
        worker: &Worker,
        [slices, rows, columns]: [Range<usize>; 3],
    ) -> Result<Option<Array3<f32>>> {
        let first = self.asked.slices().start;
        self.held.block(
            Some(worker),
            first + slices.start as isize..first + slices.end as isize,
            &[rows, columns],
        )
    }
}

struct Part {
    whole: Volume,
    /// Its first row and column in the whole.
    first: [usize; 2],
}

impl HeldVolume for Part {
    fn block(
        &self,
        worker: Option<&Worker>,
        slices: Range<isize>,
        window: &[Range<usize>; 2],
    ) -> Result<Option<Array3<f32>>> {
        let window =
            [0, 1].map(|axis| self.first[axis] + window[axis].start..self.first[axis] + window[axis].end);
        self.whole.block(worker, slices, &window)
    }
}

struct Multiple {
    volume: Volume,
    factor: f32,
}

impl HeldVolume for Multiple {
    fn block(
        &self,
        worker: Option<&Worker>,
        slices: Range<isize>,
        window: &[Range<usize>; 2],
    ) -> Result<Option<Array3<f32>>> {
        Ok(self.volume.block(worker, slices, window)?.map(|block| block * self.factor))
    }
}
