//! The solver's passes over its volumes. The host and a device that keeps the volumes implement them alike.
//!
//! [`Worker::passes`](crate::Worker::passes) makes the choice. All ranks take part in every pass.

use std::ops::Range;
use std::time::Duration;

use lamino_fourier::vector::WIDEST;
use lamino_fourier::{Geometry, Shape};

use crate::Result;
use crate::cosine_filter::{CosineFilter, Weights};
use crate::memo::Counts;
use crate::variable::{Part, Variable};

/// The fused passes of ADMM, which lowers `Q(u) = ½ |L u - d|² + ρ/2 |∇u - target|²`. `M` is a filter's operator.
pub trait Passes {
    /// `L*L`, as one convolution for each plane.
    fn product<'a>(&self, geometry: &Geometry) -> Result<Box<dyn Product + 'a>>
    where
        Self: 'a;

    /// `direction = M⁻¹ gradient + keep · direction`, where `M` is 1 without a filter.
    /// Returns `⟨gradient, M⁻¹ gradient⟩`, and `keep` is its ratio to the `previous` one.
    fn update_direction(
        &self,
        filter: Option<(&CosineFilter, Weights)>,
        gradient: &Variable,
        previous: Option<Sum>,
        direction: &Variable,
    ) -> Result<Sum>;

    /// `⟨direction, product⟩` and `|∇direction|²`.
    fn curvature(&self, direction: &Variable, product: &Variable) -> Result<[Sum; 2]>;

    /// The step along a direction that lowers `Q` most, from what [`Self::curvature`] gave. There is none if the
    /// direction is of no use. A device that has not told its sums yet takes a step of zero instead.
    fn step_length(&self, descent: Sum, curvatures: [Sum; 2], rho: f64) -> Result<Option<Sum>>;

    /// Moves `u` by `step · direction`, and `gradient` with it. Returns `⟨direction, old gradient⟩`.
    fn advance(
        &mut self,
        step: Sum,
        rho: f64,
        direction: Part,
        product: &Variable,
        u: &Variable,
        gradient: &Variable,
    ) -> Result<Sum>;

    /// Begins `u -= M⁻¹ gradient` on a lone worker, and returns `⟨gradient, M⁻¹ gradient⟩`. From the first call on,
    /// the gradient is in a form that only this and [`Self::finish_division`] know.
    fn start_division(
        &self,
        filter: &CosineFilter,
        rho: f64,
        is_first: bool,
        volumes: Volumes,
    ) -> Result<f64>;

    /// Finishes that, and does what [`Self::shrink`] would with a gradient of zero. ρ stays as it is.
    fn finish_division(
        &mut self,
        filter: &CosineFilter,
        rule: Update,
        volumes: Volumes,
    ) -> Result<ShrinkSums>;

    /// `field = relaxation · ∇u + (1 - relaxation) · ψ + λ/ρ`, and `gradient` follows.
    fn shrink(&mut self, rule: Update, residuals: bool, volumes: Volumes) -> Result<ShrinkSums>;

    /// Keeps ψ and λ as they are while ρ is multiplied by a factor. Returns the new `|∇u - target|²`.
    fn rescale(&mut self, shrinkage: Shrinkage, factor: f32, volumes: Volumes) -> Result<f64>;

    /// `gradient += ρ ∇* (∇u - target)`. Returns `|old gradient|²` and `|∇u - target|²`.
    fn penalise(&mut self, shrinkage: Shrinkage, volumes: Volumes) -> Result<[f64; 2]>;

    /// [`Self::penalise`] on a lone worker, for a gradient and a field of zeros. Returns `|∇u|²`.
    fn penalise_at_start(&mut self, shrinkage: Shrinkage, volumes: Volumes) -> Result<f64> {
        Ok(self.penalise(shrinkage, volumes)?[1])
    }

    /// Waits for a sum, if it is pending. One wait makes every sum so far known.
    fn value(&self, sum: Sum) -> Result<f64>;
}

impl dyn Passes + '_ {
    pub fn values<const N: usize>(&self, sums: [Sum; N]) -> Result<[f64; N]> {
        let mut values = [0.0; N];
        for (value, sum) in values.iter_mut().zip(sums) {
            *value = self.value(sum)?;
        }
        Ok(values)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    /// The exact product.
    Product,
    /// The product, as nearly as the worker's memo gives it.
    Estimate,
    /// A pipeline that holds the data subtracts it on the way.
    Gradient,
}

/// `L*L`, as [`Passes::product`] gives it to [`Normal`](crate::Normal).
pub trait Product {
    /// Returns this rank's part of `|L volume - d|²` if it has subtracted the data, and otherwise zero.
    fn apply(&mut self, volume: &Variable, goal: Goal, out: &Variable) -> Result<f64>;

