//! Turns a cone beam's view into the parallel one of the sample in perspective. docs/maths.md derives it.

use std::ops::Range;

use lamino_fourier::resampling::{Mixture, Stretch};
use ndarray::{Array2, ArrayView2, Axis, s};

use super::stage::{Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};
use crate::prepare::cone::Cone;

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
