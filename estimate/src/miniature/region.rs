//! The part of space that a fit solves for, and the rows that see it.

use std::ops::Range;

use ndarray::Array2;
use rayon::prelude::*;

use super::projector::Projector;
use crate::images::{dot, values, weighted};

/// The largest radius, in widths of the view.
pub(super) const WIDEST: f64 = 1.3;

/// A slice holds some of the sample above this share of the way from the emptiest to the fullest.
const FILLED: f32 = 0.15;

pub(super) struct Region {
    /// By the rows on which they meet the axis.
    pub(super) slices: Range<isize>,
    pub(super) radius: f64,
    pub(super) rows: Range<usize>,
}

impl Region {
    /// From band-passed views and their masks. `axis` is one of their columns.
    pub(super) fn of_sample(views: &[[Array2<f32>; 2]], axis: f64, tilt: f64, angles: &[f64]) -> Self {
        let (columns, rows) = views[0][0].dim();
        let reach = axis.max(columns as f64 - 1.0 - axis);
        let projector = Projector::new([rows, columns], axis, tilt, angles, 0.9 * reach, 0..rows as isize);
        let volume = projector.back_project(views.par_iter().map(|[view, mask]| weighted(view, mask)));
        let slices = slab(&projector.slice_energies(&volume));

        let lean = tilt.sin().abs();
        let sway = (1.1 * reach * lean).ceil() as isize + 1;
        let rows = (slices.start - sway).max(0) as usize..rows.min((slices.end + sway) as usize);
        // A ray crosses the slab at a slant, so it meets much that lies outside the view at other angles.
        let along_ray = 1.1 * reach + slices.len() as f64 / lean.max(1e-3);
        let radius = if overhangs(views, axis) { along_ray.hypot(reach) } else { reach + 2.0 };
        Self { slices, radius: radius.min(2.0 * WIDEST * reach), rows }
    }
}

fn slab(energies: &[f32]) -> Range<isize> {
    let most = energies.iter().copied().fold(0.0, f32::max);
    let least = energies.iter().copied().fold(most, f32::min);
    let floor = if least < 0.5 * most { least } else { 0.0 };
    let is_filled = |energy: &f32| *energy >= floor + FILLED * (most - floor);
    let first = energies.iter().position(is_filled).unwrap_or(0) as isize;
    let last = energies.iter().rposition(is_filled).unwrap_or(energies.len() - 1) as isize;
    let margin = 2 + (last - first) / 8;
    first - margin..last + 1 + margin
}

/// Whether the views have detail at the edge that is further from the axis.
fn overhangs(views: &[[Array2<f32>; 2]], axis: f64) -> bool {
    let (columns, rows) = views[0][0].dim();
    let energy = |columns: Range<usize>| {
        let part = |view| &values(view)[columns.start * rows..columns.end * rows];
        views.iter().map(|[view, _]| dot(part(view), part(view))).sum::<f64>() / columns.len() as f64
    };
    let edge = if 2.0 * axis > columns as f64 { 1..3 } else { columns - 3..columns - 1 };
    energy(edge) > 0.1 * energy(0..columns)
}
