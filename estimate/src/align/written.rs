//! How well the volume that is written explains the views. A miniature cannot tell if a part of it was cut away.

use std::f64::consts::TAU;

use lamino_compute_worker::{Error, Result, Views, Worker};
use lamino_findings::unbinned_place;
use lamino_fourier::Shape;
use lamino_fourier::angles::spread_views;
use lamino_fourier::images::{binned, transposed};
use lamino_solver::{Plan, Volume, agree};
use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::comparing::size;
use super::left_out::{USUAL_ERROR, against_noise};
use crate::images::{Band, dot, energy, values};
use crate::miniature::Misfit;
use crate::prediction::{Prediction, whole_rays};

const VIEWS: usize = 5;

/// The binned rows that one task makes.
const BAND: usize = 16;

/// The rays of a wide plate count within this share of the view's radius, where every model solves it in full.
const REACH: f64 = 0.9;

/// The fit on the scale of the check's, on rank 0. There is none if the volume is only a part of what the views
/// show. Every rank must ask.
pub fn fit_of_volume(
    worker: &Worker,
    plan: &Plan,
    volume: &Volume,
    scan: &mut dyn Views,
) -> Result<Option<f64>> {
    let geometry = &plan.result;
    let Shape { y: rows, x: columns, .. } = geometry.shape();
    let Some(slab) = &plan.sample.slab else { return Ok(None) };
    let Some((check_bin, _)) = size(geometry.views_dim()) else { return Ok(None) };
    let held = geometry.slices();
    if held.start > slab.slices.start || held.end < slab.slices.end || rows.min(columns) < geometry.columns()
    {
        return Ok(None);
    }
    // Voxels are binned by half as much as the views, so that the ripple of their shadows averages out.
    let bin = check_bin.div_ceil(2);
    let views = spread_views(geometry.angles(), TAU, VIEWS);
    let mut predictions: Vec<_> = views.iter().map(|&view| Prediction::new(geometry, view, bin)).collect();
    let margin = slab.slices.len() as isize / 2;
    let heights = held.start.max(slab.slices.start - margin)..held.end.min(slab.slices.end + margin);
    for first in heights.clone().step_by(bin) {
        let mut sum = Array2::zeros((rows / bin, columns / bin));
        for slice in (first..heights.end).take(bin).map(|z| (z - held.start) as usize) {
            if let Some(block) = volume.gather(worker, [slice..slice + 1, 0..rows, 0..columns])? {
                add_binned(&mut sum, block.index_axis(Axis(0), 0), bin);
            }
        }
        let corner = [first as f64, ((rows - 1) / 2) as f64, -((columns / 2) as f64)];
        predictions.par_iter_mut().for_each(|prediction| add_slice(prediction, &sum, corner, bin));
    }
    let compare =
        |(view, prediction): (usize, Prediction)| misfit_in(plan, view, bin, &prediction.into_view(), scan);
    let own = views.into_iter().zip(predictions).filter(|_| worker.communicator().rank() == 0);
    let misfits = agree(worker, own.map(compare).collect::<Result<Vec<_>>>())?;
    Ok(against_noise(Misfit::total(&misfits), USUAL_ERROR))
}

/// Adds one of the `bin` slices that make a binned one.
fn add_binned(sum: &mut Array2<f32>, slice: ArrayView2<f32>, bin: usize) {
    let bands = sum.axis_chunks_iter_mut(Axis(0), BAND).into_par_iter();
    bands
        .zip(slice.slice(s![..bin * (slice.nrows() / bin), ..]).axis_chunks_iter(Axis(0), BAND * bin))
        .for_each(|(mut sum, voxels)| sum.scaled_add(1.0 / bin as f32, &binned(voxels, bin)));
}

/// `corner` is the Z, Y and X of the first unbinned voxel.
fn add_slice(prediction: &mut Prediction, slice: &Array2<f32>, corner: [f64; 3], bin: usize) {
    let centre = unbinned_place(0.0, bin);
    for (row, line) in slice.outer_iter().enumerate() {
        let start = [corner[0] + centre, corner[1] - unbinned_place(row as f64, bin), corner[2] + centre];
        prediction.add_line(start, line.to_slice().expect("rows are contiguous").iter().copied());
    }
}

/// For a prediction that is binned by `bin`.
fn misfit_in(
    plan: &Plan,
    view: usize,
    bin: usize,
    prediction: &Array2<f32>,
    scan: &mut dyn Views,
) -> Result<Misfit> {
    let geometry = &plan.result;
    let mut pixels = Array3::zeros((1, geometry.rows(), geometry.columns()));
    scan.read(view..view + 1, pixels.view_mut()).map_err(Error::Scan)?;
    let measured = binned(pixels.index_axis(Axis(0), 0), 2 * bin);
    let mut mask = Array2::ones(measured.dim());
    if let Some(slab) = plan.sample.slab.as_ref().filter(|_| plan.sample.shadow.overhangs(geometry)) {
        let radius = REACH * geometry.columns() as f64 / 2.0;
        mask = whole_rays(geometry, view, 2 * bin, slab, radius, |[y, x]| y.hypot(x) < radius);
    }
    let mask = transposed(&mask);
    let energy_of = |image: &Array2<f32>| energy(&Band::FINE.within(&transposed(image), &mask), &mask);
    Ok(Misfit {
        residual: energy_of(&(&measured - &binned(prediction.view(), 2))),
        views: energy_of(&measured),
        noise: Band::FINE.energy_of(&plan.sample.noise.binned(2 * bin)) * dot(values(&mask), values(&mask)),
    })
}
