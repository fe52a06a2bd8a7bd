//! Shifts across the detector from the views' centres of mass.
//!
//! Over a part of a turn, shifts that change slowly with the angle only bend the sample, and a fit barely feels them.
//! The centre of a sample that stays in view has no such freedom: it goes round on a circle.

use lamino_fourier::angles::Turn;
use ndarray::{Array1, Axis};

use super::shifts::centre_shifts;
use crate::least_squares;
use crate::miniature::Placement;
use crate::thumbnail::Thumbnail;

/// The harmonics of the angle that count as slow. The fit knows the quicker ones better.
const SLOW: [f64; 3] = [1.0, 2.0, 3.0];

/// A sample stays in view if the sides of every view have less than this share of its darkest column, and its mass
/// varies by less than this share.
const NEGLIGIBLE: f64 = 0.05;

/// Corrects the slow part of the shifts along the rows, over a part of a turn and for a sample that stays in view.
/// Returns whether it has, and so has fixed the axis too.
pub(super) fn follow_centroids(thumbnail: &Thumbnail, placement: &mut Placement) -> bool {
    let profiles: Vec<_> =
        thumbnail.views.iter().map(|view| view.sum_axis(Axis(1)).mapv(f64::from)).collect();
    if Turn::new(&placement.angles).is_full() || !stays_in_view(&profiles) {
        return false;
    }
    let off_axis = |(profile, shift): (&Array1<f64>, &[f64; 2])| {
        thumbnail.prepared(centroid(profile)) - placement.axis - shift[1]
    };
    let offsets: Vec<_> = profiles.iter().zip(&placement.shifts).map(off_axis).collect();
    let wave =
        |wave: fn(f64) -> f64, order: f64| placement.angles.iter().map(|angle| wave(order * angle)).collect();
    let mut curves: Vec<Vec<_>> =
        SLOW.iter().flat_map(|&order| [wave(f64::cos, order), wave(f64::sin, order)]).collect();
    curves.push(wave(f64::cos, 0.0));
    let without = |curves: &[Vec<f64>]| {
        least_squares::without(&offsets, curves, &least_squares::weights(curves, &offsets))
    };
    let off_circle = without(&curves[..2]);
    let quick = without(&curves);
    for ((shift, off_circle), quick) in placement.shifts.iter_mut().zip(off_circle).zip(quick) {
        shift[1] += off_circle - quick;
    }
    centre_shifts(placement);
    true
}

/// `profiles` has the sum of each column of each view.
fn stays_in_view(profiles: &[Array1<f64>]) -> bool {
    let has_empty_sides = |profile: &Array1<f64>| {
        let darkest = profile.fold(0.0, |most: f64, &sum| most.max(sum));
        profile[0].abs().max(profile[profile.len() - 1].abs()) < NEGLIGIBLE * darkest
    };
    let masses = Array1::from_iter(profiles.iter().map(|profile| profile.sum()));
    profiles.iter().all(has_empty_sides) && masses.std(0.0) < NEGLIGIBLE * masses.mean().unwrap_or(0.0)
}

fn centroid(profile: &Array1<f64>) -> f64 {
    profile.iter().enumerate().map(|(column, mass)| column as f64 * mass).sum::<f64>() / profile.sum()
}
