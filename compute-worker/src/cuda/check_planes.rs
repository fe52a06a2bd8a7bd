//! The self-check of the back-projection through planes.

use lamino_fourier::planes::{PlaneBackProjection, Region};
use lamino_fourier::{Detector, Isa, Scratch};
use ndarray::{Array3, Axis, s};

use super::check::{compare, noise};
use super::resident::{CardHandle, CardPlanes};
use crate::{DevicePlanes, Result};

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
    on_card.add(views.view())?;
    on_card.make_slices(CORNER, FIRST_SLICE, found.view_mut())?;
    compare("the back-projection through planes", &found, &wanted, TOLERANCE).map(drop)
}
