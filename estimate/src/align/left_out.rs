//! How well a miniature predicts views that it was not fitted to.

use lamino_fourier::angles::spread_views;
use lamino_fourier::images::transposed;
use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::images::Band;
use crate::miniature::{Fit, Misfit, Placement};
use crate::statistics::rounded;
use crate::thumbnail::Thumbnail;

/// The share of sound views that a volume leaves unexplained beside the noise, as a rule: of those that it was
/// fitted to, and of those that were left out.
pub(super) const USUAL_ERROR: f64 = 0.015;
pub(super) const USUAL_ERROR_OF_PREDICTIONS: f64 = 0.06;

/// One view in so many is left out.
const ONE_IN: usize = 7;

const ITERATIONS: usize = 8;

/// The detail of a binned view, beside what the other views predict of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LeftOutView {
    /// In the scan.
    pub number: usize,
    columns: usize,
    pictures: [Vec<f32>; 2],
}

impl LeftOutView {
    /// The view and the prediction, indexed (row, column).
    pub fn pictures(&self) -> [Array2<f32>; 2] {
        self.pictures.each_ref().map(|pixels| {
            Array2::from_shape_fn((pixels.len() / self.columns, self.columns), |(row, column)| {
                pixels[row * self.columns + column]
            })
        })
    }
}

/// The share of the left-out views that the others do not predict, for steady views with this tilt in degrees and
/// this prepared axis.
pub(super) fn error_of_steady(thumbnail: &Thumbnail, tilt: f64, axis: f64) -> f64 {
    predict(thumbnail, Placement::steady(thumbnail, tilt, axis)).0.share()
}

pub(super) fn predict(thumbnail: &Thumbnail, placement: Placement) -> (Misfit, LeftOutView) {
    let by_angle = spread_views(&thumbnail.degrees, 360.0, thumbnail.views.len());
    let left_out: Vec<_> = by_angle.into_iter().skip(ONE_IN / 2).step_by(ONE_IN).collect();
    let mut fit = Fit::new(thumbnail, placement, Band::FINE);
    let misfit = fit.predict(&left_out, ITERATIONS);
    let pictures = fit.pictures(left_out[0]).map(|picture| transposed(&picture));
    let columns = pictures[0].ncols();
    let pictures = pictures
        .map(|picture| picture.iter().map(|value| if value.is_finite() { *value } else { 0.0 }).collect());
    (misfit, LeftOutView { number: thumbnail.numbers[left_out[0]], columns, pictures })
}

/// The root mean square of what is left over, over what noise and binning explain.
pub(super) fn against_noise(misfit: Misfit, usual_error: f64) -> Option<f64> {
    let fit = (misfit.residual / (misfit.noise + usual_error * misfit.views)).sqrt();
    fit.is_finite().then(|| rounded(fit))
}
