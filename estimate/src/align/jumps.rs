//! Shifts of many pixels, from how each view follows from those a few degrees before it.
//!
//! The sum of such steps drifts, so they only bring the views near enough for a fit.

use std::f64::consts::TAU;

use lamino_findings::{Alignment, Shifts};
use lamino_fourier::angles::{Turn, by_angle, widest_gap};
use lamino_scan::{LineIntegrals, sample};
use ndarray::Array2;
use rayon::prelude::*;

use super::centroids::follow_centroids;
use super::comparing::FAR_BETTER;
use super::motion::Unknowns;
use super::obstacle::error_of;
use super::search::Tilt;
use super::shifts::{centre_shifts, size_of_shifts};
use super::steady::{SteadyPose, find_steady_pose};
use super::unsteady::with_shifts;
use crate::error::Result;
use crate::images::Band;
use crate::miniature::Placement;
use crate::registration::{Agreement, Spectra};
use crate::statistics::{add, rounded};
use crate::thumbnail::Thumbnail;

/// Views are binned to about so many columns.
const COLUMNS: usize = 96;

/// A view is compared with its neighbour, and with those about this many degrees away, and twice and three times as far.
const STEP: f64 = 3.0;

/// The tilts that are tried if none is known. They only turn one view toward the next, so they may be rough.
const TILTS: [f64; 4] = [15.0, 23.0, 35.0, 55.0];
const PAIRS_OF_TRIAL: usize = 12;

/// Two views may lie this share of their side apart, since each may be off by a quarter.
const FURTHEST: f64 = 0.55;

/// A step that misses the others' sum by more binned pixels than this counts less and less.
const STRAY: f64 = 0.5;
const ROUNDS: usize = 12;

/// Smaller shifts than so many binned pixels are within the reach of a fit.
const SMALL: f64 = 0.6;

/// The shifts that bring the views near their places, with all that were in use, and the pose that they then have.
/// It is `None` unless they predict left-out views far better. The views are left as they are.
pub fn find_jumps(
    scan: &mut LineIntegrals,
    unknowns: Unknowns,
    steady: &SteadyPose,
) -> Result<Option<(Shifts, SteadyPose)>> {
    let dim = scan.selection().dim();
    let Some(bin) = Thumbnail::bin_for(dim, dim[2].div_ceil(COLUMNS)) else { return Ok(None) };
    let thumbnail = Thumbnail::read(scan, dim[0], bin)?;
    let axis =
        scan.selection().pixels().prepared_column(unknowns.axis.unwrap_or(scan.selection().middle_in_use()));
    let mut placement = Chain::new(&thumbnail, axis).placement(unknowns.tilt);
    let has_axis = follow_centroids(&thumbnail, &mut placement);
    drop(thumbnail);
    if size_of_shifts(&placement) < SMALL * bin as f64 {
        return Ok(None);
    }
    let as_they_are = error_of(scan, steady)?;
    let before = scan.shifts().cloned();
    let own_axis = rounded(scan.selection().pixels().raw_column(placement.axis));
    let lacking = unknowns.axis.filter(|_| has_axis).map_or(0.0, |given| own_axis - given);
    let shifts = with_shifts(before.clone(), &placement, lacking, scan.selection());
    scan.use_shifts(Some(&shifts))?;
    let mut pose = find_steady_pose(scan, unknowns)?;
    if has_axis {
        pose.axis = own_axis - lacking;
        pose.preferred.alignment.axis = pose.axis;
        pose.preferred.alignment.axis_confidence = Alignment::SURE;
    }
    let error = error_of(scan, &pose)?;
    scan.use_shifts(before.as_ref())?;
    // Large shifts can hide wrong angles from a miniature, but not from the frequencies that the views share.
    let agrees_less =
        steady.preferred.alignment.is_sure() && pose.preferred.agreement < steady.preferred.agreement;
    Ok((error < FAR_BETTER * as_they_are && !agrees_less).then_some((shifts, pose)))
}

struct Chain<'a> {
    thumbnail: &'a Thumbnail,
    /// A prepared column.
    axis: f64,
    details: Vec<Array2<f32>>,
    /// The views by their angles, from the widest gap on.
    order: Vec<usize>,
    is_closed: bool,
}

