//! The map between the pixels of the raw detector and those of the prepared views.

use std::ops::Range;

use lamino_findings::{binned_place, unbinned_place};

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

/// Raw pixels are cropped, made square, turned and binned, and columns are added at the sides.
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
        let mut map = Self { rows, columns, aspect, rotation, bin, added_columns: [0; 2] };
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
        [self.square_rows() / self.bin, before + self.columns.len() / self.bin + after]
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
