//! How thick a sample is, from the spread of its shadow. Unlike the slab, this sees parts that have no detail.
//!
//! A point's row is `Z cos λ` plus `sin λ` times its distance along the beam. Over half a turn or more, those distances
//! spread as the columns do. What the rows spread beyond that is the spread of Z.

use std::ops::Range;

use lamino_compute_worker::{Error, Result, Views};
use lamino_fourier::Geometry;
use ndarray::{Array1, Array3, ArrayView2, Axis, s};

use crate::layout::spans_half_a_turn;
use crate::survey::{Survey, spread_views};

const VIEWS: usize = 16;

/// What a few views say of a sample that stays in view.
pub(crate) struct Bulk {
    /// The slices of an even plate with the sample's mean Z and spread of Z, unless its shadow is too faint to tell.
    pub(crate) slices: Option<Range<isize>>,
    /// The line integral through the air around it, which a flat that has drifted moves away from zero.
    pub(crate) background: f64,
}

impl Bulk {
    pub(crate) fn new(geometry: &Geometry, survey: &Survey, scan: &mut dyn Views) -> Result<Self> {
        let chosen = spread_views(geometry.angles(), VIEWS);
        let mut view = Array3::zeros((1, geometry.rows(), geometry.columns()));
        let mut background = 0.0;
        let mut spreads = Vec::new();
        for &index in &chosen {
            scan.read(index..index + 1, view.view_mut()).map_err(Error::Scan)?;
            let air = median_outside(view.index_axis(Axis(0), 0), survey);
            background += f64::from(air) / chosen.len() as f64;
            let shadow = &view.slice(s![0, survey.rows.clone(), survey.columns.clone()]) - air;
            spreads.push(moments(&shadow.sum_axis(Axis(1))).zip(moments(&shadow.sum_axis(Axis(0)))));
        }
        let spreads: Option<Vec<_>> = spreads.into_iter().collect();
        let spreads = spreads.filter(|_| spans_half_a_turn(geometry.angles()));
        Ok(Self { slices: spreads.and_then(|spreads| even_plate(geometry, survey, &spreads)), background })
    }
}

/// From the [`moments`] of the shadow's rows and of its columns in each view.
fn even_plate(
    geometry: &Geometry,
    survey: &Survey,
    spreads: &[([f64; 2], [f64; 2])],
) -> Option<Range<isize>> {
    let (sin, cos) = geometry.tilt().sin_cos();
    let mut middle = 0.0;
    let mut variance = 0.0;
    for ([row, row_variance], [_, column_variance]) in spreads {
        middle +=
            (survey.rows.start as f64 + row - (geometry.rows() / 2) as f64) / cos / spreads.len() as f64;
        variance += (row_variance - sin * sin * column_variance) / (cos * cos) / spreads.len() as f64;
    }
    let half = (3.0 * variance).sqrt();
    (half > 0.0).then(|| (middle - half).round() as isize..(middle + half).round() as isize + 1)
}

/// Of the pixels that the sample never shades. Every view has some.
fn median_outside(view: ArrayView2<f32>, survey: &Survey) -> f32 {
    let is_shaded = |(row, column)| survey.rows.contains(&row) && survey.columns.contains(&column);
    let mut air: Vec<_> =
        view.indexed_iter().filter(|(at, _)| !is_shaded(*at)).map(|(_, &value)| value).collect();
    let middle = air.len() / 2;
    *air.select_nth_unstable_by(middle, f32::total_cmp).1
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
