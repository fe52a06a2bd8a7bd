//! Three orthogonal slices through the middle of a result.

use lamino_compute_worker::{Result, Worker};
use lamino_solver::Volume;
use ndarray::Axis;

use crate::picture::{self, Panel};
use crate::record::sides;

/// Called by every rank, this gives rank 0 the PNG.
pub(crate) fn draw(volume: &Volume, worker: &Worker) -> Result<Option<Vec<u8>>> {
    let (sides, mut panels) = (sides(volume.shape()), Vec::new());
    for (axis, [cut, down, across]) in
        [["z", "y", "x"], ["y", "z", "x"], ["x", "z", "y"]].into_iter().enumerate()
    {
        let (mut block, middle) = (sides.map(|side| 0..side), sides[axis] / 2);
        block[axis] = middle..middle + 1;
        let label = format!("{cut} = {middle}: {down} down, {across} across");
        panels.extend(
            volume.gather(worker, block)?.map(|block| Panel { label, values: block.remove_axis(Axis(axis)) }),
        );
    }
    Ok((!panels.is_empty()).then(|| {
        let range = picture::grey_range(&panels);
        picture::draw(&[panels], range)
    }))
}
