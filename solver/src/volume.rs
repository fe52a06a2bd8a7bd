//! A result, in the shape that was asked for.

use std::ops::Range;

use lamino_compute_worker::{Block, Result, Worker};
use lamino_fourier::Shape;
use ndarray::{Array2, Array3, Axis, s};

const FITS: &str = "a part has as many numbers flat as in its place";

/// This rank's part of a reconstruction, in attenuation per voxel.
pub struct Volume {
    pub(crate) values: Block,
    /// The y range of the solver's volume that `values` holds.
    pub(crate) slab: Range<usize>,
    pub(crate) solved: Shape,
    pub(crate) asked: Shape,
}

impl Volume {
    /// The shape that was asked for.
    pub fn shape(&self) -> Shape {
        self.asked
    }

    /// Slice `z`, indexed (y, x).
    pub fn slice(&self, z: usize) -> Array2<f32> {
        self.block([z..z + 1, 0..self.asked.y, 0..self.asked.x]).remove_axis(Axis(0))
    }

    /// The solver's row that is the first one asked for. Rows run against Y, so their centre rounds the other way.
    fn top(&self) -> usize {
        (self.solved.y - 1) / 2 - (self.asked.y - 1) / 2
    }

    /// Called by every rank, this gives rank 0 the whole of a block, and the others nothing.
    pub fn gather(
        &self,
        worker: &Worker,
        [slices, rows, columns]: [Range<usize>; 3],
    ) -> Result<Option<Array3<f32>>> {
        let communicator = worker.communicator();
        let clip = |y: usize| y.saturating_sub(self.top()).clamp(rows.start, rows.end);
        let held = |slab: &Range<usize>| clip(slab.start)..clip(slab.end);
        let mine = self.block([slices.clone(), held(&self.slab), columns.clone()]);
        if communicator.ranks() == 1 {
            return Ok(Some(mine));
        }
        let chief = communicator.rank() == 0;
        // Each part travels flat, as one message.
        let part = |slab: &Range<usize>| {
            Array3::zeros((1, 1, if chief { slices.len() * held(slab).len() * columns.len() } else { 0 }))
        };
        let slabs = worker.shares(self.solved.y);
        let flat = mine.to_shape((1, 1, mine.len())).expect(FITS);
        let mut parts: Vec<_> = slabs.iter().map(part).collect();
        let send: Vec<_> = (0..slabs.len())
            .map(|rank| flat.slice(s![.., .., ..if rank == 0 { mine.len() } else { 0 }]))
            .collect();
        communicator
            .all_to_all(&send, &mut parts.iter_mut().map(|part| part.view_mut()).collect::<Vec<_>>())?;
        Ok(chief.then(|| {
            let mut whole = Array3::zeros((slices.len(), rows.len(), columns.len()));
            for (part, slab) in parts.iter().zip(&slabs) {
                let mut place =
                    whole.slice_mut(s![.., held(slab).start - rows.start..held(slab).end - rows.start, ..]);
                let part = part.to_shape(place.dim()).expect(FITS);
                place.assign(&part);
            }
            whole
        }))
    }

    /// A block indexed (z, y, x). It is zero where other ranks hold it or the detector cannot see.
    pub fn block(&self, [slices, rows, columns]: [Range<usize>; 3]) -> Array3<f32> {
        let asked = self.asked;
        let solved = self.solved;
        let values = self.values.view();
        let top = self.top();
        let left = solved.x / 2 - asked.x / 2;
        let mut block = Array3::zeros((slices.len(), rows.len(), columns.len()));
        for (z, mut slice) in slices.zip(block.outer_iter_mut()) {
            let Some(z) = (z + solved.z / 2).checked_sub(asked.z / 2).filter(|&z| z < solved.z) else {
                continue;
            };
            for (y, mut row) in
                (top + rows.start..).zip(slice.outer_iter_mut()).filter(|(y, _)| self.slab.contains(y))
            {
                row.assign(&values.slice(s![
                    y - self.slab.start,
                    z,
                    left + columns.start..left + columns.end
                ]));
            }
        }
        block
    }
}
