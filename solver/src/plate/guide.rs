//! The broad features that no view measures, from one binned solve of the whole plate.
//!
//! Total variation finds them from their edges, which may lie in other tiles. So the tiles take them as data.

use lamino_compute_worker::{CosineFilter, Result, Variable, Worker};
use lamino_findings::{Noise, Slab};
use lamino_fourier::{Cosine, Geometry, Shape, bytes};
use ndarray::{Array3, Axis, s};

use super::piece::Piece;
use super::response::Response;
use crate::coarse::{Coarse, between_pixels};
use crate::recipe::{Regularisation, Scheme};

/// The overview is binned further, to this or until it is no wider than [`WIDEST`], while it keeps enough voxels
/// across and through the slab.
const USUAL_BIN: usize = 4;
const WIDEST: usize = 320;
const NARROWEST: usize = 32;
const THINNEST: usize = 12;

const ITERATIONS: usize = 12;

/// A tile believes it up to about this many waves across the tile, and for this share of its frequencies along z.
const REACH: f32 = 0.8;
const BAND: f32 = 0.3;

/// The part of the overview that is solved.
#[derive(Clone)]
pub(super) struct Guide {
    fbp: Coarse,
    sample_slices: std::ops::Range<usize>,
}

impl std::fmt::Debug for Guide {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "a guide of {:?} voxels, binned by {}", self.fbp.values.dim(), self.fbp.bin)
    }
}

impl Guide {
    pub(super) fn new(mut overview: Coarse, slab: &Slab) -> Self {
        let thickness = slab.thickness() as usize;
        let can_be_halved = |overview: &Coarse| {
            overview.values.shape().iter().all(|&side| side >= 2 * NARROWEST)
                && thickness / overview.bin >= 2 * THINNEST
        };
        while can_be_halved(&overview) && (overview.bin < USUAL_BIN || overview.values.dim().0 > WIDEST) {
            overview = overview.halved();
        }
        let first = overview.slice_at(slab.slices.start as f64).round() as isize;
        let last = overview.slice_at((slab.slices.end - 1) as f64).round() as isize;
        let sample = (last + 1 - first) as usize;
        let (rows, _, columns) = overview.values.dim();
        let shape =
            Shape::new(Cosine::extended(2 * sample + 4), Cosine::extended(rows), Cosine::extended(columns));
        let air = (shape.z - sample) / 2;
        Self { fbp: overview.part(first - air as isize, shape), sample_slices: air..air + sample }
    }

    pub(super) fn bytes(&self) -> f64 {
        bytes(self.fbp.values.dim().into())
    }

    /// The memory of [`Self::solve`].
    pub(super) fn solving_bytes(&self) -> f64 {
        Piece::bytes(self.fbp.values.dim().into())
    }

    /// The weight of its word in a tile, as a share of the largest, at this square of the frequency along the slices.
    pub(super) fn weight(&self, lateral: f32, tile_side: usize) -> f32 {
        let reach = REACH / tile_side as f32;
        (-lateral / (reach * reach)).exp()
    }

    /// The share of a tile's frequencies along z that it holds.
    pub(super) fn band(&self) -> f32 {
        BAND / self.fbp.bin as f32
    }

    /// What the solution holds in the cone of unmeasured frequencies, and the FBP lacks.
    pub(super) fn solve(
        &self,
        worker: &Worker,
        geometry: &Geometry,
        noise: &Noise,
        fine: &Regularisation,
    ) -> Result<Coarse> {
        // Binning lowers the noise, but not the streaks from beyond the view.
        let scale = 1.0 / self.fbp.bin as f64;
        let regularisation = Regularisation {
            alpha: scale * fine.alpha,
            rho: scale * fine.rho,
            sharpening: 0.0,
            sample_slices: Some(self.sample_slices.clone()),
            ..*fine
        };
        let noise = &noise.binned(self.fbp.bin);
        let piece = Piece { fbp: self.fbp.values.view(), geometry, noise };
        let mut values = piece.solve(worker, &regularisation, &Scheme::local(ITERATIONS))?;
        self.subtract_air(&values.clone(), &mut values);
        values -= &self.fbp.values;

        let worker = &Worker::new(worker.cpu().clone());
        let volume = worker.variable("u", values.dim().into())?;
        volume.assign(values.view())?;
        keep_cone(worker, &Response::new(geometry, noise, 0.0, values.len_of(Axis(1))), &volume)?;
        values.assign(&volume.to_block()?.view());
        // The air is made zero here, for all tiles alike. Each by itself would leave steps between them.
        self.subtract_air(&(&values + &self.fbp.values), &mut values);
        Ok(Coarse { values, ..self.fbp })
    }

    /// The sum of the solution's column at a Y and X, from what [`Self::solve`] gave.
    pub(super) fn column_sums(&self, unmeasured: &Coarse) -> impl Fn([f64; 2]) -> f32 + Sync + use<> {
        let of_sample =
            |part: &Coarse| part.values.slice(s![.., self.sample_slices.clone(), ..]).sum_axis(Axis(1));
        let bin = self.fbp.bin as f64;
        let sums = (of_sample(&self.fbp) + of_sample(unmeasured)) * bin as f32;
        let [top, left] = self.fbp.position([0.0; 2]);
        move |[y, x]| between_pixels(&sums, [(top - y) / bin, (x - left) / bin])
    }

    /// Takes the level of a solution's air out of `values`. Through the sample it runs from that below to that above.
    fn subtract_air(&self, solution: &Array3<f32>, values: &mut Array3<f32>) {
        let sample = &self.sample_slices;
        let mean_of = |z: usize| {
            let slice = solution.index_axis(Axis(1), z);
            (slice.fold(0.0, |sum, &value| sum + f64::from(value)) / slice.len() as f64) as f32
        };
        let below = mean_of(sample.start - 2);
        let above = mean_of(sample.end + 1);
        for (z, mut slice) in values.axis_iter_mut(Axis(1)).enumerate() {
            let depth = ((z as f32 + 0.5 - sample.start as f32) / sample.len() as f32).clamp(0.0, 1.0);
            slice -= below + depth * (above - below);
        }
    }
}

/// Removes the frequencies that the views measure.
fn keep_cone(worker: &Worker, response: &Response, volume: &Variable) -> Result<()> {
    let [y, z, x] = volume.dim();
    let filter =
        CosineFilter::from_eigenvalues(worker.cpu().isa(), Shape::new(z, y, x), 1.0, |lateral, divisors| {
            response.fill(lateral, divisors);
            for divisor in divisors {
                *divisor = if *divisor > 0.0 { f32::MAX } else { 1.0 };
            }
        });
    filter.apply(worker, volume)
}