    /// Keeps its kernels in 16 bits from now on, if it can.
    fn pack_kernels(&mut self) -> Result<()> {
        Ok(())
    }

    fn into_descent<'a>(
        self: Box<Self>,
        filter: CosineFilter,
        z_weight: f32,
    ) -> Result<Box<dyn Descent + 'a>>
    where
        Self: 'a;

    fn usage(&self) -> Usage;
}

/// `L*L` and a filter, fused into steps down the gradient of `Q`. It keeps that gradient in a form of its own.
pub trait Descent {
    /// Finds the gradient `L*L u + at_zero + ρ ∇*∇ u`. Returns `½ ⟨u, L*L u⟩ + ⟨u, at_zero⟩ + ρ |∇u|²`.
    fn prepare(&mut self, u: &Variable, rho: f64, at_zero: &Variable) -> Result<f64>;

    /// `u -= share · M⁻¹ gradient`, for the `given` gradient or else the prepared one, which is then used up.
    /// Returns `⟨gradient, M⁻¹ gradient⟩`.
    fn step(&mut self, given: Option<&Variable>, weights: Weights, share: f64, u: &Variable) -> Result<f64>;

    fn usage(&self) -> Usage;
}

/// `u`, the gradient of `Q`, and the field along z, y and x.
pub type Volumes<'a> = [&'a Variable<'a>; 5];

/// A sum over the volume.
#[derive(Clone, Copy, Debug)]
pub enum Sum {
    Known(f64),
    /// Its number on a device, where later passes can use it without a wait.
    Pending(usize),
}

/// The penalty, and what splits the field into ψ and λ/ρ.
#[derive(Clone, Copy)]
pub struct Shrinkage {
    pub rho: f32,
    /// α/ρ.
    pub threshold: f32,
    /// A vector that passes the threshold by `excess` is shortened by `threshold² / (threshold + sparing · excess)`.
    /// Total variation has 0. More than that spares the large steps.
    pub sparing: f32,
}

/// How a shrinking pass moves the field.
#[derive(Clone, Copy)]
pub struct Update {
    /// As it is before the pass. The threshold stays.
    pub shrinkage: Shrinkage,
    /// 1 for none.
    pub relaxation: f32,
    /// ρ after the pass.
    pub next_rho: f32,
    /// The gradient also gains this many times `∇*∇ u`.
    pub slope_weight: f32,
}

pub struct ShrinkSums {
    /// `Σ |∇u|`.
    pub variation: f64,
    /// `ρ/2 |∇u - target|²` before.
    pub penalty_before: f64,
    /// `|∇u - target|²` after.
    pub gap_after: f64,
    /// `⟨∇u, ∇u - target⟩`, after.
    pub slope_times_gap: f64,
    /// If they were asked for: the squares of the primal `|∇u - ψ| / |∇u|` and of the dual `|Δψ| / |λ/ρ|`.
    pub residuals: Option<[f64; 2]>,
}

impl ShrinkSums {
    pub(crate) fn new(sums: [f64; 8], rule: Update, residuals: bool) -> Self {
        let [variation, before, gap_after, disagreement, steepness, movement, multiplier, slope_times_gap] =
            sums;
        let penalty_before = 0.5 * f64::from(rule.shrinkage.rho) * before;
        let residuals = residuals.then(|| [disagreement / steepness, movement / multiplier]);
        Self { variation, penalty_before, gap_after, slope_times_gap, residuals }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub applications: usize,
    pub time: Duration,
    pub chunks: Counts,
    /// Convolution kernels that were recalled and not computed.
    pub kernels_fetched: usize,
}

/// Variation costs this much more in the air. Forbidding it would push the errors of the model into the sample.
pub(crate) const IN_AIR: f32 = 3.0;

/// Where the forward differences of a y row end, and how they are weighted.
pub struct Edges {
    pub(crate) shape: Shape,
    /// 0 at the last x of a line and 1 elsewhere, continued so that a vector can start at any x.
    pub(crate) has_next: Vec<f32>,
    pub(crate) z_weight: f32,
    /// The voxels of a row that are not air, or have a neighbour above that is not.
    pub(crate) sample: Range<usize>,
}

impl Edges {
    pub(crate) fn new(shape: Shape, z_weight: f32, sample_slices: Option<Range<usize>>) -> Self {
        let nx = shape.x;
        let has_next = (0..nx + WIDEST).map(|x| f32::from(x % nx != nx - 1)).collect();
        // The slice below the sample holds the step up to it.
        let sample = sample_slices
            .map_or(0..usize::MAX, |slices| slices.start.saturating_sub(1) * nx..slices.end * nx);
        Self { shape, has_next, z_weight, sample }
    }
}