/// How a picture's rows and columns follow the plate's Y and X. Without a lean, a view is taken to be like the next.
#[derive(Clone, Copy)]
struct Frame {
    lean: f64,
    sin: f64,
    cos: f64,
}

impl Frame {
    fn new(lean: Option<f64>, degrees: f64) -> Self {
        let (sin, cos) = lean.map_or((0.0, 1.0), |_| degrees.to_radians().sin_cos());
        Self { lean: lean.unwrap_or(1.0), sin, cos }
    }

    fn on_plate(self, [down, across]: [f64; 2]) -> [f64; 2] {
        let along = down / self.lean;
        [across * self.sin + along * self.cos, across * self.cos - along * self.sin]
    }

    fn in_view(self, [y, x]: [f64; 2]) -> [f64; 2] {
        [self.lean * (y * self.cos - x * self.sin), x * self.cos + y * self.sin]
    }
}

/// The shift of the first view less that of the second, on the plate.
struct Step {
    views: [usize; 2],
    apart: [f64; 2],
}

impl<'a> Chain<'a> {
    fn new(thumbnail: &'a Thumbnail, axis: f64) -> Self {
        let mut order = by_angle(&thumbnail.degrees, 360.0);
        let (start, _) = widest_gap(&order);
        order.rotate_left(start);
        Self {
            details: (0..order.len())
                .into_par_iter()
                .map(|view| thumbnail.detail(view, Band::FINE))
                .collect(),
            order: order.into_iter().map(|(_, view)| view).collect(),
            is_closed: Turn::of_degrees(&thumbnail.degrees).is_full(),
            thumbnail,
            axis,
        }
    }

    fn frame(&self, view: usize, lean: Option<f64>) -> Frame {
        Frame::new(lean, self.thumbnail.degrees[view])
    }

    /// The pairs of views that are so many places apart.
    fn pairs(&self, places: usize) -> impl Iterator<Item = [usize; 2]> {
        let count = self.order.len();
        let firsts = if self.is_closed { count } else { count.saturating_sub(places) };
        (0..firsts).map(move |at| [self.order[at], self.order[(at + places) % count]])
    }

    /// The offset is in rows and columns of the first view.
    fn agreement(&self, [one, other]: [usize; 2], lean: Option<f64>) -> Option<Agreement> {
        let [rows, columns] = self.thumbnail.sides();
        let centre = [(rows / 2) as f64, self.thumbnail.own(self.axis)];
        let [from, to] = [one, other].map(|view| self.frame(view, lean));
        let source = |(column, row): (usize, usize)| {
            let [down, across] =
                to.in_view(from.on_plate([row as f64 - centre[0], column as f64 - centre[1]]));
            [centre[1] + across, centre[0] + down]
        };
        let weight = |view: usize, place @ [column, row]: [f64; 2]| {
            let is_inside =
                (1.0..columns as f64 - 2.0).contains(&column) && (1.0..rows as f64 - 2.0).contains(&row);
            f32::from(
                is_inside
                    && self.thumbnail.measured[view].as_ref().is_none_or(|share| sample(share, place) > 0.9),
            )
        };
        let dim = (columns, rows);
        let reach = [columns, rows].map(|side| (FURTHEST * side as f64) as usize);
        let grid = Spectra::grid_for(dim.into(), reach);
        let own_weights =
            Array2::from_shape_fn(dim, |(column, row)| weight(one, [column as f64, row as f64]));
        let own = Spectra::new(std::slice::from_ref(&self.details[one]), &own_weights, grid);
        let turned = Array2::from_shape_fn(dim, |place| sample(&self.details[other], source(place)));
        let its =
            Spectra::new(&[turned], &Array2::from_shape_fn(dim, |place| weight(other, source(place))), grid);
        let found = own.best_offset(&its, rows.min(columns) / 4, reach)?;
        Some(Agreement { offset: [found.offset[1], found.offset[0]], ..found })
    }

    /// The places among the views that make [`STEP`].
    fn stride(&self) -> usize {
        let arc =
            if self.is_closed { TAU } else { TAU - Turn::of_degrees(&self.thumbnail.degrees).widest_gap() };
        (STEP.to_radians() / arc * self.order.len() as f64).round().max(1.0) as usize
    }

