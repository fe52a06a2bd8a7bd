//! The solver's fused element-wise passes over a rank's rows.
//!
//! They run where the variables are. On the host, each y row gives its own partial sums, which are added in order:
//! threads and slabs change no bit.

pub(crate) mod stencil;

use std::ops::Range;

use lamino_fourier::{Isa, Shape, dispatch};
use rayon::prelude::*;

use crate::resident::{Pass, Sum};
use crate::{Part, Result, Slab, SlabAccess, Toward, Variable, Worker, sweep, sweep_where};
pub use stencil::{Edges, Shrinkage, Update};
use stencil::{Flows, Rows, Sink};

/// The fewest rows that are worth a thread's buffers.
const SHORTEST_RUN: usize = 4;

pub struct ShrinkSums {
    /// `Σ |∇u|`.
    pub variation: f64,
    /// `ρ/2 |∇u - target|²` before.
    pub penalty_before: f64,
    /// `|∇u - target|²` after.
    pub gap_after: f64,
    /// `⟨∇u, ∇u - target⟩`, after.
    pub slope_times_gap: f64,
    pub residuals: Option<Residuals>,
}

/// The squares of `|∇u - ψ| / |∇u|` and `|Δψ| / |λ/ρ|`, which have no unit.
pub struct Residuals {
    pub primal: f64,
    pub dual: f64,
}

pub struct Passes<'a> {
    worker: &'a Worker,
    isa: Isa,
    edges: Edges,
    /// Voxels in one y row.
    row: usize,
    /// Whether another rank has rows before this one's, and after them.
    preceded: bool,
    followed: bool,
    /// One for each run of rows that a slab is cut into.
    flows: Vec<Flows>,
}

/// A thread's rows of the sink, with its flows, and its rows of the other parts.
type Run<'a, const M: usize> = ((&'a mut [f32], &'a mut Flows), [&'a mut [f32]; M]);

/// Row `y` of a slab and the row after it, which may be the next rank's `halo`.
fn rows<'a>(slab: &'a Slab, halo: Option<&'a [f32]>, edges: &'a Edges, row: usize, y: usize) -> Rows<'a> {
    let here = &slab.values[y * row..][..row];
    let next = slab.values.get((y + 1) * row..(y + 2) * row).or(slab.after).or(halo);
    Rows { here, next: next.unwrap_or(here), edges }
}

fn add(row: &mut [f32], inflow: &[f32]) {
    row.iter_mut().zip(inflow).for_each(|(value, inflow)| *value += inflow);
}

impl<'a> Passes<'a> {
    /// Outside the `sample_slices` is air.
    pub fn new(worker: &'a Worker, shape: Shape, z_weight: f64, sample_slices: Option<Range<usize>>) -> Self {
        let row = shape.z * shape.x;
        let share = worker.share(shape.y);
        let threads = if worker.resident().is_some() { 0 } else { rayon::current_num_threads() };
        let runs = threads.min(share.len().div_ceil(SHORTEST_RUN));
        Self {
            worker,
            isa: worker.cpu().isa(),
            edges: Edges::new(shape.x, z_weight as f32, sample_slices),
            row,
            preceded: share.start > 0,
            followed: share.end < shape.y,
            flows: (0..runs).map(|_| Flows::new(row, shape.x)).collect(),
        }
    }

    /// `direction = gradient + keep · direction`. Returns `|gradient|²`, and `keep` is its ratio to the
    /// `previous` one.
    pub fn update_direction(
        &self,
        gradient: &Variable,
        previous: Option<Sum>,
        direction: &Variable,
    ) -> Result<Sum> {
        if let Some(resident) = self.worker.resident() {
            let [descent, _] = self.curvature(gradient, gradient)?;
            resident.mix(direction, resident.kept_share(descent, previous)?, gradient)?;
            return Ok(descent);
        }
        let gradient = gradient.to(SlabAccess::Read);
        let Some(previous) = previous else {
            return self.mix(direction.to(SlabAccess::Write), 0.0, gradient);
        };
        let [_, descent] = self.by_row(
            "measure",
            [gradient],
            |[row]| dispatch!(self.isa, simd => stencil::compare(simd, row, row)),
        )?;
        self.mix(direction.to(SlabAccess::Update), (descent / self.worker.value(previous)?) as f32, gradient)
    }

