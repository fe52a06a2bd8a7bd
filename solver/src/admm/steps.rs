//! The steps of ADMM, on a state of five volumes.
//!
//! LSP lowers `Q(u) = ½ |L u - d|² + ρ/2 |∇u - target|²`, where the target is `ψ - λ/ρ`. Both `Q` and its
//! gradient are carried along, so the field is touched only once in an iteration.

use std::cmp::Ordering;

use lamino_compute_worker::{Access, Normal, Result, Review, Usage, Variable, Worker, sweep};
use lamino_fourier::Geometry;

use super::passes::{Passes, Shrunk};
use super::preconditioner::Preconditioner;
use super::stencil::Split;
use crate::checkpoint::{Course, Scalars};
use crate::options::Options;

/// Over-relaxation of the preconditioned solver.
const RELAXATION: f32 = 1.7;

/// Where the plain solver's balancing of ρ starts.
const PLAIN_RHO: f64 = 0.5;

/// The weights of the problem, which come from the scan.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Weights {
    pub(crate) alpha: f64,
    /// The penalty of the preconditioned solver.
    pub(crate) rho: f64,
}

pub(super) struct Admm<'a> {
    worker: &'a Worker,
    passes: Passes<'a>,
    normal: Normal<'a>,
    preconditioner: Option<Preconditioner<'a>>,
    alpha: f64,
    relaxation: f32,
    now: Scalars,
    u: Variable<'a>,
    /// Of `Q`.
    gradient: Variable<'a>,
    /// `∇u + λ/ρ` along z, y and x, from which ψ and λ both follow.
    field: [Variable<'a>; 3],
    /// Uphill, like the gradient.
    direction: Variable<'a>,
    /// `L*L direction`.
    product: Variable<'a>,
    /// The memo's hits and the objective, when both were last known exactly.
    checked: (u64, f64),
}

impl<'a> Admm<'a> {
    pub(super) fn new(
        worker: &'a Worker,
        geometry: &Geometry,
        options: &Options,
        weights: Weights,
        mut normal: Normal<'a>,
    ) -> Result<Self> {
        let volume = |name| worker.variable(name, geometry.volume_dim());
        let preconditioner =
            options.preconditioner.then(|| Preconditioner::new(worker, geometry, &mut normal)).transpose()?;
        let (u, gradient) = (volume("u")?, volume("gradient")?);
        let misfit = normal.gradient_at_zero(&u, &gradient)?;
        if worker.memo().is_none() {
            normal.forget_data();
        }
        let (rho, relaxation) =
            if options.preconditioner { (weights.rho, RELAXATION) } else { (PLAIN_RHO, 1.0) };
        Ok(Self {
            passes: Passes::new(worker, geometry.shape()),
            now: Scalars { rho, misfit, quadratic: misfit, variation: 0.0, initial: misfit },
            checked: (0, misfit),
            field: [volume("field")?, volume("field")?, volume("field")?],
            direction: volume("direction")?,
            product: volume("product")?,
            alpha: weights.alpha,
            worker,
            normal,
            preconditioner,
            relaxation,
            u,
            gradient,
        })
    }

    fn split(&self) -> Split {
        Split { rho: self.now.rho as f32, threshold: (self.alpha / self.now.rho) as f32 }
    }

    /// LSP: CG steps on `Q`.
    pub(super) fn least_squares(&mut self, steps: usize, exact: bool) -> Result<()> {
        let (rho, mut previous) = (self.now.rho, None);
        for left in (0..steps).rev() {
            let descent = match &self.preconditioner {
                Some(preconditioner) => {
                    preconditioner.turn(&self.gradient, rho, previous, &self.direction)?
                }
                None => self.passes.turn(&self.gradient, previous, &self.direction)?,
            };
            previous = Some(descent);
            let [data_curvature, roughness] = self.multiply(exact)?;
            let curvature = data_curvature + rho * roughness;
            if descent == 0.0 || curvature <= 0.0 {
                break;
            }
            let step = -descent / curvature;
            let direction = self.direction.to(if left == 0 { Access::Consume } else { Access::Read });
            let slope =
                self.passes.advance([step, rho], direction, &self.product, &self.u, &self.gradient)?;
            self.now.quadratic += step * (slope + 0.5 * step * curvature);
        }
        Ok(())
    }

