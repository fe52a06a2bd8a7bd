//! How ADMM iterates. The paper's solver is one scheme among others.

use lamino_fourier::angles::Turn;
use lamino_fourier::{Convolution, Cosine, Geometry};
use serde::{Deserialize, Serialize};

use crate::options::Options;

/// Memoization's error is cleared every so many iterations, so objectives this far apart err alike.
pub(crate) const REFRESH_PERIOD: usize = 5;

/// With fewer views for each voxel along a side, `L*L` has streaks that no preconditioner here follows.
const FEWEST_VIEWS_PER_VOXEL: f64 = 0.6;

/// All that steers the iterations.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scheme {
    pub(crate) step: Step,
    pub(crate) preconditioner: Preconditioner,
    pub(crate) relaxation: f32,
    /// The local model leaves out the relaxation once in so many iterations.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) unrelaxed_every: Option<usize>,
    /// ρ is balanced only at first, because ADMM converges only once it stays put.
    pub(crate) balancing_iterations: usize,
    /// The gradient falls a thousandfold in the first iterations, so a memo's error would swamp it there.
    pub(crate) iterations_without_memo: usize,
    /// Whether a run from zero starts with a raised α and damped steps.
    pub(crate) eases_in: bool,
    /// Whether the kernels of `L*L` may be kept in 16 bits.
    pub(crate) packs_kernels: bool,
    /// Whether a converged state goes to the archive, and one from there is taken.
    pub(crate) shares_states: bool,
    pub(crate) stopping: StoppingRule,
}

/// How the linear step is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Step {
    /// One step of a known length, where the preconditioner is close to the operator.
    Fixed,
    /// So many CG steps.
    Conjugate(usize),
    /// One division, where the preconditioner is the operator.
    Division,
}

impl Step {
    /// The products with `L*L` in an iteration, if it has any.
    pub(crate) fn products(self) -> Option<usize> {
        match self {
            Self::Fixed => Some(1),
            Self::Conjugate(count) => Some(count),
            Self::Division => None,
        }
    }
}

/// The waves in which `L*L` is taken to be diagonal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Preconditioner {
    None,
    Cosines,
    /// Sines as well, with which the cone of unmeasured frequencies moves freely.
    Sines,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoppingRule {
    /// Exactly so many iterations, in place of all that follows.
    pub(crate) count: Option<usize>,
    /// A run has converged when its objective moves by less than this share in an iteration.
    pub(crate) tolerance: f64,
    /// The objective is compared across two of these, so that one flat stretch does not end a run.
    pub(crate) period: usize,
    /// The share of its value at `u = 0` to which single precision knows the objective.
    pub(crate) resolution: f64,
    /// Whether a run whose start was good already may end at once.
    pub(crate) heeds_stillness: bool,
    /// A looser tolerance, which holds only at the end of the usual iterations. A run that fails it has slow features.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) early_tolerance: Option<f64>,
    /// Whether the tolerance tightens where the objective is mostly noise.
    pub(crate) weighs_variation: bool,
    /// What most scans take, roughly.
    pub(crate) usual_iterations: usize,
}

impl StoppingRule {
    pub(crate) const STRICT: Self = Self {
        count: None,
        tolerance: 2.5e-4,
        period: REFRESH_PERIOD,
        resolution: 1e-8,
        heeds_stillness: false,
        early_tolerance: None,
        weighs_variation: false,
        usual_iterations: 50,
    };

    /// The fixed step takes the objective anew from large terms, each time with other rounding errors.
    const PROMPT: Self = Self { resolution: 1e-7, heeds_stillness: true, ..Self::STRICT };

    /// The air around a slab settles its broad features early. What the objective gains later is not seen in the volume.
    pub(crate) const ON_SLAB: Self =
        Self { tolerance: 2e-3, period: 2, weighs_variation: true, usual_iterations: 20, ..Self::PROMPT };

    /// Exact steps show their pace soon. What they would still gain is less than the error of the local model.
    const LOCAL: Self = Self { tolerance: 2e-3, period: 2, usual_iterations: 12, ..Self::STRICT };

    /// What converges last is the cone, and a guide has filled that, unless the layers are too thin for it.
    const GUIDED: Self = Self { early_tolerance: Some(1.2e-2), usual_iterations: 6, ..Self::LOCAL };

    pub(crate) fn expected_iterations(&self) -> usize {
        self.count.unwrap_or(self.usual_iterations)
    }
}

impl Scheme {
    /// The plain solver of the mLR paper.
    const PAPER: Self = Self {
        step: Step::Conjugate(4),
        preconditioner: Preconditioner::None,
        relaxation: 1.0,
        unrelaxed_every: None,
        balancing_iterations: 8,
        iterations_without_memo: 8,
        eases_in: false,
        packs_kernels: false,
        shares_states: false,
        stopping: StoppingRule::STRICT,
    };