    fn mix(&self, values: Part, keep: f32, fresh: Part) -> Result<Sum> {
        let one = |[values, fresh]: [&mut [f32]; 2]| {
            [dispatch!(self.isa, simd => stencil::update_direction(simd, values, keep, fresh))]
        };
        Ok(Sum::Known(self.by_row("turn", [values, fresh], one)?[0]))
    }

    /// `found = wanted`, which is used up. Returns the square of their distance.
    pub fn replace(&self, found: &Variable, wanted: &Variable) -> Result<f64> {
        let parts = [found.to(SlabAccess::Update), wanted.to(SlabAccess::Consume)];
        let [error, _] = self.by_row("replace", parts, |[found, wanted]| {
            let sums = dispatch!(self.isa, simd => stencil::compare(simd, found, wanted));
            found.copy_from_slice(wanted);
            sums
        })?;
        Ok(error)
    }

    /// `⟨direction, product⟩` and `|∇direction|²`.
    pub fn curvature(&self, direction: &Variable, product: &Variable) -> Result<[Sum; 2]> {
        if let Some(sums) = self.on_device(Pass::Curvature, &[direction, product])? {
            return Ok(sums);
        }
        let halo = self.border(direction, Toward::Previous)?;
        let mut sums = Vec::new();
        let parts = [direction.to(SlabAccess::Read).ahead(), product.to(SlabAccess::Read)];
        sweep("curvature", parts, |_, [direction, product]| {
            sums.par_extend(product.values.par_chunks(self.row).enumerate().map(|(y, product)| {
                let rows = rows(&direction, halo.as_deref(), &self.edges, self.row, y);
                dispatch!(self.isa, simd => rows.curvature(simd, product))
            }));
            Ok(())
        })?;
        Ok(self.total(&sums)?.map(Sum::Known))
    }

    /// The step along a direction that lowers `Q` most, from what [`Self::curvature`] gave. There is none if the
    /// direction is of no use. A device that has not told its sums yet takes a step of zero instead.
    pub fn step_length(&self, descent: Sum, curvatures: [Sum; 2], rho: f64) -> Result<Option<Sum>> {
        if let Some(resident) = self.worker.resident() {
            return resident.ratio(-1.0, descent, curvatures, rho).map(Some);
        }
        let [descent, data_curvature, roughness] =
            self.worker.values([descent, curvatures[0], curvatures[1]])?;
        let curvature = data_curvature + rho * roughness;
        Ok(if descent == 0.0 || curvature <= 0.0 { None } else { Some(Sum::Known(-descent / curvature)) })
    }

    /// Moves `u` by `step · direction`, and `gradient` with it. Returns `⟨direction, old gradient⟩`.
    pub fn advance(
        &mut self,
        step: Sum,
        rho: f64,
        direction: Part,
        product: &Variable,
        u: &Variable,
        gradient: &Variable,
    ) -> Result<Sum> {
        let pass = Pass::Advance { step, rho: rho as f32 };
        if let Some([slope]) = self.on_device(pass, &[direction.variable(), gradient, u, product])? {
            return Ok(slope);
        }
        let isa = self.isa;
        let weights = [self.worker.value(step)? as f32, rho as f32];
        let parts = [
            direction,
            gradient.to(SlabAccess::Update),
            u.to(SlabAccess::Update),
            product.to(SlabAccess::Consume),
        ];
        let [slope] = self.diverge_on_host(
            "advance",
            parts,
            |rows, sink, more| dispatch!(isa, simd => rows.advance(simd, sink, weights, more)),
        )?;
        Ok(Sum::Known(slope))
    }

    /// `product += at_zero + ρ ∇*∇ u`, on the device that keeps them. The host does this as the product is made.
    /// Returns `½ ⟨u, old product⟩ + ⟨u, at_zero⟩ + ρ |∇u|²`.
    pub fn complete_gradient(
        &self,
        u: &Variable,
        rho: f64,
        at_zero: &Variable,
        product: &Variable,
    ) -> Result<f64> {
        let sums = self.on_device(Pass::CompleteGradient { rho: rho as f32 }, &[u, product, at_zero])?;
        let [sum] = sums.expect("a device keeps the variables");
        self.worker.value(sum)
    }

