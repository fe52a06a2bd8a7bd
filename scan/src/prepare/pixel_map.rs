//! The map between the pixels of the raw detector and those of the prepared views.

use std::ops::Range;

use lamino_findings::{Perspective, binned_place, unbinned_place};

use super::cone::Cone;

/// Where the beam comes from, which a cone and a flat detector need to be known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Aim {
    /// In degrees.
    pub tilt: f64,
    /// A raw column.
    pub axis: f64,
}

/// A counterclockwise rotation, as the image is shown with row 0 on top.
#[derive(Clone, Copy, Debug)]
pub struct Rotation {
    pub radians: f64,
    /// The row and column that stay put.
    pub centre: [f64; 2],
}

impl Rotation {
    /// Takes a point of the rotated view to where it comes from.
    #[inline]
    pub fn sources(self) -> impl Fn([f64; 2]) -> [f64; 2] {
        let (sin, cos) = self.radians.sin_cos();
        move |[row, column]| {
            let down = row - self.centre[0];
            let across = column - self.centre[1];
            [self.centre[0] + cos * down + sin * across, self.centre[1] - sin * down + cos * across]
        }
    }
}

/// Raw pixels are cropped, made square, turned, binned and made parallel, and columns are added at the sides.
#[derive(Clone, Debug)]
pub struct PixelMap {
    pub(super) rows: Range<usize>,
    pub(super) columns: Range<usize>,
    /// A raw pixel's height over its width.
    pub(super) aspect: f64,
    /// In the square pixels of the crop, about the detector's centre.
    pub(super) rotation: Rotation,
    pub(super) bin: usize,
    pub(super) added_columns: [usize; 2],
    /// The raw row that the central ray meets.
    pub(super) raw_central_row: f64,
    /// Of a cone, in raw pixels as they are seen at the origin.
    pub(super) source_distance: Option<f64>,
    pub(super) is_parallel_to_plate: bool,
    /// The sine of the tilt, once such a detector is made upright.
    pub(super) raised_with_lean: Option<f64>,
}

impl PixelMap {
    pub(super) fn new(
        detector: [usize; 2],
        [rows, columns]: [Range<usize>; 2],
        aspect: f64,
        bin: usize,
    ) -> Self {
        let middle = |len: usize, kept: &Range<usize>| (len - 1) as f64 / 2.0 - kept.start as f64;
        let centre = [middle(detector[0], &rows), middle(detector[1], &columns)];
        let rotation = Rotation { radians: 0.0, centre };
        let mut map = Self {
            rows,
            columns,
            aspect,
            rotation,
            bin,
            added_columns: [0; 2],
            raw_central_row: (detector[0] / 2) as f64,
            source_distance: None,
            is_parallel_to_plate: false,
            raised_with_lean: None,
        };
        map.rotation.centre[0] = map.square_row(centre[0]);
        map
    }

    /// The rows of the crop once its pixels are square.
    pub(super) fn square_rows(&self) -> usize {
        (self.rows.len() as f64 * self.aspect).round().max(1.0) as usize
    }

    /// Where a row of the crop lies among those. The middle row stays the middle one.
    fn square_row(&self, cropped: f64) -> f64 {
        (self.square_rows() / 2) as f64 + (cropped - (self.rows.len() / 2) as f64) * self.aspect
    }

    pub(super) fn cropped_row(&self, square: f64) -> f64 {
        (self.rows.len() / 2) as f64 + (square - (self.square_rows() / 2) as f64) / self.aspect
    }

    pub(super) fn keep_only_crop(&mut self) {
        self.rotation.radians = 0.0;
        self.bin = 1;
        self.added_columns = [0; 2];
        self.raised_with_lean = None;
    }

    /// The raw columns that are kept.
    pub fn columns(&self) -> Range<usize> {
        self.columns.clone()
    }

    pub fn cropped_sides(&self) -> [usize; 2] {
        [self.rows.len(), self.columns.len()]
    }

