//! Finds each view's shift, the roll, the axis and the tilt together, from coarse to fine.

use serde::{Deserialize, Serialize};

use super::{Alignment, Tilt, search};
use crate::error::Result;
use crate::least_squares;
use crate::miniature::{Band, Fit, Free, Miniature, Placement};
use crate::prepare::{LineIntegrals, Selection};

/// A mean shift across the detector of less than this many pixels is left to the axis that was given.
const AXIS_TOLERANCE: f64 = 0.25;

/// What is known of a scan. `None` is to be found.
#[derive(Clone, Copy, Debug)]
pub struct Unknowns {
    /// In degrees.
    pub tilt: Tilt,
    /// A raw column.
    pub axis: Option<f64>,
    /// Whether to find the roll.
    pub roll: bool,
    /// Whether to find each view's shift.
    pub motion: bool,
}

/// Where the views of a scan lie, in raw pixels and degrees.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Registration {
    /// The tilt.
    pub tilt: f64,
    /// The axis.
    pub axis: f64,
    /// The turn that levels the views, beyond that of the preparation.
    pub roll: f64,
    /// How far the picture of each view in use has moved, in rows and columns.
    pub shifts: Option<Vec<[f64; 2]>>,
}

/// About 96 columns up to a detector of 256, and then few enough that the work grows more slowly than the scan.
pub(crate) fn finest_bin(columns: usize) -> usize {
    columns.div_ceil(96).min((0.1875 * (columns as f64).sqrt()).ceil().max(3.0) as usize)
}

/// The memory that [`register`] takes.
pub(crate) fn bytes(dim: [usize; 3], motion: bool) -> f64 {
    size(dim, motion).map_or(0.0, |(bin, views)| super::fitting_bytes([views, dim[1], dim[2]], bin))
}

/// The bin and the count of views.
fn size(dim: [usize; 3], motion: bool) -> Option<(usize, usize)> {
    let bin = Miniature::bin_for(dim, finest_bin(dim[2]))?;
    Some((bin, if motion { dim[0] } else { dim[0].min(2 * dim[2] / bin) }))
}

/// Reads the scan once, or a part of it if no motion is sought. Gives `None` if it has too few views or pixels.
pub fn register(scan: &mut LineIntegrals, unknowns: Unknowns) -> Result<Option<Registration>> {
    let Some((bin, count)) = size(scan.selection().dim(), unknowns.motion) else { return Ok(None) };
    let chosen = super::spread_views(scan.selection().angles(), count);
    let mut levels = vec![Miniature::read(scan, &chosen, bin)?];
    while let Some(coarser) = levels[0].halved() {
        levels.insert(0, coarser);
    }
    let selection = scan.selection();
    let free = Free {
        axis: unknowns.axis.is_none(),
        tilt: !matches!(unknowns.tilt, Tilt::Known(_)),
        roll: unknowns.roll,
        motion: unknowns.motion,
    };
    let axis = unknowns.axis.map(|axis| selection.prepared_column(axis));
    let mut best: Option<(f64, Placement)> = None;
    for start in starts(&levels, unknowns.tilt, axis)? {
        let fit = settle(&levels[0], start, free);
        let share = fit.misfit().share();
        if best.as_ref().is_none_or(|best| share < best.0) {
            best = Some((share, fit.placement));
        }
    }
    let mut placement = best.expect("there is a start").1;
    // What changes slowly with the angle settles slowly, so the cheaper levels take more steps.
    let (finest, coarser) = levels.split_last().expect("there is a level");
    for level in coarser.iter().skip(1) {
        placement = polish(level, placement, free, 2, 6).placement;
    }
    placement = polish(finest, placement, free, 1, 4).placement;
    Ok(Some(Registration::new(placement, selection, unknowns)))
}

/// The likeliest axis and tilt by the views' shared frequencies, however weak the evidence.
pub(super) fn guess(miniature: &Miniature, angles: &[f64], tilt: Tilt) -> Result<Alignment> {
    let found = search(&mut miniature.to_scan(angles)?, tilt, 0.0)?;
    Ok(Alignment { axis: miniature.prepared(found.axis), ..found })
}

fn starts(levels: &[Miniature], tilt: Tilt, axis: Option<f64>) -> Result<Vec<Placement>> {
    if let (Tilt::Known(tilt), Some(axis)) = (tilt, axis) {
        return Ok(vec![Placement::steady(&levels[0], tilt, axis)]);
    }
    let mut starts: Vec<Placement> = Vec::new();
    // Motion hides the fine detail, and the coarse detail may be too little.
    for level in levels.iter().take(2) {
        let steady = Placement::steady(level, 0.0, 0.0);
        let found = guess(level, &steady.angles, tilt)?;
        let start = Placement { tilt: found.tilt.to_radians(), axis: axis.unwrap_or(found.axis), ..steady };
        let is_near = |other: &Placement| {
            (other.tilt - start.tilt).abs() < 0.07 && (other.axis - start.axis).abs() < levels[0].bin as f64
        };
        if !starts.iter().any(is_near) {
            starts.push(start);
        }
    }
    Ok(starts)
}

/// From a placement that may be some pixels off. Each new fit finds the slab again, which sharpens with the views.
pub(super) fn settle(miniature: &Miniature, mut placement: Placement, free: Free) -> Fit<'_> {
    for _ in 0..2 {
        let mut fit = Fit::new(miniature, placement, Band::BROAD);
        for _ in 0..2 {
            fit.improve(free, 2);
        }
        placement = fit.placement;
    }
    polish(miniature, placement, free, 2, 6)
}

/// From a placement that is within a pixel.
pub(super) fn polish(
    miniature: &Miniature,
    placement: Placement,
    free: Free,
    rounds: usize,
    iterations: usize,
) -> Fit<'_> {
    let mut fit = Fit::new(miniature, placement, Band::FINE);
    for _ in 0..rounds {
        fit.improve(free, iterations);
    }
    fit
}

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
    for (curve, weight) in curves.iter().zip(&weights) {
        least_squares::add(shifts, -weight, curve);
    }
    placement.axis += weights[0];
}

/// Two decimals are what is printed, so the printed values repeat a run.
pub(super) fn rounded(value: f64) -> f64 {
    (100.0 * value).round() / 100.0 + 0.0
}

impl Registration {
    fn new(mut placement: Placement, selection: &Selection, unknowns: Unknowns) -> Self {
        centre_shifts(&mut placement);
        let found_axis = selection.raw_column(placement.axis);
        let axis = unknowns.axis.unwrap_or(rounded(found_axis));
        let bin = selection.raw_column(1.0) - selection.raw_column(0.0);
        let offset =
            Some(found_axis - axis).filter(|offset| offset.abs() > AXIS_TOLERANCE * bin).unwrap_or(0.0);
        let raw = |shift: &[f64; 2]| [bin * shift[0], bin * shift[1] + offset].map(rounded);
        Self {
            tilt: if let Tilt::Known(tilt) = unknowns.tilt {
                tilt
            } else {
                rounded(placement.tilt.to_degrees())
            },
            axis,
            roll: rounded(placement.roll.to_degrees()),
            shifts: unknowns.motion.then(|| placement.shifts.iter().map(raw).collect()),
        }
    }
}
