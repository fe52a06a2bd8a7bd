//! Projects the detail that the gaps of the views lack, from a miniature of the volume.

use lamino_findings::Pose;
use lamino_fourier::angles::spread_views;
use lamino_fourier::images::blurred_mean;
use lamino_scan::{LineIntegrals, MissingDetail, Selection};
use ndarray::{Array2, Array3, Axis};
use rayon::prelude::*;

use crate::align::finest_bin;
use crate::error::Result;
use crate::miniature::{Fit, Placement};
use crate::thumbnail::Thumbnail;

const VIEWS: usize = 16;

/// With a smaller share of the pixels in wide gaps, straight lines over them cost no detail.
const FEW: f32 = 0.005;

/// What is broader than this many binned pixels is bridged from the edges of a gap. A miniature lacks the far parts of a plate that add to it.
const BROADEST: f64 = 8.0;

const ITERATIONS: usize = 12;

fn bin_for(selection: &Selection) -> Option<usize> {
    Thumbnail::bin_for(selection.dim(), finest_bin(selection.dim()[2]))
}

/// Whether the views have gaps that are worth completing. It reads a few.
pub fn has_wide_gaps(scan: &mut LineIntegrals) -> Result<bool> {
    let Some(bin) = bin_for(scan.selection()) else { return Ok(false) };
    let views = spread_views(scan.selection().angles(), 360.0, 4);
    let has_any = scan.map_with_gaps(&views, |_, gaps| gaps.is_some())?.contains(&true);
    Ok(has_any && Thumbnail::read(scan, VIEWS, bin)?.share_of_gaps() > FEW)
}

/// The memory of [`find_missing_detail`] and of what it gives.
pub fn completion_bytes(selection: &Selection) -> f64 {
    bin_for(selection).map_or(0.0, |bin| Fit::bytes(selection.dim(), bin))
}

/// The miniature's projections, indexed (view, column, row). It reads as many views as its size calls for.
pub fn find_missing_detail(scan: &mut LineIntegrals, pose: Pose) -> Result<Array3<f32>> {
    let Some(bin) = bin_for(scan.selection()) else { return Ok(Array3::default([0; 3])) };
    let [views, _, columns] = scan.selection().dim();
    let mut thumbnail = Thumbnail::read(scan, Thumbnail::enough_views(views, columns / bin), bin)?;
    let radians: Vec<_> = scan.selection().angles().iter().map(|angle| angle.to_radians()).collect();
    thumbnail.views.par_iter_mut().zip(&thumbnail.measured).for_each(|(view, measured)| {
        let weights = measured.clone().unwrap_or_else(|| Array2::ones(view.dim()));
        *view -= &blurred_mean(&(&*view * &weights), &weights, BROADEST);
    });
    let axis = scan.selection().pixels().prepared_column(pose.rotation_axis);
    let projections = Fit::widened(
        &thumbnail,
        Placement::steady(&thumbnail, pose.lamino_angle, axis),
        [0; 2],
        ITERATIONS,
        &radians,
    );
    let projections: Vec<_> = projections.iter().map(|projection| projection.view()).collect();
    Ok(ndarray::stack(Axis(0), &projections).expect("the projections are alike"))
}

/// What the views are completed with, from what [`find_missing_detail`] gave for this selection.
pub fn missing_detail(selection: &Selection, projections: Array3<f32>) -> Option<MissingDetail> {
    Some(MissingDetail { bin: bin_for(selection)?, projections })
}
