//! What a few views say about a scan: its noise, and how far the sample's shadow reaches.

use std::f64::consts::TAU;
use std::ops::Range;

use lamino_compute_worker::archive::Kind;
use lamino_compute_worker::{Error, Result, Views, Worker};
use lamino_fourier::Geometry;
use lamino_fourier::angles::by_angle;
use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, Slice, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::agreement::agree;

/// Views looked at, spread over the angles.
const VIEWS: usize = 32;

/// The side of the patches whose means show the shadow above the noise.
const PATCH: usize = 8;

/// A patch is in shadow above this share of the darkest patch, and above this many standard errors.
const FAINTEST: f32 = 0.04;
const SIGNIFICANCE: f32 = 5.0;

#[derive(Serialize, Deserialize)]
pub(crate) struct Survey {
    /// The standard deviation of the noise on a line integral.
    pub(crate) noise: f64,
    /// The root mean square of the line integrals.
    pub(crate) level: f64,
    /// The rows and the columns that the sample shades in any view.
    pub(crate) rows: Range<usize>,
    pub(crate) columns: Range<usize>,
    /// The mean over the views of the sum of their line integrals.
    pub(crate) total: f64,
    /// For each view and row: its mean at the left edge, over all columns, and at the right edge.
    row_means: Vec<Vec<[f32; 3]>>,
}

/// The line integrals in a band of rows.
pub(crate) struct Shadow {
    pub(crate) mean: f64,
    /// The least mean at an edge of any view.
    pub(crate) faintest_edge: f64,
}

impl Survey {
    /// That of a sample which leaves the view on every side.
    pub(crate) fn of_wide_sample(geometry: &Geometry) -> Self {
        let [_, rows, columns] = geometry.views_dim();
        Self { noise: 0.0, level: 0.0, rows: 0..rows, columns: 0..columns, total: 0.0, row_means: Vec::new() }
    }

    /// Whether the sample reaches a side of the view.
    pub(crate) fn overhangs(&self, geometry: &Geometry) -> bool {
        self.columns.start == 0 || self.columns.end == geometry.columns()
    }

    /// In the rows that see the middle of the slice at this Z.
    pub(crate) fn shadow_at(&self, geometry: &Geometry, z: f64) -> Shadow {
        let (sin, cos) = geometry.tilt().sin_cos();
        let last = (geometry.rows() - 1) as f64;
        let middle = (geometry.rows() / 2) as f64 + z * cos;
        let reach = geometry.columns() as f64 / 4.0 * sin.abs();
        let rows =
            (middle - reach).clamp(0.0, last) as usize..=(middle + reach).ceil().clamp(0.0, last) as usize;
        let mean = |view: &[[f32; 3]], part: usize| {
            let band = &view[rows.clone()];
            band.iter().map(|means| f64::from(means[part])).sum::<f64>() / band.len() as f64
        };
        let edges = self.row_means.iter().map(|view| mean(view, 0).min(mean(view, 2)));
        Shadow {
            mean: self.row_means.iter().map(|view| mean(view, 1)).sum::<f64>() / self.row_means.len() as f64,
            faintest_edge: edges.fold(f64::INFINITY, f64::min),
        }
    }

    /// Each rank makes it, unless another run has.
    pub(crate) fn on_every_rank(worker: &Worker, geometry: &Geometry, scan: &mut dyn Views) -> Result<Self> {
        let inputs = (geometry.views_dim(), geometry.angles());
        agree(worker, worker.archive().value(Kind::Survey, &inputs, || Self::new(geometry, scan)))
    }

    fn new(geometry: &Geometry, scan: &mut dyn Views) -> Result<Self> {
        let [_, rows, columns] = geometry.views_dim();
        let chosen = spread_views(geometry.angles(), VIEWS);
        let mut buffer = Array3::zeros((rayon::current_num_threads().min(chosen.len()), rows, columns));
        let mut summaries = Vec::new();
        for views in chosen.chunks(buffer.len_of(Axis(0))) {
            for (&view, image) in views.iter().zip(buffer.axis_chunks_iter_mut(Axis(0), 1)) {
                scan.read(view..view + 1, image).map_err(Error::Scan)?;
            }
            summaries.par_extend(buffer.outer_iter().into_par_iter().take(views.len()).map(ViewSummary::new));
        }
        let mut noise = 0.0;
        let mut energy = 0.0;
        let mut darkest = [Array1::zeros(rows), Array1::zeros(columns)];
        let mut row_means = Vec::new();
        for summary in summaries {
            noise += summary.noise / chosen.len() as f64;
            energy += summary.energy;
            for (darkest, now) in darkest.iter_mut().zip(&summary.darkest) {
                darkest.zip_mut_with(now, |most: &mut f32, &now| *most = most.max(now));
            }
            row_means.push(summary.row_means);
        }
        let sum_of_means: f64 = row_means.iter().flatten().map(|means| f64::from(means[1])).sum();
        let shaded = |darkest: &Array1<f32>, across: usize| {
            let error = noise as f32 / (PATCH.min(across) as f32).sqrt();
            let threshold = (FAINTEST * darkest.fold(0.0, |a: f32, &b| a.max(b))).max(SIGNIFICANCE * error);
            let dark = |&at: &usize| darkest[at] > threshold;
            let all = 0..darkest.len();
            // Where nothing stands out from the noise, the sample could be anywhere.
            all.clone().find(dark).unwrap_or(0)..all.rev().find(dark).map_or(darkest.len(), |at| at + 1)
        };
        Ok(Self {
            noise,
            level: (energy / (chosen.len() * rows * columns) as f64).sqrt(),
            rows: shaded(&darkest[0], columns),
            columns: shaded(&darkest[1], rows),
            total: sum_of_means * columns as f64 / chosen.len() as f64,
            row_means,
        })
    }
}

