//! A result, in the shape that was asked for.

use std::ops::Range;

use lamino_compute_worker::Block;
use lamino_fourier::Shape;
use ndarray::{Array2, Array3, Axis, s};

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

    /// A block indexed (z, y, x). It is zero where other ranks hold it or the detector cannot see.
    pub fn block(&self, [slices, rows, columns]: [Range<usize>; 3]) -> Array3<f32> {
        let (asked, solved, values) = (self.asked, self.solved, self.values.view());
        // Rows run against Y, so their centre rounds the other way.
        let (top, left) = ((solved.y - 1) / 2 - (asked.y - 1) / 2, solved.x / 2 - asked.x / 2);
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