    fn likeliest_lean(&self, tilt: Tilt) -> Option<f64> {
        let sizes = match tilt {
            Tilt::Known(tilt) => vec![tilt],
            _ => TILTS.into(),
        };
        let leans = sizes
            .into_iter()
            .filter(|size| size.abs() > 5.0)
            .flat_map(|size| [size, -size])
            .map(|tilt| Some(tilt.to_radians().sin()));
        let pairs: Vec<_> =
            self.pairs(2 * self.stride()).step_by((self.order.len() / PAIRS_OF_TRIAL).max(1)).collect();
        let score = |lean: Option<f64>| {
            let of_pairs: Vec<_> = pairs.par_iter().filter_map(|&pair| self.agreement(pair, lean)).collect();
            (of_pairs.iter().map(|found| found.significance).sum::<f64>(), lean)
        };
        leans.chain([None]).map(score).max_by(|one, other| one.0.total_cmp(&other.0))?.1
    }

    fn placement(&self, tilt: Tilt) -> Placement {
        let lean = self.likeliest_lean(tilt);
        let stride = self.stride();
        let mut distances = vec![1, stride, 2 * stride, 3 * stride];
        distances.dedup();
        let pairs: Vec<_> = distances.into_iter().flat_map(|places| self.pairs(places)).collect();
        let step = |views: [usize; 2]| {
            Some(Step {
                views,
                apart: self.frame(views[0], lean).on_plate(self.agreement(views, lean)?.offset),
            })
        };
        let steps: Vec<_> = pairs.into_par_iter().filter_map(step).collect();
        let on_plate = sum_of_steps(&steps, self.order.len());

        let tilt = lean.map_or(tilt.prior().unwrap_or(0.0), |lean| lean.asin().to_degrees());
        let mut placement = Placement::steady(self.thumbnail, tilt, self.axis);
        for (view, (shift, on_plate)) in placement.shifts.iter_mut().zip(on_plate).enumerate() {
            *shift = self.frame(view, lean).in_view(on_plate).map(|shift| shift * self.thumbnail.bin as f64);
        }
        centre_shifts(&mut placement);
        placement
    }
}

/// The shifts that fit most of the steps. Least squares are reweighted, with less lenience in each round.
fn sum_of_steps(steps: &[Step], count: usize) -> Vec<[f64; 2]> {
    let mut weights = vec![1.0; steps.len()];
    let mut shifts = [vec![0.0; count], vec![0.0; count]];
    for round in (0..ROUNDS).rev() {
        for (axis, shifts) in shifts.iter_mut().enumerate() {
            fit_steps(steps, &weights, axis, shifts);
        }
        let lenience = STRAY * 1.4_f64.powi(round as i32);
        for (weight, Step { views: [one, other], apart }) in weights.iter_mut().zip(steps) {
            let [y, x] = [0, 1].map(|axis| shifts[axis][*one] - shifts[axis][*other] - apart[axis]);
            *weight = (1.0 + (y.hypot(x) / lenience).powi(2)).recip().max(1e-6);
        }
    }
    shifts[0].iter().zip(&shifts[1]).map(|(&y, &x)| [y, x]).collect()
}

/// Improves the shifts along one axis, by conjugate gradients.
fn fit_steps(steps: &[Step], weights: &[f64], axis: usize, shifts: &mut [f64]) {
    let pulls = |shifts: &[f64], share_of_steps: f64| {
        let mut pulls = vec![0.0; shifts.len()];
        for (Step { views: [one, other], apart }, weight) in steps.iter().zip(weights) {
            let pull = weight * (share_of_steps * apart[axis] - (shifts[*one] - shifts[*other]));
            pulls[*one] += pull;
            pulls[*other] -= pull;
        }
        pulls
    };
    let dot = |one: &[f64], other: &[f64]| one.iter().zip(other).map(|(one, other)| one * other).sum::<f64>();
    let mut residual = pulls(shifts, 1.0);
    let mut direction = residual.clone();
    for _ in 0..shifts.len().min(400) {
        let change = pulls(&direction, 0.0);
        let energy = dot(&residual, &residual);
        if energy < 1e-12 {
            break;
        }
        let length = -energy / dot(&direction, &change);
        add(shifts, length, &direction);
        add(&mut residual, length, &change);
        let memory = dot(&residual, &residual) / energy;
        direction
            .iter_mut()
            .zip(&residual)
            .for_each(|(direction, residual)| *direction = residual + memory * *direction);
    }
}
