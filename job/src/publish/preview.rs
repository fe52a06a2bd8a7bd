//! Three orthogonal slices through the sample.

use lamino_compute_worker::{Result, Worker};
use lamino_solver::Volume;
use ndarray::Axis;

use crate::framing::Framing;
use crate::picture::{self, CUT_AXES, Legend, Panel};
use crate::record::sides;

/// As a PNG. Every rank must ask, and only rank 0 gets it.
pub(super) fn draw(
    volume: &Volume,
    worker: &Worker,
    framing: &Framing,
    legend: &Legend,
) -> Result<Option<Vec<u8>>> {
    let mut panels = Vec::new();
    for (axis, [cut, down, across]) in CUT_AXES.into_iter().enumerate() {
        let at = framing.cuts[axis];
        let mut block = sides(volume.shape()).map(|side| 0..side);
        block[0] = framing.side_view.clone();
        block[axis] = at..at + 1;
        let start = if axis > 0 { format!(" from {}", block[0].start) } else { String::new() };
        if let Some(block) = volume.gather(worker, block)? {
            let label = format!("{cut} = {at}: {down} down{start}, {across} across");
            panels.push(Panel { label, values: block.remove_axis(Axis(axis)) });
        }
    }
    Ok((!panels.is_empty()).then(|| picture::draw(&[panels], legend)))
}
