//! Projects the columns that the views of a half acquisition lack, from a miniature of the volume.

use lamino_findings::Pose;
use lamino_fourier::angles::Turn;
use lamino_scan::{LineIntegrals, Selection, WideViews};
use ndarray::{Array3, Axis};

use crate::align::finest_bin;
use crate::error::Result;
use crate::images::Band;
use crate::miniature::{Fit, Placement};
use crate::thumbnail::Thumbnail;

/// The miniature cannot bridge a wider gap between the views, in degrees.
const WIDEST_GAP: f64 = 60.0;

/// An axis within this share of the width from an edge suggests a half acquisition.
const NEAR_EDGE: f64 = 0.25;

/// Twice as many gain no detail.
const ITERATIONS: usize = 14;

/// A widened view is about half as wide again.
fn bin_for(selection: &Selection) -> usize {
    let [_, rows, columns] = selection.dim();
    finest_bin(3 * columns / 2).min(rows)
}

fn widest_gap(selection: &Selection) -> f64 {
    Turn::of_degrees(selection.angles()).widest_gap().to_degrees()
}

/// Whether the axis is near an edge, and the views could be widened.
pub fn seems_half_acquisition(selection: &Selection, pose: Pose) -> bool {
    let columns = selection.dim()[2];
    let share = selection.pixels().prepared_column(pose.rotation_axis) / columns as f64;
    widest_gap(selection) < WIDEST_GAP && columns >= 16 && share.min(1.0 - share) < NEAR_EDGE
}

/// Whether it seems so, and the sample leaves the view beside the axis. It then reads some views.
pub fn is_half_acquisition(scan: &mut LineIntegrals, pose: Pose) -> Result<bool> {
    /// The share of the views' detail that their edge has if the sample crosses it.
    const AT_EDGE: f32 = 0.1;
    const VIEWS: usize = 24;
    let selection = scan.selection();
    if !seems_half_acquisition(selection, pose) || selection.dim()[1] < 3 {
        return Ok(false);
    }
    let is_left = selection.pixels().columns_to_add(pose.rotation_axis)[0] > 0;
    let thumbnail = Thumbnail::read(scan, VIEWS, bin_for(scan.selection()))?;
    let edge = if is_left { 1 } else { thumbnail.sides()[1] - 2 };
    let powers = thumbnail.views.iter().map(|view| Band::FINE.of(view).pow2().mean_axis(Axis(1)));
    let of_columns = powers.flatten().reduce(|sum, powers| sum + powers).expect("there are views");
    // The flats add noise of their own, and the edge is blurred from one side only.
    let of_noise = 2.0
        * thumbnail.views.len() as f32
        * Band::FINE.share_of_white()
        * thumbnail.noise.deviation.powi(2) as f32;
    Ok(of_columns[edge] - of_noise > AT_EDGE * of_columns.mean().expect("there are columns"))
}

/// The memory of [`find_widening`] and of what it gives.
pub fn widening_bytes(selection: &Selection) -> f64 {
    let [views, rows, columns] = selection.dim();
    Fit::bytes([views, rows, 2 * columns], bin_for(selection))
}

/// The miniature's projections, indexed (view, column, row). There are none if the axis is in the middle.
/// It reads every view, and must come after all other corrections. `tilt` is in degrees, and `axis` a raw column.
pub fn find_widening(scan: &mut LineIntegrals, tilt: f64, axis: f64) -> Result<Array3<f32>> {
    let gap = widest_gap(scan.selection());
    if gap > WIDEST_GAP {
        let problem =
            format!("--file-type double_fov needs a full turn, but the views leave a gap of {gap:.0}°");
        return Err(scan.error(problem).into());
    }
    let [views, rows, columns] = scan.selection().dim();
    if rows < 3 || columns < 3 {
        return Err(scan.error("--file-type double_fov needs at least 3 rows and 3 columns").into());
    }
    let added = scan.selection().pixels().columns_to_add(axis);
    if added == [0, 0] {
        return Ok(Array3::default([0; 3]));
    }
    let bin = bin_for(scan.selection());
    let thumbnail = Thumbnail::read(scan, views, bin)?;
    let placement = Placement::steady(&thumbnail, tilt, scan.selection().pixels().prepared_column(axis));
    let own_added = added.map(|columns| columns.div_ceil(bin));
    let radians = placement.angles.clone();
    let projections = Fit::widened(&thumbnail, placement, own_added, ITERATIONS, &radians);
    let projections: Vec<_> = projections.iter().map(|projection| projection.view()).collect();
    Ok(ndarray::stack(Axis(0), &projections).expect("the projections are alike"))
}

/// What the views are widened with, from what [`find_widening`] gave for this selection and axis.
pub fn wide_views(selection: &Selection, axis: f64, projections: Array3<f32>) -> Option<WideViews> {
    (!projections.is_empty()).then(|| WideViews { axis, bin: bin_for(selection), projections })
}
