//! Three orthogonal slices through the middle of a result.

use lamino_solver::Volume;
use ndarray::Array2;

use crate::picture::{self, Panel};

pub(crate) fn draw(volume: &Volume) -> Vec<u8> {
    let shape = volume.shape();
    let (z, y, x) = (shape.z / 2, shape.y / 2, shape.x / 2);
    let panel = |label, values: Array2<f32>| Panel { label, values };
    let panels = vec![
        panel(format!("z = {z}: y down, x across"), volume.slice(z)),
        panel(
            format!("y = {y}: z down, x across"),
            volume.block([0..shape.z, y..y + 1, 0..shape.x]).remove_axis(ndarray::Axis(1)),
        ),
        panel(
            format!("x = {x}: z down, y across"),
            volume.block([0..shape.z, 0..shape.y, x..x + 1]).remove_axis(ndarray::Axis(2)),
        ),
    ];
    let range = picture::grey_range(&panels);
    picture::draw(&[panels], range)
}
