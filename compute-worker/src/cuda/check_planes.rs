//! The self-check of the back-projection through planes.

use std::sync::Arc;

use lamino_fourier::planes::{PlaneBackProjection, Region};
use lamino_fourier::{Detector, Dim, Isa, Scratch, Shape};
use ndarray::{Array3, Axis, s};

use super::check::{compare, noise};
use super::resident::{CardHandle, CardPlanes, Residence};
use crate::{Cpu, DevicePlanes, Interpolated, Result, ViewBatch, Worker};

/// Planes keep three digits, and a difference in rounding can change the last of them.
const TOLERANCE: f32 = 1e-3;

/// They leave a hole.
const ANGLES: [f64; 6] = [0.3, 1.1, 0.7, 2.3, 1.9, 1.5];

/// The first row and column that are made, and the first slice.
const CORNER: [usize; 2] = [1, 2];
const FIRST_SLICE: isize = -1;

pub(super) fn against_cpu(card: &CardHandle) -> Result<()> {
    let detector =
        Detector { rows: 7, columns: 35, origin: [3.2, 16.3], tilt: 0.4, overhangs: true, fading_rows: 2.0 };
    let region = Region { corner: [2, -3], sides: [4, 7], slices: -2..2 };
    let plan = PlaneBackProjection::new(detector, &ANGLES, &region, |_| 1.0);
    let views = noise([ANGLES.len(), detector.rows, detector.columns]) + 0.5;

    let scratch = &mut Scratch::new(Isa::best());
    let mut planes = Array3::zeros((plan.planes(), ANGLES.len(), detector.columns));
    for (view, lines) in views.outer_iter().zip(planes.axis_iter_mut(Axis(1))) {
        plan.transform_view(view, lines, scratch);
    }
    for (plane, lines) in planes.outer_iter_mut().enumerate() {
        let mut lines: Vec<_> = lines.into_outer_iter_mut().filter_map(|line| line.into_slice()).collect();
        plan.grid_plane(plane, &mut lines, scratch);
    }
    let mut wanted = Array3::zeros((region.sides[0] - CORNER[0], 3, region.sides[1] - CORNER[1]));
    for (row, slices) in (CORNER[0]..).zip(wanted.outer_iter_mut()) {
        plan.make_slices(planes.slice(s![.., row, CORNER[1]..region.sides[1]]), FIRST_SLICE, slices, scratch);
    }

    let mut found = Array3::from_elem(wanted.dim(), f32::NAN);
    let mut on_card = CardPlanes::new(card, &plan, region.slices.len())?;
    on_card.add(ViewBatch::OnHost(views.view()))?;
    on_card.make_slices(CORNER, FIRST_SLICE, found.view_mut())?;
    compare("the back-projection through planes", &found, &wanted, TOLERANCE)?;
    load_tile(card, &mut on_card, &found)
}

/// The coarse volume is a product of one line for each axis, so each is interpolated by itself.
fn load_tile(card: &CardHandle, planes: &mut CardPlanes, fbp: &Array3<f32>) -> Result<()> {
    const SHARPENING: f32 = 0.3;
    let dim @ [y, z, x]: Dim = fbp.dim().into();
    let places = dim.map(|len| Vec::from_iter((0..len).map(|at| 0.25 + 1.75 * at as f32 / (len - 1) as f32)));
    let lines = [[0.5, 0.9, 0.2], [1.0, -0.4, 0.7], [0.3, 0.8, -0.6]];
    let along = |axis: usize, at: usize| -> f32 {
        let tent = |node: usize| (1.0 - (places[axis][at] - node as f32).abs()).max(0.0);
        (0..3).map(|node| tent(node) * lines[axis][node]).sum()
    };
    let wanted = Array3::from_shape_fn(dim, |(y, z, x)| {
        let own = fbp[[y, z, x]];
        let step = |axis: usize, by: isize| {
            let mut at = [y, z, x];
            at[axis] = at[axis].saturating_add_signed(by).min(dim[axis] - 1);
            own - fbp[at]
        };
        let curvature: f32 = (0..3).map(|axis| step(axis, -1) + step(axis, 1)).sum();
        own + SHARPENING * curvature + along(0, y) * along(1, z) * along(2, x)
    });

    let values = Array3::from_shape_fn((3, 3, 3), |(y, z, x)| lines[0][y] * lines[1][z] * lines[2][x]);
    let added = Interpolated { values, places };
    let residence = Residence::of_tile(card, Shape::new(z, y, x), 3)?;
    let worker = Worker::new(Cpu::new(Isa::best())).with_resident(Arc::new(residence));
    let sent = worker.variable("the FBP", dim)?;
    planes.send_slices(CORNER, FIRST_SLICE, &worker, &sent)?;
    let found = worker.tile_on_device(sent, SHARPENING, Some(&added))?.to_block()?;
    compare("a tile from the planes", &found.view().to_owned(), &wanted, TOLERANCE).map(drop)
}
