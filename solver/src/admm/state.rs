//! ADMM's five volumes, and the steps that do not involve the scan.
//!
//! The linear step lowers `Q(u) = ½ |L u - d|² + ρ/2 |∇u - target|²`, where the target is `ψ - λ/ρ`. Both `Q`
//! and its gradient are carried along, so the field is touched only once in an iteration.

use lamino_compute_worker::passes::{Passes, ShrinkSums, Shrinkage, Update, Volumes};
use lamino_compute_worker::{Normal, Result, SlabAccess, Variable, Worker, replace, sweep};
use lamino_fourier::{Geometry, Shape};

use crate::checkpoint::Scalars;
use crate::recipe::{Regularisation, Scheme};

/// By so much the fixed step overrates `L*L` until it learns better.
const FIRST_CAUTION: f64 = 1.3;

/// A run from zero starts with α and the damping raised by this much for each voxel along a side.
const BOOST_PER_VOXEL: f64 = 1.0 / 8.0;

/// The shares of them that are left after each iteration.
const BOOST_DECAY: f64 = 0.75;
const DAMPING_DECAY: f64 = 0.5;

pub(super) fn clear(variable: &Variable) -> Result<()> {
    sweep("clear", [variable.to(SlabAccess::Write)], |_, [slab]| {
        slab.values.fill(0.0);
        Ok(())
    })
}

pub(super) fn volumes<'a>(
    u: &'a Variable,
    gradient: &'a Variable,
    [z, y, x]: &'a [Variable; 3],
) -> Volumes<'a> {
    [u, gradient, z, y, x]
}

fn easing_strength(geometry: &Geometry) -> f64 {
    BOOST_PER_VOXEL * geometry.shape().y.max(geometry.shape().x) as f64
}

pub(super) struct State<'a> {
    pub(super) passes: Box<dyn Passes + 'a>,
    pub(super) scalars: Scalars,
    pub(super) u: Variable<'a>,
    /// Of `Q`.
    pub(super) gradient: Variable<'a>,
    /// `∇u + λ/ρ` along z, y and x, from which ψ and λ both follow.
    pub(super) field: [Variable<'a>; 3],
    alpha: f64,
    sparing: f32,
    pub(super) relaxation: f32,
    balancing_iterations: usize,
}

impl<'a> State<'a> {
    /// The state at `u = 0`.
    pub(super) fn at_zero(
        worker: &'a Worker,
        shape: Shape,
        regularisation: &Regularisation,
        scheme: &Scheme,
        normal: &mut Normal,
    ) -> Result<Self> {
        let u = worker.variable("u", [shape.y, shape.z, shape.x])?;
        let gradient = worker.variable("gradient", [shape.y, shape.z, shape.x])?;
        let misfit = normal.gradient_at_zero(&u, &gradient)?;
        Self::new(worker, shape, regularisation, scheme, [u, gradient], misfit)
    }

    /// The state at a `u` that fits the data exactly.
    pub(super) fn at_fit(
        worker: &'a Worker,
        shape: Shape,
        regularisation: &Regularisation,
        scheme: &Scheme,
        u: Variable<'a>,
    ) -> Result<Self> {
        let gradient = worker.variable("gradient", [shape.y, shape.z, shape.x])?;
        let mut state = Self::new(worker, shape, regularisation, scheme, [u, gradient], 0.0)?;
        state.add_penalty_at_start()?;
        state.scalars.initial = state.scalars.quadratic;
        Ok(state)
    }

