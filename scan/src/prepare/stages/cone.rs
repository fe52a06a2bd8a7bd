//! Turns a cone beam's view into the parallel one of the sample in perspective. docs/maths.md derives it.

use std::ops::Range;

use lamino_fourier::resampling::{Mixture, Stretch};
use ndarray::{Array2, ArrayView2, Axis, s};

use super::stage::{Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};

/// A source, and the ray from it through the origin. Lengths are pixels as they are seen at the origin.
#[derive(Clone, Copy, Debug)]
pub struct Cone {
    /// From the source to the origin.
    pub distance: f64,
    /// In radians.
    pub tilt: f64,
    /// The row and the column that the central ray meets.
    pub centre: [f64; 2],
}

impl Cone {
    /// Nearer than this share of the distance to the source, a plate is no longer resolved by the parallel views.
    const NEAREST: f64 = 0.1;

    /// The least tilt, in radians, at which no ray of so many rows runs along the plate.
    pub fn least_tilt(&self, rows: usize) -> f64 {
        let furthest = self.centre[0].abs().max((rows as f64 - self.centre[0]).abs());
        (furthest / ((1.0 - Self::NEAREST) * self.distance)).atan()
    }

    /// How far beyond the source the parallel rays of a row meet the plane Z = 0, along the central ray.
    fn depth(&self, row: f64) -> f64 {
        (self.distance + (row - self.centre[0]) / self.tilt.tan()).max(Self::NEAREST * self.distance)
    }

    /// Scales each ray of a row from its own path through the plate to that of the central ray.
    pub(super) fn shorten(&self, row: f64, integrals: &mut [f32]) {
        let squared = ((row - self.centre[0]).powi(2) + self.depth(row).powi(2)) as f32;
        let [axis, distance] = [self.centre[1] as f32, self.distance as f32];
        for (column, integral) in (0_i32..).zip(integrals) {
            *integral *= distance / (squared + (column as f32 - axis).powi(2)).sqrt();
        }
    }
}

/// Each parallel ray takes the value of the cone's ray that meets it in the plane Z = 0.
pub struct ConeWarp {
    cone: Cone,
    rows: Vec<WarpedRow>,
}

struct WarpedRow {
    /// The row that it comes from.
    source: f64,
    magnification: f64,
    mixture: Mixture,
    stretch: Stretch,
}

/// Beyond the detector a view continues with the mean of so many pixels. The noise of one would look like a shadow.
pub(super) const CALM_PIXELS: usize = 8;

impl ConeWarp {
    pub fn new(cone: Cone, rows: usize) -> Self {
        let [central_row, axis] = cone.centre;
        let of_row = |row: usize| {
            let magnification = cone.distance / cone.depth(row as f64);
            let source = central_row + (row as f64 - central_row) * magnification;
            let stretch = Stretch::new(axis * (1.0 - magnification), magnification);
            WarpedRow { source, magnification, mixture: Mixture::at(source, magnification.powi(2)), stretch }
        };
        Self { cone, rows: (0..rows).map(of_row).collect() }
    }

    pub fn of(&self, view: ArrayView2<f32>) -> Array2<f32> {
        let view = view.as_standard_layout();
        let mut warped = Array2::zeros(view.dim());
        let mut line = Vec::new();
        let (rows, columns) = view.dim();
        let calm = CALM_PIXELS.min(rows);
        let ends = [s![..calm, ..], s![rows - calm.., ..]]
            .map(|rim| view.slice(rim).sum_axis(Axis(0)) / calm as f32);
        for (row, (out, own)) in warped.outer_iter_mut().zip(&self.rows).enumerate() {
            let out = out.into_slice().expect("it is new");
            let source = match own.source {
                ..-1.0 => ends[0].view().insert_axis(Axis(0)),
                beyond if beyond > rows as f64 => ends[1].view().insert_axis(Axis(0)),
                _ => view.view(),
            };
            own.stretch.of_mixture(source, own.mixture, &mut line, out);
            let axis = self.cone.centre[1];
            let seen =
                [-1.0, columns as f64].map(|edge| (axis + (edge - axis) / own.magnification).ceil() as usize);
            continue_calmly(out, seen[0].min(columns)..seen[1].min(columns));
            self.cone.shorten(row as f64, out);
        }
        warped
    }
}

fn continue_calmly(line: &mut [f32], seen: Range<usize>) {
    let calm = CALM_PIXELS.min(seen.len());
    if calm > 0 {
        let [first, last] = [seen.start, seen.end - calm]
            .map(|start| line[start..][..calm].iter().sum::<f32>() / calm as f32);
        line[..seen.start].fill(first);
        line[seen.end..].fill(last);
    }
}

impl ViewStage for ConeWarp {
    fn new(corrections: &Corrections, pixels: &mut PixelMap) -> Made<Self> {
        let cone = corrections.aim.and_then(|aim| pixels.cone(aim));
        Ok(cone.filter(|_| !pixels.is_parallel_to_plate).map(|cone| Self::new(cone, pixels.sides()[0])))
    }

    fn apply(&self, view: &mut View, _: &References) {
        view.pixels = self.of(view.pixels.view());
    }

    fn moves_pixels(&self) -> bool {
        true
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        let Cone { distance, tilt, centre } = self.cone;
        fingerprint.list(&[distance, tilt, centre[0], centre[1]]);
    }
}