/// What is measured in one view.
struct ViewSummary {
    noise: f64,
    energy: f64,
    darkest: [Array1<f32>; 2],
    row_means: Vec<[f32; 3]>,
}

impl ViewSummary {
    fn new(image: ArrayView2<f32>) -> Self {
        let edge = image.ncols().div_ceil(16) as isize;
        let means = |row: ndarray::ArrayView1<f32>| {
            [row.slice(s![..edge]), row, row.slice(s![-edge..])].map(|part| part.sum() / part.len() as f32)
        };
        Self {
            noise: noise_of(image),
            energy: image.iter().map(|&value| f64::from(value).powi(2)).sum(),
            darkest: [0, 1].map(|axis| darkest_patches(image, Axis(axis))),
            row_means: image.outer_iter().map(means).collect(),
        }
    }
}

/// Chosen by angle, so that the order of the views in the file does not matter.
pub(crate) fn spread_views(angles: &[f64], most: usize) -> Vec<usize> {
    let order = by_angle(angles, TAU);
    let count = most.min(order.len());
    (0..count).map(|i| order[i * order.len() / count].1).collect()
}

/// For each line along `axis`, the largest size of a mean over a patch of it.
fn darkest_patches(image: ArrayView2<f32>, axis: Axis) -> Array1<f32> {
    let across = Axis(1 - axis.index());
    let len = PATCH.min(image.len_of(across));
    let mut darkest = Array1::zeros(image.len_of(axis));
    for patch in image.axis_chunks_iter(across, len) {
        darkest.zip_mut_with(&patch.sum_axis(across), |most: &mut f32, sum| {
            *most = most.max(sum.abs() / len as f32)
        });
    }
    darkest
}

/// The median size of second differences, which edges and smooth shading barely move.
fn noise_of(image: ArrayView2<f32>) -> f64 {
    /// The median of |x| for a standard normal x.
    const MEDIAN: f64 = 0.674_489_75;
    let mut detail: Array2<f32> = image.to_owned();
    for axis in [Axis(0), Axis(1)] {
        let len = detail.len_of(axis);
        if len >= 3 {
            let part = |from: usize| detail.slice_axis(axis, Slice::from(from..len - 2 + from));
            detail = (&part(0) + &part(2) - 2.0 * &part(1)) / 6_f32.sqrt();
        }
    }
    let mut sizes: Vec<_> = detail.iter().map(|value| value.abs()).collect();
    let middle = sizes.len() / 2;
    f64::from(*sizes.select_nth_unstable_by(middle, f32::total_cmp).1) / MEDIAN
}

#[cfg(test)]
mod tests {
    use lamino_fourier::Shape;
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    #[test]
    fn finds_the_noise_and_the_shadow_of_a_block() {
        for (rows, shaded) in [(64, 20..41), (2, 0..2)] {
            let angles: Vec<_> = (0..50).map(f64::from).collect();
            let geometry = Geometry::new(Shape::new(1, 1, 1), rows, 200, &angles, 0.0, 100.0).unwrap();
            let mut rng = SmallRng::seed_from_u64(1);
            let scan = Array3::from_shape_fn(geometry.views_dim(), |(_, row, column)| {
                f32::from(shaded.contains(&row) && (70..150).contains(&column))
                    + 0.02 * rng.sample::<f32, _>(StandardNormal)
            });
            let survey = Survey::new(&geometry, &mut scan.view()).unwrap();
            // The block's edges take up to 2 % of the pixels, and sampling error is about 1 %.
            assert!((survey.noise / 0.02 - 1.0).abs() < 0.05, "{}", survey.noise);
            assert_eq!((survey.rows, survey.columns), (shaded, 70..150));
        }
    }
}
