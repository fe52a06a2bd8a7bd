//! The seam behind which a device keeps the solver's variables in its own memory, and works on them there.
//!
//! Such a device is also the [`Store`] of a worker. So whatever is rare, such as a checkpoint, reaches the variables
//! through ordinary sweeps, which copy.

use std::sync::Arc;

use lamino_fourier::direct::{DirectBackProjection, Patch};
use lamino_fourier::{Geometry, Isa, Shape};
use ndarray::ArrayView3;

use crate::cosine_filter::CosineFilter;
use crate::passes::{Edges, Shrinkage, Update};
use crate::{Result, Store, Variable, Worker};

/// The sums that one pass can make.
pub const SUMS: usize = 8;

/// A sum over the volume. One that is pending can be used on the device without waiting for it.
#[derive(Clone, Copy, Debug)]
pub enum Sum {
    Known(f64),
    Pending(usize),
}

/// A pass that takes differences of its first variable. [`Passes`](crate::passes::Passes) says what each does.
#[derive(Clone, Copy)]
pub enum Pass {
    /// Of the direction and its product.
    Curvature,
    /// Of the direction, the gradient, `u` and the product.
    Advance {
        step: Sum,
        rho: f32,
    },
    /// Of `u`, the gradient and the field, like the next two.
    Shrink(Update),
    Rescale(Shrinkage, f32),
    Penalise(Shrinkage),
    /// Of `u`, its product and the gradient at zero.
    CompleteGradient {
        rho: f32,
    },
}

/// Holds volumes of one shape. All ranks take part in each operation that is given the worker.
pub trait Resident: Store {
    fn pass(
        &self,
        worker: &Worker,
        edges: &Edges,
        pass: Pass,
        variables: &[&Variable],
    ) -> Result<[Sum; SUMS]>;

    /// `values = fresh + keep · values`. A `keep` of zero reads no values.
    fn mix(&self, values: &Variable, keep: Sum, fresh: &Variable) -> Result<()>;

    fn clear(&self, variable: &Variable) -> Result<()>;

    /// Divides by the filter with these weights, and holds the quotient for [`Self::mix_quotient`], which must come next.
    /// Returns the product of dividend and quotient.
    fn divide(
        &self,
        worker: &Worker,
        filter: &CosineFilter,
        weights: [f64; 2],
        dividend: &Variable,
    ) -> Result<Sum>;

    /// `values = factor · quotient + keep · values`.
    fn mix_quotient(&self, values: &Variable, keep: Sum, factor: f64) -> Result<()>;

    /// `out = L*L volume`, if it was made for the exact model.
    fn multiply(&self, worker: &Worker, volume: &Variable, out: &Variable) -> Result<()>;

    /// `factor · top / (first + weight · second)`, or zero unless that divisor is positive.
    fn ratio(&self, factor: f64, top: Sum, terms: [Sum; 2], weight: f64) -> Result<Sum>;

    /// The share of its last direction that CG keeps.
    fn kept_share(&self, descent: Sum, previous: Option<Sum>) -> Result<Sum> {
        const ZERO: Sum = Sum::Known(0.0);
        previous.map_or(Ok(ZERO), |previous| self.ratio(1.0, descent, [previous, ZERO], 0.0))
    }

    /// One wait makes every sum so far known.
    fn value(&self, sum: Sum) -> Result<f64>;
}

/// A filtered back-projection in real space, of a whole scan onto some patches.
pub struct PatchProjection<'a> {
    pub plan: &'a DirectBackProjection,
    /// Whose rounding it follows.
    pub isa: Isa,
    pub angles: &'a [f64],
    /// The part of the turn that each view stands for.
    pub arcs: &'a [f64],
    /// Each with its number of rows.
    pub patches: Vec<(Patch, usize)>,
}

/// A [`PatchProjection`] under way.
pub trait BackProjector {
    /// Takes the scan's next views. After the last of them, `sums` holds the back-projection of each patch.
    fn add(&mut self, views: ArrayView3<f32>, sums: &mut [&mut [f32]]) -> Result<()>;
}

/// A device with memory of its own. Where that is too small it gives nothing, and the host keeps the variables.
pub trait Accelerator {
    /// Room for so many of this rank's volumes, with the kernels of `L*L`.
    fn for_exact_model(
        &self,
        worker: &Worker,
        geometry: &Geometry,
        volumes: usize,
    ) -> Result<Option<Arc<dyn Resident>>>;

    /// Rooms for so many volumes of a tile, which can all work at once. There are no more than `most`.
    fn for_tiles(&self, shape: Shape, volumes: usize, most: usize) -> Result<Vec<Arc<dyn Resident>>>;

    fn back_projector(&self, projection: &PatchProjection) -> Result<Option<Box<dyn BackProjector>>>;
}