    /// `field = relaxation · ∇u + (1 - relaxation) · ψ + λ/ρ`, and `gradient` follows.
    pub fn shrink(
        &mut self,
        u: &Variable,
        rule: Update,
        residuals: bool,
        field: &[Variable; 3],
        gradient: &Variable,
    ) -> Result<ShrinkSums> {
        let isa = self.isa;
        let [variation, before, after, disagreement, steepness, movement, multiplier, slope_times_gap] = self
            .diverge(
                "shrink",
                Pass::Shrink(rule),
                with_field(u, gradient, field, SlabAccess::Update),
                |rows, sink, field| match residuals {
                    true => dispatch!(isa, simd => rows.shrink::<_, true>(simd, sink, rule, field)),
                    false => dispatch!(isa, simd => rows.shrink::<_, false>(simd, sink, rule, field)),
                },
            )?;
        Ok(ShrinkSums {
            variation,
            penalty_before: 0.5 * f64::from(rule.shrinkage.rho) * before,
            gap_after: after,
            slope_times_gap,
            residuals: residuals
                .then(|| Residuals { primal: disagreement / steepness, dual: movement / multiplier }),
        })
    }

    /// Keeps ψ and λ as they are while ρ is multiplied by a factor. Returns the new `|∇u - target|²`.
    pub fn rescale(
        &mut self,
        u: &Variable,
        rule: (Shrinkage, f32),
        field: &[Variable; 3],
        gradient: &Variable,
    ) -> Result<f64> {
        let isa = self.isa;
        let parts = with_field(u, gradient, field, SlabAccess::Update);
        Ok(self.diverge(
            "rescale",
            Pass::Rescale(rule.0, rule.1),
            parts,
            |rows, sink, field| dispatch!(isa, simd => rows.rescale(simd, sink, rule, field)),
        )?[0])
    }

    /// `gradient += ρ ∇* (∇u - target)`. Returns `|old gradient|²` and `|∇u - target|²`.
    pub fn penalise(
        &mut self,
        u: &Variable,
        shrinkage: Shrinkage,
        field: &[Variable; 3],
        gradient: &Variable,
    ) -> Result<[f64; 2]> {
        let isa = self.isa;
        let parts = with_field(u, gradient, field, SlabAccess::Read);
        self.diverge(
            "penalise",
            Pass::Penalise(shrinkage),
            parts,
            |rows, sink, field| dispatch!(isa, simd => rows.penalise(simd, sink, shrinkage, field)),
        )
    }

    /// Sums what `work` makes of each row of some variables.
    fn by_row<const P: usize, const N: usize>(
        &self,
        name: &'static str,
        parts: [Part; P],
        work: impl Fn([&mut [f32]; P]) -> [f64; N] + Sync,
    ) -> Result<[f64; N]> {
        let mut sums = Vec::new();
        sweep(name, parts, |range, slabs| {
            let mut rows = slabs.map(|slab| slab.values.chunks_mut(self.row));
            let rows: Vec<_> = range.map(|_| rows.each_mut().map(|rows| rows.next().expect(ALIKE))).collect();
            sums.par_extend(rows.into_par_iter().map(&work));
            Ok(())
        })?;
        self.total(&sums)
    }

    /// Queues a pass, if a device keeps the variables.
    fn on_device<const N: usize>(&self, pass: Pass, variables: &[&Variable]) -> Result<Option<[Sum; N]>> {
        let Some(resident) = self.worker.resident() else { return Ok(None) };
        let sums = resident.pass(self.worker, &self.edges, pass, variables)?;
        Ok(Some(std::array::from_fn(|index| sums[index])))
    }

    /// A pass over `u`, the gradient and the field. `work` is what the host does for it.
    fn diverge<const N: usize>(
        &mut self,
        name: &'static str,
        pass: Pass,
        parts: [Part; 5],
        work: impl Fn(Rows, Sink, [&mut [f32]; 3]) -> [f64; N] + Sync,
    ) -> Result<[f64; N]> {
        match self.on_device(pass, &parts.map(Part::variable))? {
            Some(sums) => self.worker.values(sums),
            None => self.diverge_on_host(name, parts, work),
        }
    }