    fn new(
        worker: &'a Worker,
        shape: Shape,
        regularisation: &Regularisation,
        scheme: &Scheme,
        [u, gradient]: [Variable<'a>; 2],
        misfit: f64,
    ) -> Result<Self> {
        let field = || worker.variable("field", [shape.y, shape.z, shape.x]);
        Ok(Self {
            passes: worker.passes(shape, regularisation.z_weight, regularisation.sample_slices.clone()),
            scalars: Scalars {
                rho: regularisation.rho,
                misfit,
                quadratic: misfit,
                variation: 0.0,
                initial: misfit,
                caution: FIRST_CAUTION,
                boost: 1.0,
                damping: 0.0,
                gradient_stays_at_zero: false,
            },
            u,
            gradient,
            field: [field()?, field()?, field()?],
            alpha: regularisation.alpha,
            sparing: regularisation.sparing as f32,
            relaxation: scheme.relaxation,
            balancing_iterations: scheme.balancing_iterations,
        })
    }

    /// Eases a run from zero into its problem. The first steps are large, and what they spill into the cone only the
    /// total variation can remove. So they are damped, and the total variation starts strong.
    pub(super) fn ease_in(&mut self, geometry: &Geometry) {
        let strength = easing_strength(geometry);
        self.scalars.boost = strength.max(1.0);
        self.scalars.rho *= self.scalars.boost;
        self.scalars.damping = strength * geometry.angles().len() as f64;
    }

    /// Whether α is still above its true value.
    pub(super) fn is_easing_in(&self) -> bool {
        self.scalars.boost > 1.0
    }

    /// The updates of ψ and λ, which are one change of the field.
    pub(super) fn shrink(&mut self, iteration: usize) -> Result<ShrinkSums> {
        let is_balancing = iteration <= self.balancing_iterations;
        let Scalars { rho, boost, .. } = self.scalars;
        let next_boost = (boost * BOOST_DECAY).max(1.0);
        let next_rho = rho * (next_boost / boost);
        let update = Update {
            shrinkage: self.shrinkage(),
            relaxation: self.relaxation,
            next_rho: next_rho as f32,
            slope_weight: if self.scalars.gradient_stays_at_zero {
                rho as f32 - next_rho as f32
            } else {
                0.0
            },
        };
        let sums = self.passes.shrink(update, is_balancing, volumes(&self.u, &self.gradient, &self.field))?;
        self.scalars.boost = next_boost;
        self.scalars.rho = next_rho;
        self.scalars.damping *= DAMPING_DECAY;
        Ok(sums)
    }

    /// Brings the scalars up to date after [`Self::shrink`].
    pub(super) fn record(&mut self, misfit: f64, sums: &ShrinkSums) {
        self.scalars.variation = sums.variation;
        self.scalars.misfit = misfit;
        self.set_gap(sums.gap_after);
    }

    /// Whether nothing has moved it since [`Self::at_zero`].
    pub(super) fn is_at_zero(&self) -> bool {
        self.scalars.variation == 0.0 && self.scalars.misfit == self.scalars.initial
    }

    /// The update of ρ, toward a primal residual half the size of the dual.
    pub(super) fn balance_penalty(&mut self, residuals: Option<[f64; 2]>) -> Result<()> {
        let Some([primal, dual]) = residuals else { return Ok(()) };
        let factor = (2.0 * (primal / dual).sqrt()).clamp(0.5, 4.0);
        if factor.is_finite() {
            let volumes = volumes(&self.u, &self.gradient, &self.field);
            let gap = self.passes.rescale(self.shrinkage(), factor as f32, volumes)?;
            self.scalars.rho *= factor;
            self.set_gap(gap);
        }
        Ok(())
    }

    pub(super) fn objective(&self) -> f64 {
        self.scalars.misfit + self.alpha * self.scalars.variation
    }

    /// The share of the objective that is total variation.
    pub(super) fn variation_share(&self) -> f64 {
        self.alpha * self.scalars.variation / self.objective().abs().max(f64::MIN_POSITIVE)
    }

    pub(super) fn is_plausible(&self) -> bool {
        (0.0..f64::INFINITY).contains(&self.scalars.misfit)
    }

    /// Takes an exact misfit and its gradient, which is used up, in place of those carried along.
    /// Returns the error of the carried gradient, as a share of the exact one.
    pub(super) fn correct(&mut self, worker: &Worker, misfit: f64, exact: &Variable) -> Result<f64> {
        let [size, gap] = self.passes.penalise(self.shrinkage(), volumes(&self.u, exact, &self.field))?;
        self.scalars.misfit = misfit;
        self.set_gap(gap);
        let error = replace(worker, &self.gradient, exact)?;
        Ok((error / size.max(f64::MIN_POSITIVE)).sqrt())
    }

    /// Goes back to `u = 0`, and keeps ρ.
    pub(super) fn start_again(&mut self, normal: &mut Normal) -> Result<()> {
        for variable in self.field.iter().chain([&self.u]) {
            clear(variable)?;
        }
        let misfit = normal.gradient_at_zero(&self.u, &self.gradient)?;
        self.scalars = Scalars { misfit, quadratic: misfit, variation: 0.0, ..self.scalars };
        Ok(())
    }

    /// What lasts from one iteration to the next, in the order that checkpoints keep.
    pub(super) fn variables(&self) -> Volumes<'_> {
        volumes(&self.u, &self.gradient, &self.field)
    }

    pub(super) fn into_volume(self) -> Variable<'a> {
        self.u
    }

    pub(super) fn shrinkage(&self) -> Shrinkage {
        Shrinkage {
            rho: self.scalars.rho as f32,
            threshold: (self.alpha * self.scalars.boost / self.scalars.rho) as f32,
            sparing: self.sparing,
        }
    }

    /// Turns the misfit and its gradient into `Q` and its gradient.
    pub(super) fn add_penalty(&mut self) -> Result<()> {
        let [_, gap] =
            self.passes.penalise(self.shrinkage(), volumes(&self.u, &self.gradient, &self.field))?;
        self.set_gap(gap);
        Ok(())
    }

    /// The same for a gradient and a field of zeros.
    pub(super) fn add_penalty_at_start(&mut self) -> Result<()> {
        let gap =
            self.passes.penalise_at_start(self.shrinkage(), volumes(&self.u, &self.gradient, &self.field))?;
        self.set_gap(gap);
        Ok(())
    }

    /// Makes `Q` agree with the misfit and this `|∇u - target|²`.
    fn set_gap(&mut self, gap: f64) {
        self.scalars.quadratic = self.scalars.misfit + 0.5 * self.scalars.rho * gap;
    }
}
