//! What a scan's files say of how it was taken, beside its frames and angles.

use std::path::PathBuf;

use crate::distances::Distances;

/// Whatever the files do not say is left out.
#[derive(Clone, Debug, Default)]
pub struct Recorded {
    /// In degrees. Files differ in its sign.
    pub tilt: Option<f64>,
    /// For each view, the stage's place in pixels from its mean, along the rows and the columns. Files differ in the signs.
    pub translations: Option<Vec<[f64; 2]>>,
    /// Of a cone beam.
    pub distances: Option<Distances>,
    /// The row that its central ray meets.
    pub central_row: Option<f64>,
    /// Where the whole stage stood, along the rows and the columns in micrometres. Files differ in the signs.
    pub stage_place: Option<[f64; 2]>,
    /// A scanner's own file, and what it gives.
    pub description: Option<(PathBuf, String)>,
    /// For each flat, how many views had been taken before it.
    pub flat_times: Option<Vec<usize>>,
    /// How many times as long a view was exposed as a flat, unless they are alike.
    pub exposure_over_flats: Option<f64>,
    /// A pixel's height over its width, unless it is square.
    pub pixel_aspect: Option<f64>,
    /// Whether the views are known to be line integrals.
    pub has_line_integrals: bool,
    /// The degrees of each view if a range of angles also spans the numbered files that are missing.
    pub angles_by_number: Option<Vec<f64>>,
}

impl Recorded {
    /// The most oblong pixel, either way.
    pub const MOST_OBLONG: f64 = 8.0;

    pub(crate) fn swap_rows_and_columns(&mut self) {
        self.translations.iter_mut().flatten().chain(&mut self.stage_place).for_each(|place| place.reverse());
        self.pixel_aspect = self.pixel_aspect.map(f64::recip);
        self.central_row = None;
    }
}

/// A pixel's height over its width, unless they differ only by rounding.
pub(crate) fn aspect(height: f64, width: f64) -> Option<f64> {
    Some(height / width).filter(|aspect| (aspect - 1.0).abs() > 1e-3)
}