    /// The same with a preconditioner. A memo reuses the products of its directions.
    const PRECONDITIONED: Self = Self {
        step: Step::Conjugate(2),
        preconditioner: Preconditioner::Cosines,
        relaxation: 1.7,
        balancing_iterations: 0,
        iterations_without_memo: 3,
        ..Self::PAPER
    };

    /// Lamino's own. More relaxation than this makes the cone swing.
    const EASED: Self = Self {
        preconditioner: Preconditioner::Sines,
        relaxation: 1.5,
        eases_in: true,
        packs_kernels: true,
        shares_states: true,
        stopping: StoppingRule::PROMPT,
        ..Self::PRECONDITIONED
    };

    /// An exact linear step bears more relaxation.
    pub(crate) const LOCAL: Self = Self {
        step: Step::Division,
        relaxation: 1.8,
        shares_states: true,
        stopping: StoppingRule::LOCAL,
        ..Self::PRECONDITIONED
    };

    /// For the tiles of a thick plate. Full relaxation makes the noise swing, and one plain step in three stills it.
    pub(crate) const GUIDED: Self =
        Self { relaxation: 2.0, unrelaxed_every: Some(3), stopping: StoppingRule::GUIDED, ..Self::LOCAL };

    /// So many iterations of the local model.
    pub fn local(iterations: usize) -> Self {
        Self::LOCAL.with_count(Some(iterations))
    }

    /// The same as a thick plate's tiles take them. With so few, the usual relaxation would leave the noise swinging.
    pub fn guided(iterations: usize) -> Self {
        Self::GUIDED.with_count(Some(iterations))
    }

    /// A scheme of CG steps, as in the paper. Without a count of `steps` it takes the usual one.
    pub fn conjugate(is_preconditioned: bool, steps: Option<usize>) -> Self {
        let usual = if is_preconditioned { Self::PRECONDITIONED } else { Self::PAPER };
        Self { step: steps.map_or(usual.step, Step::Conjugate), ..usual }
    }

    /// The scheme that the options ask for, unless they leave it to the solver.
    pub(super) fn asked_for(options: &Options) -> Option<Self> {
        let is_asked_for = options.inner.is_some() || !options.preconditioner || options.memoized;
        is_asked_for.then(|| Self::conjugate(options.preconditioner, options.inner))
    }

    /// The fastest for the exact model of this volume.
    pub(crate) fn suited_to(solved: &Geometry, is_on_slab: bool) -> Self {
        let is_full_turn = Turn::new(solved.angles()).is_full();
        let mut scheme = Self::EASED;
        if is_full_turn && suits_fixed_step(solved) {
            scheme.step = Step::Fixed;
        }
        if is_on_slab {
            scheme.stopping = StoppingRule::ON_SLAB;
            if !is_full_turn {
                scheme.stopping.tolerance /= 2.0;
            }
        }
        scheme
    }

    /// The same for a volume that an older run has begun, whose sides may rule out the fixed step.
    pub fn for_sides(self, sides: [usize; 3]) -> Self {
        if self.step == Step::Fixed && !are_quick(sides) {
            Self { step: Self::EASED.step, ..self }
        } else {
            self
        }
    }

    /// The same for exactly so many iterations, or until it has converged.
    pub(crate) fn with_count(self, count: Option<usize>) -> Self {
        Self { stopping: StoppingRule { count, ..self.stopping }, ..self }
    }

    /// Only a run that goes on to convergence has a state for others.
    pub(crate) fn uses_archive(&self) -> bool {
        self.shares_states && self.stopping.count.is_none()
    }

    /// The first iterations, in which no memo is used. A short run has fewer.
    pub(crate) fn exact_iterations(&self) -> usize {
        self.stopping
            .count
            .map_or(self.iterations_without_memo, |count| self.iterations_without_memo.min(count / 4))
    }

    /// Its CG steps, or those with which it would go on.
    pub(crate) fn inner(&self) -> usize {
        match self.step {
            Step::Conjugate(count) => count,
            _ => Self::PRECONDITIONED.inner(),
        }
    }
}

/// In a thin volume the top and the bottom matter more, and the preconditioner is poor there.
fn suits_fixed_step(geometry: &Geometry) -> bool {
    let shape = geometry.shape();
    let has_enough_views =
        geometry.angles().len() as f64 >= FEWEST_VIEWS_PER_VOXEL * shape.y.max(shape.x) as f64;
    !Convolution::new(geometry).is_thin() && has_enough_views && are_quick([shape.z, shape.y, shape.x])
}

fn are_quick(sides: [usize; 3]) -> bool {
    sides.iter().all(|&side| Cosine::extended(side) == side)
}