    /// The rows and columns of a prepared view.
    pub(super) fn sides(&self) -> [usize; 2] {
        let [before, after] = self.added_columns;
        // A flat detector's columns run along the upright one's rows in some views.
        let least_rows = if self.raised_with_lean.is_some() { self.columns.len() } else { 0 };
        [self.square_rows().max(least_rows) / self.bin, before + self.columns.len() / self.bin + after]
    }

    /// The prepared row that the central ray meets.
    pub fn central_row(&self) -> f64 {
        match self.raised_with_lean {
            Some(_) => (self.sides()[0] / 2) as f64,
            None => binned_place(self.square_row(self.raw_central_row - self.rows.start as f64), self.bin),
        }
    }

    /// In prepared pixels, unless the beam is parallel.
    pub fn cone(&self, aim: Aim) -> Option<Cone> {
        Some(Cone {
            distance: self.source_distance? / self.bin as f64,
            tilt: aim.tilt.to_radians(),
            centre: [self.central_row(), self.prepared_column(aim.axis)],
        })
    }

    pub(super) fn perspective(&self, aim: Aim) -> Option<Perspective> {
        let Cone { distance, tilt, centre } = self.cone(aim)?;
        let origin = (centre[0] - (self.sides()[0] / 2) as f64) / tilt.cos();
        Some(Perspective { origin, source_height: distance * tilt.sin() })
    }

    pub fn has_cone(&self) -> bool {
        self.source_distance.is_some()
    }

    pub fn is_parallel_to_plate(&self) -> bool {
        self.is_parallel_to_plate
    }

    /// The raw rows and columns by which a view at so many degrees has moved, if its prepared one has by these.
    pub fn raw_shift(&self, degrees: f64, [down, across]: [f64; 2]) -> [f64; 2] {
        let (sin, cos) = degrees.to_radians().sin_cos();
        let flat = |lean: f64| [across * sin + down / lean * cos, across * cos - down / lean * sin];
        self.raised_with_lean.map_or([down, across], flat).map(|shift| shift * self.bin as f64)
    }

    /// The raw pixels along a side of a prepared one.
    pub fn bin(&self) -> usize {
        self.bin
    }

    /// Where a column of the raw detector, once it is level, lies in the prepared views.
    pub fn prepared_column(&self, raw: f64) -> f64 {
        binned_place(raw - self.columns.start as f64, self.bin) + self.added_columns[0] as f64
    }

    pub fn raw_column(&self, prepared: f64) -> f64 {
        unbinned_place(prepared - self.added_columns[0] as f64, self.bin) + self.columns.start as f64
    }

    /// The prepared row and column about which the views are turned.
    pub fn roll_centre(&self) -> [f64; 2] {
        let [row, column] = self.rotation.centre.map(|place| binned_place(place, self.bin));
        [row, column + self.added_columns[0] as f64]
    }

    /// Takes a pixel of the crop to its mirror image in the rotation axis, which is a raw column.
    pub fn mirror(&self, axis: f64) -> impl Fn([f64; 2]) -> [f64; 2] + use<> {
        let axis = axis - self.columns.start as f64;
        let levelled = Rotation { radians: -self.rotation.radians, ..self.rotation }.sources();
        let on_detector = self.rotation.sources();
        let map = self.clone();
        move |[row, column]| {
            let [row, column] = levelled([map.square_row(row), column]);
            let [row, column] = on_detector([row, 2.0 * axis - column]);
            [map.cropped_row(row), column]
        }
    }

    /// The prepared columns to add before and after the measured ones, so that this raw column is in the middle.
    /// An axis off the detector adds none.
    pub fn columns_to_add(&self, axis: f64) -> [usize; 2] {
        let columns = (self.columns.len() / self.bin) as f64;
        let axis = binned_place(axis - self.columns.start as f64, self.bin);
        let excess = if (0.0..columns).contains(&axis) { (columns - 2.0 * axis).round() } else { 0.0 };
        [excess, -excess].map(|columns| columns as usize)
    }
}
