//! Shifts across the detector from the views' centres of mass.
//!
//! Over a part of a turn, shifts that change slowly with the angle only bend the sample, and a fit barely feels them.
//! The centre of a sample that stays in view has no such freedom: it goes round on a circle.

use ndarray::{Array2, Axis};

use super::motion::centre_shifts;
use crate::least_squares;
use crate::miniature::Placement;
use crate::thumbnail::Thumbnail;

/// The placement with other shifts along the rows, unless a view has no mass. It is wrong for a wide sample.
pub(super) fn by_centroids(thumbnail: &Thumbnail, found: &Placement) -> Option<Placement> {
    let off_circle = |(view, shift): (&Array2<f32>, &[f64; 2])| {
        Some(thumbnail.prepared(centroid(view)?) - found.axis - shift[1])
    };
    let offsets: Vec<_> = thumbnail.views.iter().zip(&found.shifts).map(off_circle).collect::<Option<_>>()?;
    let circles = [f64::cos, f64::sin].map(|wave| found.angles.iter().copied().map(wave).collect());
    let errors = least_squares::without(&offsets, &circles, &least_squares::weights(&circles, &offsets));
    let mut placement = found.clone();
    for (shift, error) in placement.shifts.iter_mut().zip(errors) {
        shift[1] += error;
    }
    centre_shifts(&mut placement);
    Some(placement)
}

/// The column, of a view that is indexed (column, row).
fn centroid(view: &Array2<f32>) -> Option<f64> {
    let masses = view.sum_axis(Axis(1)).mapv(f64::from);
    let moment: f64 = masses.iter().enumerate().map(|(column, mass)| column as f64 * mass).sum();
    Some(moment / masses.sum()).filter(|column| (0.0..masses.len() as f64).contains(column))
}
