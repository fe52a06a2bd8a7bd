//! How thick a sample is, from the spread of its shadow. Unlike the slab, this sees parts that have no detail.
//!
//! A point's row is `Z cos λ` plus `sin λ` times its distance along the beam. Over half a turn or more, those distances
//! spread as the columns do. What the rows spread beyond that is the spread of Z.

use std::f64::consts::TAU;
use std::ops::Range;

use lamino_compute_worker::{Error, Result, Views};
use lamino_findings::{Bulk, Shadow};
use lamino_fourier::Geometry;
use lamino_fourier::angles::{Turn, spread_views};
use lamino_scan::median;
use ndarray::{Array1, Array3, ArrayView2, Axis, s};

const VIEWS: usize = 16;

/// For a shadow that stays in view.
pub(super) fn find_bulk(geometry: &Geometry, shadow: &Shadow, scan: &mut dyn Views) -> Result<Bulk> {
    let chosen = spread_views(geometry.angles(), TAU, VIEWS);
    let mut view = Array3::zeros((1, geometry.rows(), geometry.columns()));
    let mut background = 0.0;
    let mut spreads = Vec::new();
    for &index in &chosen {
        scan.read(index..index + 1, view.view_mut()).map_err(Error::Scan)?;
        let air = median_outside(view.index_axis(Axis(0), 0), shadow);
        background += f64::from(air) / chosen.len() as f64;
        let shaded = &view.slice(s![0, shadow.rows.clone(), shadow.columns.clone()]) - air;
        spreads.push(moments(&shaded.sum_axis(Axis(1))).zip(moments(&shaded.sum_axis(Axis(0)))));
    }
    let spreads: Option<Vec<_>> = spreads.into_iter().collect();
    let spreads = spreads.filter(|_| Turn::new(geometry.angles()).spans_half());
    Ok(Bulk { slices: spreads.and_then(|spreads| even_plate(geometry, shadow, &spreads)), background })
}

/// From the [`moments`] of the shadow's rows and of its columns in each view.
fn even_plate(
    geometry: &Geometry,
    shadow: &Shadow,
    spreads: &[([f64; 2], [f64; 2])],
) -> Option<Range<isize>> {
    let (sin, cos) = geometry.tilt().sin_cos();
    let mut middle = 0.0;
    let mut variance = 0.0;
    for ([row, row_variance], [_, column_variance]) in spreads {
        middle +=
            (shadow.rows.start as f64 + row - (geometry.rows() / 2) as f64) / cos / spreads.len() as f64;
        variance += (row_variance - sin * sin * column_variance) / (cos * cos) / spreads.len() as f64;
    }
    let half = (3.0 * variance).sqrt();
    (half > 0.0).then(|| (middle - half).round() as isize..(middle + half).round() as isize + 1)
}

/// Of the pixels that the sample never shades. Every view has some.
fn median_outside(view: ArrayView2<f32>, shadow: &Shadow) -> f32 {
    let is_shaded = |(row, column)| shadow.rows.contains(&row) && shadow.columns.contains(&column);
    median(view.indexed_iter().filter(|(at, _)| !is_shaded(*at)).map(|(_, &value)| value))
}

/// The mean place and the variance of a profile. Phase contrast leaves one with hardly any weight.
fn moments(profile: &Array1<f32>) -> Option<[f64; 2]> {
    let sum = |weight: &dyn Fn(f64) -> f64| -> f64 {
        profile.iter().enumerate().map(|(place, &value)| weight(place as f64) * f64::from(value)).sum()
    };
    let total = sum(&|_| 1.0);
    let mean = sum(&|place| place) / total;
    (total > 0.8 * f64::from(profile.abs().sum()))
        .then(|| [mean, sum(&|place| (place - mean).powi(2)) / total])
}
