//! ADMM for `½ |L u - d|² + α Σ |∇u|`.

mod passes;
mod preconditioner;
mod stencil;
mod stopping;

use std::cmp::Ordering;
use std::time::{Duration, Instant};

use lamino_compute_worker::{Block, Error, Normal, Result, Review, Usage, Views, Worker};
use lamino_fourier::Geometry;

use crate::options::Options;
use passes::{Shrunk, Slab};
use preconditioner::Preconditioner;
use stencil::Split;
use stopping::{PERIOD, Stopping};

/// Over-relaxation of the preconditioned solver.
const RELAXATION: f32 = 1.7;

/// Where the plain solver's balancing of ρ starts.
const PLAIN_RHO: f64 = 0.5;

/// The plain solver balances ρ for this many iterations. ADMM converges only once ρ stays put.
const BALANCING: usize = 8;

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
    /// The work of `L*L` on this rank, that of the set-up included.
    pub normal: Usage,
    /// The drift that memoization had caused, at each exact refresh.
    pub drift: Vec<f64>,
    /// The time in the outer iterations.
    pub iteration_time: Duration,
    /// The bytes that this rank sent to others in them.
    pub iteration_bytes: u64,
}

pub(crate) fn inner_steps(options: &Options) -> usize {
    options.inner.unwrap_or(if options.preconditioner { 2 } else { 4 })
}

/// The gradient falls a thousandfold in the first iterations, so an error made then would swamp it.
fn exact_iterations(options: &Options) -> usize {
    let usual = if options.preconditioner { 3 } else { BALANCING };
    options.iterations.map_or(usual, |count| usual.min(count / 4))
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
    let (started, sent) = (Instant::now(), worker.communicator().bytes_sent());
    let exact = exact_iterations(options);
    let mut expected = stopping.expected(&[]);
    while history.objective.len() < expected {
        let iteration = history.objective.len() + 1;
        admm.least_squares(inner_steps(options), iteration <= exact)?;
        let shrunk = admm.shrink()?;
        if !options.preconditioner && iteration <= BALANCING {
            admm.balance(&shrunk);
        }

        history.objective.push(admm.objective());
        // No run ends on an estimate, or goes on from one that cannot be right.
        let rose = history.objective.last_chunk().is_some_and(|&[before, now]| now > 1.1 * before);
        let doubtful = rose || !(0.0..f64::INFINITY).contains(&admm.misfit);
        if iteration % PERIOD == 0 || doubtful || iteration == stopping.expected(&history.objective) {
            history.drift.extend(admm.refresh()?);
        }
        let objective = admm.objective();
        if !objective.is_finite() {
            return Err(Error::Failed("the solver overflowed; the scan's values or α are too large".into()));
        }
        history.objective[iteration - 1] = objective;
        expected = stopping.expected(&history.objective);
        observe(&Progress { iteration, expected, objective });
    }
    history.converged = stopping.converged(&history.objective);
    history.iteration_bytes = worker.communicator().bytes_sent() - sent;
    history.iteration_time = started.elapsed();
    history.normal = admm.normal.usage();
    Ok((admm.u, history))
}

struct Admm<'a> {
    worker: &'a Worker,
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
    /// `Σ |∇u|`.
    variation: f64,
    /// `∇u + λ/ρ`, from which ψ and λ both follow.
    field: Block,
    direction: Block,
    /// In turn the residual, the preconditioned residual and `L*L direction`.
    work: Block,
    /// The memo's hits and the objective, when both were last known exactly.
    checked: (u64, f64),
    /// The objective at `u = 0`.
    initial: f64,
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
        let misfit = normal.gradient(&u, &mut gradient)?;
        let (rho, relaxation) =
            if options.preconditioner { (weights.rho, RELAXATION) } else { (PLAIN_RHO, 1.0) };
        Ok(Self {
            slab: Slab::new(worker, geometry.shape()),
            checked: (0, misfit),
            initial: misfit,
            variation: 0.0,
            worker,
            misfit,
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
    fn least_squares(&mut self, steps: usize, exact: bool) -> Result<()> {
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
            let [data_curvature, roughness] = self.multiply(exact)?;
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

    /// `work = L*L direction`. Returns `|L direction|²` and `|∇direction|²`.
    fn multiply(&mut self, exact: bool) -> Result<[f64; 2]> {
        if !exact && self.worker.memo().is_some() {
            self.normal.estimate(self.direction.view(), self.work.view_mut())?;
            // Any other estimate is plainly wrong, and would give a wild step.
            if let plausible @ [f64::MIN_POSITIVE..f64::INFINITY, _] =
                self.slab.curvature(&self.direction, &self.work)?
            {
                return Ok(plausible);
            }
        }
        self.normal.apply(self.direction.view(), self.work.view_mut())?;
        self.slab.curvature(&self.direction, &self.work)
    }

    /// RSP and the λ update, which are one change of the field.
    fn shrink(&mut self) -> Result<Shrunk> {
        let shrunk = self.slab.shrink(&self.u, self.split(), self.relaxation, &mut self.field)?;
        self.variation = shrunk.variation;
        Ok(shrunk)
    }

    /// The ρ update, toward a primal residual half the size of the dual.
    fn balance(&mut self, Shrunk { residuals: [primal, dual], .. }: &Shrunk) {
        let factor = (2.0 * (primal / dual).sqrt()).clamp(0.5, 4.0);
        if factor.is_finite() {
            self.slab.rescale(self.split(), factor as f32, &mut self.field);
            self.rho *= factor;
        }
    }

    fn objective(&self) -> f64 {
        self.misfit + self.alpha * self.variation
    }

    /// Makes the gradient and misfit exact again if the memo has served anything, and returns the drift.
    fn refresh(&mut self) -> Result<Option<f64>> {
        let Some(memo) = self.worker.memo() else { return Ok(None) };
        let chunks = self.normal.usage().chunks;
        let (hits, mut drift) = (chunks.cache_hits + chunks.store_hits, None);
        let mut served = [(hits - self.checked.0) as f64];
        self.worker.communicator().sum(&mut served)?;
        if served[0] > 0.0 {
            self.misfit = self.normal.gradient(&self.u, &mut self.work)?;
            let mut share = self.slab.distance(&self.gradient, &self.work)?;
            std::mem::swap(&mut self.gradient, &mut self.work);
            if self.objective().partial_cmp(&self.initial).is_none_or(Ordering::is_gt) {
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
        [&mut self.u, &mut self.field].into_iter().for_each(|block| block.values_mut().fill(0.0));
        (self.misfit, self.variation) = (self.normal.gradient(&self.u, &mut self.gradient)?, 0.0);
        Ok(())
    }
}
