//! What a few views say about a scan: how far the sample's shadow reaches, and how dark it is.

use std::f64::consts::TAU;

use lamino_compute_worker::archive::Kind;
use lamino_compute_worker::{Error, Result, Views, Worker};
use lamino_findings::{Band, Noise, Shadow};
use lamino_fourier::Geometry;
use lamino_fourier::angles::spread_views;
use lamino_solver::agree;
use ndarray::{Array1, Array3, ArrayView2, Axis, Zip};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// Views looked at, spread over the angles.
const VIEWS: usize = 32;

/// The side of the patches whose means show the shadow above the noise.
const PATCH: usize = 8;

/// A patch is in shadow above this share of the darkest patch, and above this many standard errors.
const FAINTEST: f32 = 0.04;
const SIGNIFICANCE: f32 = 5.0;

#[derive(Serialize, Deserialize)]
pub(super) struct Survey {
    pub(super) shadow: Shadow,
    /// For each view and row.
    row_means: Vec<Vec<f32>>,
}

impl Survey {
    /// In the rows that see the middle of the slice at this Z.
    pub(super) fn band_at(&self, geometry: &Geometry, z: f64) -> Band {
        let (sin, cos) = geometry.tilt().sin_cos();
        let last = (geometry.rows() - 1) as f64;
        let middle = (geometry.rows() / 2) as f64 + z * cos;
        let reach = geometry.columns() as f64 / 4.0 * sin.abs();
        let rows =
            (middle - reach).clamp(0.0, last) as usize..=(middle + reach).ceil().clamp(0.0, last) as usize;
        let mean = |view: &Vec<f32>| {
            view[rows.clone()].iter().copied().map(f64::from).sum::<f64>() / rows.clone().count() as f64
        };
        Band { mean: self.row_means.iter().map(mean).sum::<f64>() / self.row_means.len() as f64 }
    }

    /// Each rank makes it, unless another run has.
    pub(super) fn on_every_rank(
        worker: &Worker,
        geometry: &Geometry,
        noise: &Noise,
        scan: &mut dyn Views,
    ) -> Result<Self> {
        let inputs = (geometry.views_dim(), geometry.angles(), noise);
        agree(worker, worker.archive().value(Kind::Survey, &inputs, || Self::new(geometry, noise, scan)))
    }

    fn new(geometry: &Geometry, noise: &Noise, scan: &mut dyn Views) -> Result<Self> {
        let [_, rows, columns] = geometry.views_dim();
        let chosen = spread_views(geometry.angles(), TAU, VIEWS);
        let mut buffer = Array3::zeros((rayon::current_num_threads().min(chosen.len()), rows, columns));
        let mut summaries = Vec::new();
        for views in chosen.chunks(buffer.len_of(Axis(0))) {
            for (&view, image) in views.iter().zip(buffer.axis_chunks_iter_mut(Axis(0), 1)) {
                scan.read(view..view + 1, image).map_err(Error::Scan)?;
            }
            summaries.par_extend(buffer.outer_iter().into_par_iter().take(views.len()).map(ViewSummary::new));
        }
        let noise = noise.deviation * noise.share_at(0.5 / PATCH as f64);
        let energy: f64 = summaries.iter().map(|summary| summary.energy).sum();
        let darkest =
            [0, 1].map(|axis| largest(summaries.iter().map(|summary| summary.darkest[axis].clone())));
        let row_means: Vec<_> = summaries.into_iter().map(|summary| summary.row_means).collect();
        let sum_of_means: f64 = row_means.iter().flatten().map(|&mean| f64::from(mean)).sum();
        let shaded = |darkest: &Array1<f32>, across: usize| {
            let error = noise as f32 / (PATCH.min(across) as f32).sqrt();
            let threshold = (FAINTEST * darkest.fold(0.0, |a: f32, &b| a.max(b))).max(SIGNIFICANCE * error);
            let dark = |&at: &usize| darkest[at] > threshold;
            let all = 0..darkest.len();
            // Where nothing stands out from the noise, the sample could be anywhere.
            all.clone().find(dark).unwrap_or(0)..all.rev().find(dark).map_or(darkest.len(), |at| at + 1)
        };
        Ok(Self {
            shadow: Shadow {
                rows: shaded(&darkest[0], columns),
                columns: shaded(&darkest[1], rows),
                level: (energy / (chosen.len() * rows * columns) as f64).sqrt(),
                total: sum_of_means * columns as f64 / chosen.len() as f64,
            },
            row_means,
        })
    }
}

struct ViewSummary {
    energy: f64,
    darkest: [Array1<f32>; 2],
    row_means: Vec<f32>,
}

impl ViewSummary {
    fn new(image: ArrayView2<f32>) -> Self {
        Self {
            energy: image.iter().map(|&value| f64::from(value).powi(2)).sum(),
            darkest: [0, 1].map(|axis| darkest_patches(image, Axis(axis))),
            row_means: image.outer_iter().map(|row| row.sum() / row.len() as f32).collect(),
        }
    }
}

/// For each line along `axis`, the largest size of a mean over a patch of it.
fn darkest_patches(image: ArrayView2<f32>, axis: Axis) -> Array1<f32> {
    let across = Axis(1 - axis.index());
    let len = PATCH.min(image.len_of(across));
    largest(image.axis_chunks_iter(across, len).map(|patch| patch.sum_axis(across).abs() / len as f32))
}

/// At each place of the lines.
fn largest(lines: impl Iterator<Item = Array1<f32>>) -> Array1<f32> {
    let larger = |a: Array1<f32>, b| Zip::from(&a).and(&b).map_collect(|a, &b| a.max(b));
    lines.reduce(larger).expect("there are lines")
}

#[cfg(test)]
mod tests {
    use lamino_fourier::Shape;
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    #[test]
    fn finds_the_shadow_of_a_block() {
        for (rows, shaded) in [(64, 20..41), (2, 0..2)] {
            let angles: Vec<_> = (0..50).map(f64::from).collect();
            let geometry = Geometry::new(Shape::new(1, 1, 1), rows, 200, &angles, 0.0, 100.0).unwrap();
            let mut rng = SmallRng::seed_from_u64(1);
            let scan = Array3::from_shape_fn(geometry.views_dim(), |(_, row, column)| {
                f32::from(shaded.contains(&row) && (70..150).contains(&column))
                    + 0.02 * rng.sample::<f32, _>(StandardNormal)
            });
            let survey = Survey::new(&geometry, &Noise::white(0.02), &mut scan.view()).unwrap();
            assert_eq!((survey.shadow.rows, survey.shadow.columns), (shaded, 70..150));
        }
    }
}
