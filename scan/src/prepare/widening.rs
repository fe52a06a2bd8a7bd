//! Half acquisition: the axis is near one edge, and the views lack the columns beyond that edge.
//!
//! At a tilt the opposite view is no mirror image, so the missing columns are projected from a miniature of the
//! volume. What the miniature is too coarse for counts twice on the side that only half of the turn sees.

use std::f64::consts::FRAC_PI_2;

use lamino_fourier::angles::{by_angle, widest_gap};
use ndarray::{Array2, Array3, ArrayViewMut2, Axis, s};

use super::roll::sample;
use super::{LineIntegrals, fingerprint};
use crate::align::finest_bin;
use crate::error::Result;
use crate::miniature::{Fit, Miniature, Placement, binned_place};

/// With a wider gap between its views, in degrees, a scan is no full turn.
const WIDEST_GAP: f64 = 60.0;

/// Twice as many gain no detail.
const ITERATIONS: usize = 14;

/// A widened view is about half as wide again.
fn bin_for(rows: usize, columns: usize) -> usize {
    finest_bin(3 * columns / 2).min(rows)
}

pub(super) struct Widening {
    /// The miniature's projections, indexed (column, row).
    projections: Vec<Array2<f32>>,
    bin: usize,
    /// For each column of a widened view: where it lies in a projection.
    places: Vec<f64>,
    /// The first measured column of a widened view, and the weight of each measured column.
    first: usize,
    weights: Vec<f32>,
}

impl Widening {
    pub(super) fn bytes([views, rows, columns]: [usize; 3]) -> f64 {
        Miniature::bytes([views, rows, 2 * columns], bin_for(rows, columns))
    }

    pub(super) fn fingerprint(&self) -> impl std::fmt::Debug {
        let Self { projections, bin, places, first, weights } = self;
        (projections.iter().map(fingerprint::of_frame).collect::<Vec<_>>(), bin, places, first, weights)
    }

    /// The columns of a widened view that are measured.
    pub(super) fn measured<'a>(&self, view: &'a mut ArrayViewMut2<f32>) -> ArrayViewMut2<'a, f32> {
        view.slice_mut(s![.., self.first..self.first + self.weights.len()])
    }

    /// Fills in a view whose measured columns are in place.
    pub(super) fn complete(&self, mut view: ArrayViewMut2<f32>, index: usize) {
        for ((row, column), value) in view.indexed_iter_mut() {
            let row = binned_place(row as f64, self.bin);
            let projected = sample(&self.projections[index], [self.places[column], row]);
            *value = match column.checked_sub(self.first).and_then(|column| self.weights.get(column)) {
                Some(weight) => projected + weight * (*value - projected),
                None => projected,
            };
        }
    }
}

impl LineIntegrals {
    /// Gives the views as many columns on one side of the axis as on the other. It reads every view, and must
    /// come after all other corrections. `tilt` is in degrees, and `axis` is a raw column among those in use.
    pub fn widen(&mut self, tilt: f64, axis: f64) -> Result<()> {
        let projections = self.find_widening(tilt, axis)?;
        self.use_widening(axis, projections);
        Ok(())
    }

    /// The miniature's projections, indexed (view, column, row). There are none if the axis is in the middle.
    #[doc(hidden)]
    pub fn find_widening(&mut self, tilt: f64, axis: f64) -> Result<Array3<f32>> {
        let gap = widest_gap(&by_angle(self.selection.angles(), 360.0)).1.to_degrees();
        if gap > WIDEST_GAP {
            return Err(self.scan.error(format_args!(
                "--file-type double_fov needs a full turn, but the views leave a gap of {gap:.0}°"
            )));
        }
        let [views, rows, columns] = self.selection.dim();
        if rows < 3 || columns < 3 {
            return Err(self.scan.error("--file-type double_fov needs at least 3 rows and 3 columns"));
        }
        let added = self.selection.widened(axis).added_columns;
        if added == [0, 0] {
            return Ok(Array3::default([0; 3]));
        }
        let bin = bin_for(rows, columns);
        let miniature = Miniature::read(self, &(0..views).collect::<Vec<_>>(), bin)?;
        let placement = Placement::steady(&miniature, tilt, self.selection.prepared_column(axis));
        let own_added = added.map(|columns| columns.div_ceil(bin));
        let projections = Fit::widened(&miniature, placement, own_added, ITERATIONS);
        let projections: Vec<_> = projections.iter().map(|projection| projection.view()).collect();
        Ok(ndarray::stack(Axis(0), &projections).expect("the projections are alike"))
    }

    /// Fills in all that is read afterwards from what [`Self::find_widening`] gave for this axis.
    #[doc(hidden)]
    pub fn use_widening(&mut self, axis: f64, projections: Array3<f32>) {
        if projections.is_empty() {
            return;
        }
        let [_, rows, columns] = self.selection.dim();
        let widened = self.selection.widened(axis);
        let added = widened.added_columns;
        let axis = self.selection.prepared_column(axis);
        let bin = bin_for(rows, columns);
        let place = |column: usize| {
            binned_place(column as f64 - added[0] as f64, bin) + added[0].div_ceil(bin) as f64
        };

        let overlap = (axis + 0.5).min(columns as f64 - 0.5 - axis).max(0.5);
        let outward = if added[0] > 0 { 1.0 } else { -1.0 };
        let weight = |column: usize| {
            let across = (outward * (column as f64 - axis) / overlap).clamp(-1.0, 1.0);
            (1.0 + (FRAC_PI_2 * across).sin()) as f32
        };
        self.corrections.widening = Some(Widening {
            projections: projections.outer_iter().map(|view| view.to_owned()).collect(),
            bin,
            places: (0..widened.dim()[2]).map(place).collect(),
            first: added[0],
            weights: (0..columns).map(weight).collect(),
        });
        self.selection = widened;
    }
}