    /// `product = L*L direction`. Returns `|L direction|²` and `|∇direction|²`.
    fn multiply(&mut self, exact: bool) -> Result<[f64; 2]> {
        if !exact && self.worker.memo().is_some() {
            self.normal.estimate(&self.direction, &self.product)?;
            // Any other estimate is plainly wrong, and would give a wild step.
            if let plausible @ [f64::MIN_POSITIVE..f64::INFINITY, _] =
                self.passes.curvature(&self.direction, &self.product)?
            {
                return Ok(plausible);
            }
        }
        self.normal.apply(&self.direction, &self.product)?;
        self.passes.curvature(&self.direction, &self.product)
    }

    /// RSP and the λ update, which are one change of the field. With `balance`, the ρ update follows:
    /// toward a primal residual half the size of the dual.
    pub(super) fn shrink(&mut self, balance: bool) -> Result<()> {
        let split = self.split();
        let Shrunk { variation, gaps: [before, mut after], residuals: [primal, dual] } =
            self.passes.shrink(&self.u, (split, self.relaxation), balance, &self.field, &self.gradient)?;
        self.now.variation = variation;
        self.now.misfit = self.now.quadratic - 0.5 * self.now.rho * before;
        let factor = (2.0 * (primal / dual).sqrt()).clamp(0.5, 4.0);
        if balance && factor.is_finite() {
            after = self.passes.rescale(&self.u, (split, factor as f32), &self.field, &self.gradient)?;
            self.now.rho *= factor;
        }
        self.now.quadratic = self.now.misfit + 0.5 * self.now.rho * after;
        Ok(())
    }

    pub(super) fn objective(&self) -> f64 {
        self.now.misfit + self.alpha * self.now.variation
    }

    /// The objective at `u = 0`.
    pub(super) fn initial(&self) -> f64 {
        self.now.initial
    }

    pub(super) fn is_plausible(&self) -> bool {
        (0.0..f64::INFINITY).contains(&self.now.misfit)
    }

    /// Makes all that is carried exact again if the memo has served anything, and returns the drift.
    pub(super) fn refresh(&mut self) -> Result<Option<f64>> {
        let Some(memo) = self.worker.memo() else { return Ok(None) };
        let chunks = self.normal.usage().chunks;
        let (hits, mut drift) = (chunks.cache_hits + chunks.store_hits, None);
        if self.worker.most((hits - self.checked.0) as usize)? > 0 {
            let exact = &self.product;
            self.now.misfit = self.normal.gradient(&self.u, exact)?;
            let split = self.split();
            let [size, gap] = self.passes.penalise(&self.u, split, &self.field, exact)?;
            self.now.quadratic = self.now.misfit + 0.5 * self.now.rho * gap;
            let mut share =
                (self.passes.replace(&self.gradient, exact)? / size.max(f64::MIN_POSITIVE)).sqrt();
            if self.objective().partial_cmp(&self.now.initial).is_none_or(Ordering::is_gt) {
                share = f64::INFINITY;
                self.start_again()?;
            }
            memo.review(Review { drift: share, rose: self.objective() > self.checked.1 });
            drift = Some(share);
        }
        self.checked = (hits, self.objective());
        Ok(drift)
    }

    /// For when reuse has left the volume worse than none.
    fn start_again(&mut self) -> Result<()> {
        for variable in self.field.iter().chain([&self.u]) {
            sweep("clear", [variable.to(Access::Write)], |_, [slab]| {
                slab.values.fill(0.0);
                Ok(())
            })?;
        }
        let misfit = self.normal.gradient_at_zero(&self.u, &self.gradient)?;
        self.now = Scalars { misfit, quadratic: misfit, variation: 0.0, ..self.now };
        Ok(())
    }

    /// What lasts from one iteration to the next, in the order that checkpoints keep.
    pub(super) fn variables(&self) -> [&Variable<'a>; 5] {
        [&self.u, &self.gradient, &self.field[0], &self.field[1], &self.field[2]]
    }

    pub(super) fn course(&self, objective: &[f64]) -> Course {
        Course { objective: objective.into(), scalars: self.now }
    }

    /// Takes up the course that the variables were loaded with, and returns its objectives.
    pub(super) fn resume(&mut self, course: Course) -> Vec<f64> {
        self.now = course.scalars;
        self.checked.1 = self.objective();
        course.objective
    }

    /// Frees everything but the volume.
    pub(super) fn finish(self) -> (Variable<'a>, Usage) {
        (self.u, self.normal.usage())
    }
}
