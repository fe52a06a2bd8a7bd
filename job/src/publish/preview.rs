//! Three orthogonal slices through the sample.

use lamino_compute_worker::{Result, Worker};
use lamino_solver::Volume;
use ndarray::{ArrayView2, Axis};

use crate::picture::{self, CUT_AXES, Panel};
use crate::record::sides;

/// The side views in which the sample is looked for.
const SIDE_VIEWS: usize = 12;

/// Detail is the change between neighbouring runs of this many voxels, which noise alone barely moves.
const RUN: usize = 3;

/// The z, y and x to cut at: the slice with the most detail, and the middle. Every rank must ask.
pub(super) fn cuts(volume: &Volume, worker: &Worker) -> Result<[usize; 3]> {
    let [slices, rows, columns] = sides(volume.shape());
    let mut detail = vec![0.0; slices];
    for number in 0..SIDE_VIEWS {
        // The middle two thirds, since the rim is seen by only some of the views.
        let y = rows / 6 + (2 * number + 1) * rows / (3 * SIDE_VIEWS);
        let block = [0..slices, y..y + 1, columns / 6..columns - columns / 6];
        if let Some(side_view) = volume.gather(worker, block)? {
            add_detail(side_view.index_axis(Axis(1), 0), &mut detail);
        }
    }
    let richest = (0..slices).fold(slices / 2, |best, z| if detail[z] > detail[best] { z } else { best });
    let z = worker.most(if worker.communicator().rank() == 0 { richest } else { 0 })?;
    Ok([z, rows / 2, columns / 2])
}

fn add_detail(side_view: ArrayView2<f32>, detail: &mut [f32]) {
    for (line, detail) in side_view.outer_iter().zip(detail) {
        let runs: Vec<f32> = line.exact_chunks(RUN).into_iter().map(|run| run.sum()).collect();
        *detail += runs.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum::<f32>();
    }
}

#[derive(Default)]
pub(super) struct Preview {
    pub(super) png: Vec<u8>,
    pub(super) grey_range: [f32; 2],
}

/// Every rank must ask, and only rank 0 gets it.
pub(super) fn draw(volume: &Volume, worker: &Worker, cuts: [usize; 3]) -> Result<Option<Preview>> {
    let mut panels = Vec::new();
    for (axis, [cut, down, across]) in CUT_AXES.into_iter().enumerate() {
        let mut block = sides(volume.shape()).map(|side| 0..side);
        block[axis] = cuts[axis]..cuts[axis] + 1;
        if let Some(block) = volume.gather(worker, block)? {
            let label = format!("{cut} = {}: {down} down, {across} across", cuts[axis]);
            panels.push(Panel { label, values: block.remove_axis(Axis(axis)) });
        }
    }
    if panels.is_empty() {
        return Ok(None);
    }
    let grey_range = picture::grey_range(&panels);
    Ok(Some(Preview { png: picture::draw(&[panels], grey_range), grey_range }))
}
