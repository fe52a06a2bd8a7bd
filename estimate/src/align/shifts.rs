//! The part of the views' shifts that blurs a volume.

use crate::least_squares;
use crate::miniature::Placement;

/// Takes out of the shifts what only moves the sample or the axis, and gives the latter to the axis.
pub(super) fn centre_shifts(placement: &mut Placement) {
    let lean = placement.tilt.sin();
    let curve = |shift: &dyn Fn(f64, f64) -> [f64; 2]| {
        placement.angles.iter().flat_map(|angle| shift(angle.sin(), angle.cos())).collect::<Vec<_>>()
    };
    let curves = [
        curve(&|_, _| [0.0, 1.0]),
        curve(&|_, _| [1.0, 0.0]),
        curve(&|sin, cos| [-lean * sin, cos]),
        curve(&|sin, cos| [lean * cos, sin]),
    ];
    let shifts = placement.shifts.as_flattened_mut();
    let weights = least_squares::weights(&curves, shifts);
    shifts.copy_from_slice(&least_squares::without(shifts, &curves, &weights));
    placement.axis += weights[0];
}

/// The root mean square, in prepared pixels.
pub(super) fn size_of_shifts(placement: &Placement) -> f64 {
    let shifts = placement.shifts.as_flattened();
    (shifts.iter().map(|shift| shift * shift).sum::<f64>() / shifts.len() as f64).sqrt()
}
