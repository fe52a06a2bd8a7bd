//! From a detector that lies parallel to the plate to the upright one that would turn with the beam.

use lamino_findings::{Noise, binned_place};
use lamino_fourier::images::binned;
use ndarray::Array2;

use super::cone::CALM_PIXELS;
use super::stage::{Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};
use crate::prepare::cone::Cone;
use crate::prepare::pixels::{sample, sharp_sample};

pub(super) struct Raising {
    /// The sine of the tilt.
    lean: f64,
    /// Where the origin falls on the flat detector, and on the upright one.
    from: [f64; 2],
    to: [f64; 2],
    sides: [usize; 2],
    cone: Option<Cone>,
    /// Of the views in use, in degrees.
    angles: Vec<f64>,
}

impl ViewStage for Raising {
    fn new(corrections: &Corrections, pixels: &mut PixelMap) -> Made<Self> {
        let Some(aim) = corrections.aim.filter(|_| pixels.is_parallel_to_plate) else { return Ok(None) };
        let axis = pixels.prepared_column(aim.axis);
        let from = [pixels.central_row(), axis];
        let lean = aim.tilt.to_radians().sin();
        pixels.raised_with_lean = Some(lean);
        let to = [pixels.central_row(), axis];
        let angles = corrections.angles.clone();
        Ok(Some(Self { lean, from, to, sides: pixels.sides(), cone: pixels.cone(aim), angles }))
    }

    fn apply(&self, view: &mut View, _: &References) {
        let (sin, cos) = self.angles[view.index].to_radians().sin_cos();
        // An upright pixel covers more than one of the flat detector's.
        let footprint = self.lean.abs().recip();
        let parts = footprint.ceil() as usize;
        let spacing = (footprint - 1.0) / (parts - 1).max(1) as f64;
        let bin = CALM_PIXELS.min(view.pixels.nrows()).min(view.pixels.ncols());
        let calm = binned(view.pixels.view(), bin);
        let mut raised = Array2::from_shape_fn(self.sides, |(row, column)| {
            let across = column as f64 - self.to[1];
            let part = |part: usize| {
                let along = (row as f64 - self.to[0]) / self.lean
                    + spacing * (part as f64 - (parts - 1) as f64 / 2.0);
                let place =
                    [self.from[0] + across * sin + along * cos, self.from[1] + across * cos - along * sin];
                let is_seen =
                    (0..2).all(|axis| (-1.0..view.pixels.shape()[axis] as f64).contains(&place[axis]));
                if is_seen {
                    sharp_sample(&view.pixels, place)
                } else {
                    sample(&calm, place.map(|at| binned_place(at, bin)))
                }
            };
            (0..parts).map(part).sum::<f32>() / parts as f32
        });
        if let Some(cone) = self.cone {
            for (row, line) in raised.outer_iter_mut().enumerate() {
                cone.shorten(row as f64, line.into_slice().expect("it is new"));
            }
        }
        view.pixels = raised;
    }

    fn carry(&self, noise: Noise) -> Noise {
        noise.filtered(|_| self.lean.abs().sqrt())
    }

    fn moves_pixels(&self) -> bool {
        true
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.list(&[
            self.lean,
            self.from[0],
            self.from[1],
            self.cone.map_or(0.0, |cone| cone.distance),
        ]);
    }
}
