//! A result, in the shape that was asked for.

use std::ops::Range;

use lamino_compute_worker::{Block, Error, Result, Worker};
use lamino_fourier::{Geometry, Shape};
use ndarray::{Array2, Array3, Axis, s};
use rayon::prelude::*;

use crate::plate::Mosaic;

const FITS: &str = "a part has as many numbers flat as in its place";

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

/// This rank's part of a reconstruction, in attenuation per voxel.
pub struct Volume {
    storage: Storage,
    shape: Shape,
    /// The Z of the first slice.
    first_slice: isize,
}

enum Storage {
    Rows(Rows),
    Tiles(Box<Mosaic>),
}

/// A range of the y rows of the volume that was solved.
struct Rows {
    values: Block,
    held: Range<usize>,
    /// The Z of the solved slices.
    slices: Range<isize>,
    /// The rows of the solved volume.
    len: usize,
    /// Its row and its column that are the first ones asked for.
    top: usize,
    left: usize,
}

impl Volume {
    pub(crate) fn of_rows(worker: &Worker, values: Block, solved: &Geometry, asked: &Geometry) -> Self {
        let len = solved.shape().y;
        let rows = Rows {
            values,
            held: worker.share(len),
            slices: solved.slices(),
            len,
            // Rows run against Y, so their centre rounds the other way.
            top: (len - 1) / 2 - (asked.shape().y - 1) / 2,
            left: solved.shape().x / 2 - asked.shape().x / 2,
        };
        Self { storage: Storage::Rows(rows), shape: asked.shape(), first_slice: asked.slices().start }
    }

    pub(crate) fn of_tiles(mosaic: Mosaic, asked: &Geometry) -> Self {
        Self {
            storage: Storage::Tiles(Box::new(mosaic)),
            shape: asked.shape(),
            first_slice: asked.slices().start,
        }
    }

    /// The shape that was asked for.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// Slice `z`, indexed (y, x).
    pub fn slice(&self, z: usize) -> Array2<f32> {
        self.block([z..z + 1, 0..self.shape.y, 0..self.shape.x]).remove_axis(Axis(0))
    }

    /// Called by every rank, this gives rank 0 the whole of a block, and the others nothing.
    pub fn gather(
        &self,
        worker: &Worker,
        [slices, rows, columns]: [Range<usize>; 3],
    ) -> Result<Option<Array3<f32>>> {
        match &self.storage {
            Storage::Rows(held) => held.gather(worker, self.heights(slices), rows, columns),
            Storage::Tiles(mosaic) => mosaic.block(Some(worker), self.heights(slices), &[rows, columns]),
        }
    }

    /// A block indexed (z, y, x). It is zero where other ranks hold it or the detector cannot see.
    ///
    /// # Panics
    /// If tiles are on a scratch disk that fails. [`Self::gather`] gives an error instead.
    pub fn block(&self, [slices, rows, columns]: [Range<usize>; 3]) -> Array3<f32> {
        match &self.storage {
            Storage::Rows(held) => held.block(self.heights(slices), rows, columns),
            Storage::Tiles(mosaic) => {
                let block = mosaic.block(None, self.heights(slices), &[rows, columns]);
                block.expect("the scratch disk can be read").unwrap_or_default()
            }
        }
    }

    fn heights(&self, slices: Range<usize>) -> Range<isize> {
        self.first_slice + slices.start as isize..self.first_slice + slices.end as isize
    }
}

impl Rows {
    fn gather(
        &self,
        worker: &Worker,
        slices: Range<isize>,
        rows: Range<usize>,
        columns: Range<usize>,
    ) -> Result<Option<Array3<f32>>> {
        let communicator = worker.communicator();
        let clip = |y: usize| y.saturating_sub(self.top).clamp(rows.start, rows.end);
        let wanted = |held: &Range<usize>| clip(held.start)..clip(held.end);
        let mine = self.block(slices.clone(), wanted(&self.held), columns.clone());
        if communicator.ranks() == 1 {
            return Ok(Some(mine));
        }
        let collects = communicator.rank() == 0;
        // Each part travels flat, as one message.
        let part = |held: &Range<usize>| {
            Array3::zeros((
                1,
                1,
                if collects { slices.len() * wanted(held).len() * columns.len() } else { 0 },
            ))
        };
        let shares = worker.shares(self.len);
        let flat = mine.to_shape((1, 1, mine.len())).expect(FITS);
        let mut parts: Vec<_> = shares.iter().map(part).collect();
        let send: Vec<_> = (0..shares.len())
            .map(|rank| flat.slice(s![.., .., ..if rank == 0 { mine.len() } else { 0 }]))
            .collect();
        communicator
            .all_to_all(&send, &mut parts.iter_mut().map(|part| part.view_mut()).collect::<Vec<_>>())?;
        Ok(collects.then(|| {
            let mut whole = Array3::zeros((slices.len(), rows.len(), columns.len()));
            for (part, held) in parts.iter().zip(&shares) {
                let mut place = whole.slice_mut(s![
                    ..,
                    wanted(held).start - rows.start..wanted(held).end - rows.start,
                    ..
                ]);
                let part = part.to_shape(place.dim()).expect(FITS);
                place.assign(&part);
            }
            whole
        }))
    }

    fn block(&self, slices: Range<isize>, rows: Range<usize>, columns: Range<usize>) -> Array3<f32> {
        let values = self.values.view();
        let mut block = Array3::zeros((slices.len(), rows.len(), columns.len()));
        let columns = self.left + columns.start..self.left + columns.end;
        for (z, mut slice) in slices.zip(block.outer_iter_mut()).filter(|(z, _)| self.slices.contains(z)) {
            let rows = (self.top + rows.start..).zip(slice.outer_iter_mut());
            for (y, mut row) in rows.filter(|(y, _)| self.held.contains(y)) {
                row.assign(&values.slice(s![y - self.held.start, z - self.slices.start, columns.clone()]));
            }
        }
        block
    }
}
