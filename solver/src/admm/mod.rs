//! ADMM for `½ |L u - d|² + α Σ |∇u|`.

mod passes;
mod preconditioner;
mod stopping;

use std::time::{Duration, Instant};

use lamino_compute_worker::{Block, Error, Normal, Result, Views, Worker};
use lamino_fourier::Geometry;

use crate::options::Options;
use passes::{Shrunk, Slab, Split};
use preconditioner::Preconditioner;
use stopping::Stopping;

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

/// The state after an outer iteration.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// Iterations done.
    pub iteration: usize,
    /// Iterations expected in all: exact if a count was given, otherwise a forecast.
    pub expected: usize,
    /// `½ |L u - d|² + α Σ |∇u|`.
    pub objective: f64,
}

/// The course of a run.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct History {
    /// The objective after each outer iteration.
    pub objective: Vec<f64>,
    /// Whether the last iteration met the convergence test.
    pub converged: bool,
    /// Applications of `L*L`, those of the set-up included.
    pub normal_applications: usize,
    /// The time that they took.
    pub normal_time: Duration,
    /// The time in the outer iterations.
    pub iteration_time: Duration,
}

pub(crate) fn inner_steps(options: &Options) -> usize {
    options.inner.unwrap_or(if options.preconditioner { 2 } else { 4 })
}

/// The volumes that the solver holds, besides those of the operator.
pub(crate) fn volumes(options: &Options) -> f64 {
    if options.preconditioner { 7.5 } else { 7.0 }
}

pub(crate) fn reconstruct(
    worker: &Worker,
    geometry: &Geometry,
    options: &Options,
    weights: Weights,
    scan: &mut dyn Views,
    observe: &mut dyn FnMut(&Progress),
) -> Result<(Block, History)> {
    let mut admm = Admm::new(worker, geometry, options, weights, scan)?;
    let stopping = Stopping::new(options.iterations, admm.misfit);
    let mut history = History::default();
    let started = Instant::now();
    while history.objective.len() < stopping.expected(&history.objective) {
        admm.least_squares(inner_steps(options))?;
        let shrunk = admm.shrink()?;
        if !options.preconditioner {
            admm.balance(&shrunk);
        }

        let objective = admm.misfit + admm.alpha * shrunk.variation;
        if !objective.is_finite() {
            return Err(Error::Failed("the solver overflowed; the scan's values or α are too large".into()));
        }
        history.objective.push(objective);
        let expected = stopping.expected(&history.objective);
        observe(&Progress { iteration: history.objective.len(), expected, objective });
    }
    history.converged = stopping.converged(&history.objective);
    history.iteration_time = started.elapsed();
    (history.normal_applications, history.normal_time) = admm.normal.usage();
    Ok((admm.u, history))
}

struct Admm<'a> {
    slab: Slab<'a>,
    normal: Normal<'a>,
    preconditioner: Option<Preconditioner<'a>>,
    alpha: f64,
    rho: f64,
    relaxation: f32,
    u: Block,
    /// `L* (L u - d)` and `½ |L u - d|²`, carried along with `u`.
    gradient: Block,
    misfit: f64,
    /// `∇u + λ/ρ`, from which ψ and λ both follow.
    field: Block,
    direction: Block,
    /// In turn the residual, the preconditioned residual and `L*L direction`.
    work: Block,
}

impl<'a> Admm<'a> {
    fn new(
        worker: &'a Worker,
        geometry: &Geometry,
        options: &Options,
        weights: Weights,
        scan: &mut dyn Views,
    ) -> Result<Self> {
        let mut normal = Normal::new(worker, geometry, options.pipeline, scan)?;
        let dim @ [ny, nz, nx] = geometry.volume_dim();
        let volume = |name| worker.allocate(name, dim, 0);
        let preconditioner =
            options.preconditioner.then(|| Preconditioner::new(worker, geometry, &mut normal)).transpose()?;
        let (u, mut gradient) = (volume("u")?, volume("gradient")?);
        normal.gradient(u.view(), gradient.view_mut())?;
        let (rho, relaxation) =
            if options.preconditioner { (weights.rho, RELAXATION) } else { (PLAIN_RHO, 1.0) };
        Ok(Self {
            slab: Slab::new(worker, geometry.shape()),
            misfit: 0.5 * normal.data_energy(),
            field: worker.allocate("field", [ny, 3 * nz, nx], 0)?,
            direction: volume("direction")?,
            work: volume("work")?,
            normal,
            preconditioner,
            alpha: weights.alpha,
            rho,
            relaxation,
            u,
            gradient,
        })
    }

    fn split(&self) -> Split {
        Split { rho: self.rho as f32, threshold: (self.alpha / self.rho) as f32 }
    }

    /// LSP: CG steps on `(L*L + ρ ∇*∇) u = L* d + ρ ∇* (ψ - λ/ρ)`.
    fn least_squares(&mut self, steps: usize) -> Result<()> {
        let mut previous = None;
        for _ in 0..steps {
            let mut descent =
                self.slab.residual(&self.u, &self.gradient, &self.field, self.split(), &mut self.work)?;
            if let Some(preconditioner) = &self.preconditioner {
                descent = preconditioner.apply(&mut self.work, self.rho)?;
            }
            match previous.replace(descent) {
                None => std::mem::swap(&mut self.direction, &mut self.work),
                Some(previous) => self.slab.turn(&mut self.direction, descent / previous, &self.work),
            }
            self.normal.apply(self.direction.view(), self.work.view_mut())?;
            let [data_curvature, roughness] = self.slab.curvature(&self.direction, &self.work)?;
            let curvature = data_curvature + self.rho * roughness;
            if descent == 0.0 || curvature <= 0.0 {
                break;
            }
            let step = descent / curvature;
            let slope =
                self.slab.advance(step, &self.direction, &self.work, &mut self.u, &mut self.gradient)?;
            self.misfit += step * (slope + 0.5 * step * data_curvature);
        }
        Ok(())
    }

    /// RSP and the λ update, which are one change of the field.
    fn shrink(&mut self) -> Result<Shrunk> {
        self.slab.shrink(&self.u, self.split(), self.relaxation, &mut self.field)
    }

    /// The ρ update: keeps the squared primal and dual residuals within a factor of ten.
    fn balance(&mut self, shrunk: &Shrunk) {
        let dual = self.rho * self.rho * shrunk.movement;
        let factor = match () {
            _ if shrunk.disagreement > 10.0 * dual => 2.0,
            _ if dual > 10.0 * shrunk.disagreement => 0.5,
            _ => return,
        };
        self.slab.rescale(self.split(), factor as f32, &mut self.field);
        self.rho *= factor;
    }
}
