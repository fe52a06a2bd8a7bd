//! Paganin's phase retrieval for a sample of one material.

use std::f64::consts::PI;
use std::sync::Arc;

use lamino_findings::Noise;
use ndarray::{Array2, Axis, aview1, s};
use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::stage::{Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};
use crate::prepare::preparation::Preparation;

/// The wavelength in micrometres at 1 keV.
const WAVELENGTH: f64 = 1.239_841_98e-3;

/// The filter's response falls e-fold over its length, so this many lengths do not wrap around.
const MARGIN: f64 = 5.0;

/// In pixels. The method needs fringes of a few, and a pixel size in millimetres gives them hundreds.
const WIDEST_FRINGE: f64 = 200.0;

type Transform = Arc<dyn Fft<f32>>;

/// Divides a view's spectrum by `1 + π λ distance (δ/β) |f|²`.
pub(super) struct PhaseRetrieval {
    /// Along rows and along columns: the margin, and the forward and inverse transforms.
    axes: [(usize, [Transform; 2]); 2],
    /// The factor on `|f|²`, in square pixels.
    area: f64,
    /// Whether the views are line integrals, which are filtered as transmission.
    minus_log: bool,
}

impl ViewStage for PhaseRetrieval {
    fn new(corrections: &Corrections, pixels: &mut PixelMap) -> Made<Self> {
        let Preparation { paganin: Some(paganin), minus_log, .. } = corrections.preparation else {
            return Ok(None);
        };
        let pixel_size = corrections
            .pixel_size
            .ok_or("does not give its pixel size, which phase retrieval needs; pass --pixel-size")?;
        let area = PI * WAVELENGTH / paganin.energy * 1e3 * paganin.distance * paganin.delta_beta
            / pixel_size.powi(2);
        let length = area.sqrt() / (2.0 * PI);
        let longest_side = pixels.sides().into_iter().max().unwrap_or(1) as f64;
        let fringe = (WAVELENGTH / paganin.energy * 1e3 * paganin.distance).sqrt() / pixel_size;
        if length > 2.0 * longest_side || fringe > WIDEST_FRINGE {
            return Err(format!(
                "with a pixel size of {pixel_size} µm, phase retrieval would blur its views over {length:.0} pixels. \
                 --pixel-size is in micrometres, --propagation-distance in millimetres, and --energy in keV"
            ));
        }
        let mut planner = FftPlanner::new();
        let axes = pixels.sides().map(|side| {
            let margin = ((MARGIN * length) as usize + 4).min(side.div_ceil(2));
            let len = (side + 2 * margin).next_multiple_of(16);
            (margin, [planner.plan_fft_forward(len), planner.plan_fft_inverse(len)])
        });
        Ok(Some(Self { axes, area, minus_log }))
    }

    fn apply(&self, view: &mut View, _: &References) {
        if self.minus_log {
            view.pixels.mapv_inplace(|integral| (-integral).exp().min(1e6));
        }
        self.filter(&mut view.pixels);
        if self.minus_log {
            view.pixels.mapv_inplace(|transmission| -transmission.max(1e-6).ln());
        }
    }

    fn carry(&self, noise: Noise) -> Noise {
        noise.filtered(|frequency| 1.0 / (1.0 + self.area * frequency * frequency))
    }

    fn frames_per_thread(preparation: &Preparation) -> usize {
        if preparation.paganin.is_some() { 12 } else { 0 }
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.list(&[self.area]);
    }
}

impl PhaseRetrieval {
    fn filter(&self, view: &mut Array2<f32>) {
        let [(top, down), (left, across)] = &self.axes;
        let (rows, columns) = view.dim();
        let height = down[0].len();
        let width = across[0].len();
        let inside = |place: usize, margin: usize, len: usize| place.saturating_sub(margin).min(len - 1);
        let mut padded = Array2::from_shape_fn((height, width), |(row, column)| {
            Complex32::from(view[[inside(row, *top, rows), inside(column, *left, columns)]])
        });
        let squared = |at: usize, len: usize| (at.min(len - at) as f64 / len as f64).powi(2);
        across[0].process(padded.as_slice_mut().expect("it was just made"));
        let mut line = vec![Complex32::ZERO; height];
        for (ku, mut column) in padded.axis_iter_mut(Axis(1)).enumerate() {
            column.assign_to(&mut line);
            down[0].process(&mut line);
            for (kv, value) in line.iter_mut().enumerate() {
                *value /= ((1.0 + self.area * (squared(ku, width) + squared(kv, height)))
                    * (height * width) as f64) as f32;
            }
            down[1].process(&mut line);
            column.assign(&aview1(&line));
        }
        across[1].process(padded.as_slice_mut().expect("it was just made"));
        view.zip_mut_with(&padded.slice(s![*top..top + rows, *left..left + columns]), |to, from| {
            *to = from.re
        });
    }
}