    /// A pass that takes differences of the first part and adds a divergence to the second. `work` also gets
    /// its row of the `M` other parts.
    fn diverge_on_host<const P: usize, const M: usize, const N: usize>(
        &mut self,
        name: &'static str,
        mut parts: [Part; P],
        work: impl Fn(Rows, Sink, [&mut [f32]; M]) -> [f64; N] + Sync,
    ) -> Result<[f64; N]> {
        let row = self.row;
        let halo = self.border(parts[0].variable(), Toward::Previous)?;
        let mut sums = Vec::new();
        let mut inflow = vec![0.0; row];
        parts[0] = parts[0].ahead();
        sweep(name, parts, |range, mut slabs| {
            let [source, sink, more @ ..] = &mut slabs[..] else { unreachable!("there are M + 2 parts") };
            let run = range.len().div_ceil(self.flows.len()).max(SHORTEST_RUN) * row;
            let mut more: Vec<_> = more.iter_mut().map(|slab| slab.values.chunks_mut(run)).collect();
            let runs = sink.values.chunks_mut(run).zip(&mut self.flows);
            let runs: Vec<_> = runs
                .map(|run| (run, std::array::from_fn::<_, M, _>(|i| more[i].next().expect(ALIKE))))
                .collect();
            let count = runs.len();
            let source = &*source;
            let edges = &self.edges;
            let one_run = |(index, ((sink, flows), mut more)): (usize, Run<M>)| {
                flows.along_y.fill(0.0);
                let one_row = |(y, values)| {
                    let rows = rows(source, halo.as_deref(), edges, row, index * run / row + y);
                    work(rows, Sink { values, flows }, more.each_mut().map(|run| &mut run[y * row..][..row]))
                };
                sink.chunks_mut(row).enumerate().map(one_row).collect::<Vec<_>>()
            };
            sums.par_extend(runs.into_par_iter().enumerate().flat_map_iter(one_run));

            // What flowed out of each run's last row belongs to the first row of the next.
            let inflows: Vec<_> =
                [&inflow].into_iter().chain(self.flows.iter().map(|flows| &flows.along_y)).collect();
            sink.values.par_chunks_mut(run).zip(inflows).for_each(|(run, inflow)| add(run, inflow));
            std::mem::swap(&mut inflow, &mut self.flows[count - 1].along_y);
            Ok(())
        })?;
        if self.worker.communicator().ranks() > 1 {
            let mut received = vec![0.0; row];
            self.worker.communicator().shift(Toward::Next, &inflow, &mut received)?;
            sweep_where(
                "inflow",
                [parts[1]],
                |rows| rows.start == 0,
                |_, [slab]| {
                    add(slab.values, &received);
                    Ok(())
                },
            )?;
        }
        self.total(&sums)
    }

    /// Passes this rank's outermost row to the rank on that side. Returns the one that came from the other side.
    pub fn border(&self, volume: &Variable, toward: Toward) -> Result<Option<Vec<f32>>> {
        if self.worker.communicator().ranks() == 1 {
            return Ok(None);
        }
        let (y, has_neighbour) = match toward {
            Toward::Previous => (0, self.followed),
            Toward::Next => (volume.dim()[0].saturating_sub(1), self.preceded),
        };
        let mut sent = vec![0.0; self.row];
        let mut received = vec![0.0; self.row];
        sweep_where(
            "halo",
            [volume.to(SlabAccess::Read)],
            |rows| rows.contains(&y),
            |rows, [slab]| {
                sent.copy_from_slice(&slab.values[(y - rows.start) * self.row..][..self.row]);
                Ok(())
            },
        )?;
        self.worker.communicator().shift(toward, &sent, &mut received)?;
        Ok(has_neighbour.then_some(received))
    }

    fn total<const N: usize>(&self, rows: &[[f64; N]]) -> Result<[f64; N]> {
        let mut total = std::array::from_fn(|i| rows.iter().map(|row| row[i]).sum());
        self.worker.communicator().sum(&mut total)?;
        Ok(total)
    }
}

const ALIKE: &str = "the parts of a sweep are cut alike";

fn with_field<'a>(
    u: &'a Variable,
    gradient: &'a Variable,
    [z, y, x]: &'a [Variable; 3],
    access: SlabAccess,
) -> [Part<'a>; 5] {
    [u.to(SlabAccess::Read), gradient.to(SlabAccess::Update), z.to(access), y.to(access), x.to(access)]
}
