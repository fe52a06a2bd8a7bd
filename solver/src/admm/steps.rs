//! Which linear step the exact model takes.

use lamino_fourier::{Convolution, Cosine, Geometry};

use crate::fbp::is_full_turn;
use crate::options::Options;

/// With fewer views for each voxel along a side, `L*L` has streaks that no preconditioner here follows.
const FEWEST_VIEWS_PER_VOXEL: f64 = 0.6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Steps {
    /// One step of a known length, where the preconditioner is close to the operator.
    Fixed,
    /// So many CG steps.
    Conjugate(usize),
}

impl Steps {
    pub(crate) fn new(options: &Options, geometry: &Geometry) -> Self {
        match options.inner {
            Some(count) => Self::Conjugate(count),
            None if has_free_steps(options) && suits_fixed_step(geometry) => Self::Fixed,
            None => Self::Conjugate(usual_cg_steps(options)),
        }
    }

    /// The applications of `L*L` in an iteration.
    pub(crate) fn count(self) -> usize {
        match self {
            Self::Fixed => 1,
            Self::Conjugate(count) => count,
        }
    }
}

pub(crate) fn usual_cg_steps(options: &Options) -> usize {
    if options.preconditioner { 2 } else { 4 }
}

/// Whether the options leave the linear step to the solver. A memo reuses the products of CG's directions.
pub(crate) fn has_free_steps(options: &Options) -> bool {
    options.inner.is_none() && options.preconditioner && !options.memoized && !options.as_in_first_release
}

/// In a thin volume the top and the bottom matter more, and the preconditioner is poor there.
fn suits_fixed_step(geometry: &Geometry) -> bool {
    let shape = geometry.shape();
    let has_enough_views =
        geometry.angles().len() as f64 >= FEWEST_VIEWS_PER_VOXEL * shape.y.max(shape.x) as f64;
    let is_quick = [shape.z, shape.y, shape.x].iter().all(|&side| Cosine::extended(side) == side);
    !Convolution::new(geometry).is_thin() && is_full_turn(geometry) && has_enough_views && is_quick
}
