//! The passes on the host. Each y row gives its own partial sums, which are added in order: threads and slabs
//! change no bit.

use lamino_fourier::{Geometry, Isa, dispatch};
use rayon::prelude::*;

use super::division::Division;
use super::laplacian::{Laplacian, Neighbours};
use super::rows::{ALIKE, FLAT, border, by_row, total};
use super::stencil::{self, Flows, Rows, Sink};
use super::tile_step::{self, RunBuffers, TileStep};
use crate::cosine_filter::{CosineFilter, Weights};
use crate::passes::{Edges, Passes, Product, ShrinkSums, Shrinkage, Sum, Update, Volumes};
use crate::pipeline::Chunked;
use crate::{Part, Result, Slab, SlabAccess, Toward, Variable, Worker, sweep};

/// The fewest rows that are worth a thread's buffers.
const SHORTEST_RUN: usize = 4;

pub(crate) struct HostPasses<'a> {
    worker: &'a Worker,
    isa: Isa,
    edges: Edges,
    /// Voxels in one y row.
    row: usize,
    /// One for each run of rows that a slab is cut into.
    flows: Vec<Flows>,
    /// As many, once a tile needs them.
    runs: Vec<RunBuffers>,
}

impl Passes for HostPasses<'_> {
    fn product<'a>(&self, geometry: &Geometry) -> Result<Box<dyn Product + 'a>>
    where
        Self: 'a,
    {
        Ok(Box::new(Chunked::convolution(self.worker, geometry)?))
    }

    fn update_direction(
        &self,
        filter: Option<(&CosineFilter, Weights)>,
        gradient: &Variable,
        previous: Option<Sum>,
        direction: &Variable,
    ) -> Result<Sum> {
        let previous = previous.map(|previous| self.value(previous)).transpose()?;
        Ok(Sum::Known(match filter {
            Some((filter, weights)) => Division { worker: self.worker, filter, weights }
                .update_direction(gradient, previous, direction)?,
            None => self.update_plain_direction(gradient.to(SlabAccess::Read), previous, direction)?,
        }))
    }

    fn curvature(&self, direction: &Variable, product: &Variable) -> Result<[Sum; 2]> {
        let halo = border(self.worker, self.edges.shape.y, direction, Toward::Previous)?;
        let mut sums = Vec::new();
        let parts = [direction.to(SlabAccess::Read).ahead(), product.to(SlabAccess::Read)];
        sweep("curvature", parts, |_, [direction, product]| {
            sums.par_extend(product.values.par_chunks(self.row).enumerate().map(|(y, product)| {
                let rows = rows(&direction, halo.as_deref(), &self.edges, self.row, y);
                dispatch!(self.isa, simd => rows.curvature(simd, product))
            }));
            Ok(())
        })?;
        Ok(total(self.worker, &sums)?.map(Sum::Known))
    }

    fn step_length(&self, descent: Sum, curvatures: [Sum; 2], rho: f64) -> Result<Option<Sum>> {
        let descent = self.value(descent)?;
        let curvature = self.value(curvatures[0])? + rho * self.value(curvatures[1])?;
        Ok(if descent == 0.0 || curvature <= 0.0 { None } else { Some(Sum::Known(-descent / curvature)) })
    }

    fn advance(
        &mut self,
        step: Sum,
        rho: f64,
        direction: Part,
        product: &Variable,
        u: &Variable,
        gradient: &Variable,
    ) -> Result<Sum> {
        let isa = self.isa;
        let weights = [self.value(step)? as f32, rho as f32];
        let [gradient, u] = [gradient, u].map(|moved| moved.to(SlabAccess::Update));
        let parts = [direction, gradient, u, product.to(SlabAccess::Consume)];
        let [slope] = self.diverge(
            "advance",
            parts,
            |rows, sink, more| dispatch!(isa, simd => rows.advance(simd, sink, weights, more)),
        )?;
        Ok(Sum::Known(slope))
    }

    fn start_division(
        &self,
        filter: &CosineFilter,
        rho: f64,
        is_first: bool,
        [_, gradient, ..]: Volumes,
    ) -> Result<f64> {
        tile_step::start(Division { worker: self.worker, filter, weights: [rho, 0.0] }, is_first, gradient)
    }

    fn finish_division(
        &mut self,
        filter: &CosineFilter,
        rule: Update,
        volumes: Volumes,
    ) -> Result<ShrinkSums> {
        let runs = self.flows.len();
        self.runs.resize_with(runs, || RunBuffers::new(self.edges.shape));
        let step = TileStep { cpu: self.worker.cpu(), cosine: &filter.cosine, edges: &self.edges, rule };
        let [variation, before, after] = total(self.worker, &step.finish(&mut self.runs, volumes)?)?;
        Ok(ShrinkSums::new([variation, before, after, 0.0, 0.0, 0.0, 0.0, 0.0], rule, false))
    }

    fn shrink(&mut self, rule: Update, residuals: bool, volumes: Volumes) -> Result<ShrinkSums> {
        let isa = self.isa;
        let parts = with_field(volumes, SlabAccess::Update);
        let sums = self.diverge("shrink", parts, |rows, sink, field| match residuals {
            true => dispatch!(isa, simd => rows.shrink::<_, true>(simd, sink, rule, field)),
            false => dispatch!(isa, simd => rows.shrink::<_, false>(simd, sink, rule, field)),
        })?;
        Ok(ShrinkSums::new(sums, rule, residuals))
    }

    fn rescale(&mut self, shrinkage: Shrinkage, factor: f32, volumes: Volumes) -> Result<f64> {
        let isa = self.isa;
        let [gap] = self.diverge(
            "rescale",
            with_field(volumes, SlabAccess::Update),
            |rows, sink, field| dispatch!(isa, simd => rows.rescale(simd, sink, (shrinkage, factor), field)),
        )?;
        Ok(gap)
    }

    fn penalise(&mut self, shrinkage: Shrinkage, volumes: Volumes) -> Result<[f64; 2]> {
        let isa = self.isa;
        self.diverge(
            "penalise",
            with_field(volumes, SlabAccess::Read),
            |rows, sink, field| dispatch!(isa, simd => rows.penalise(simd, sink, shrinkage, field)),
        )
    }

    fn penalise_at_start(&mut self, shrinkage: Shrinkage, [u, gradient, ..]: Volumes) -> Result<f64> {
        let laplacian = Laplacian { columns: self.edges.shape.x, z_weight: self.edges.z_weight };
        let zeros = vec![0.0; self.row];
        let mut sums = Vec::new();
        sweep("penalise", [u.to(SlabAccess::Read), gradient.to(SlabAccess::Update)], |_, [u, gradient]| {
            let row = |y: usize| &u.values[y.min(self.edges.shape.y - 1) * self.row..][..self.row];
            sums.par_extend(gradient.values.par_chunks_mut(self.row).enumerate().map(|(y, gradient)| {
                let rows = Neighbours { previous: row(y.saturating_sub(1)), here: row(y), next: row(y + 1) };
                [dispatch!(self.isa, simd => laplacian.complete_gradient(simd, rows, shrinkage.rho, &zeros, gradient))]
            }));
            Ok(())
        })?;
        Ok(total(self.worker, &sums)?[0] / f64::from(shrinkage.rho.max(f32::MIN_POSITIVE)))
    }

    fn value(&self, sum: Sum) -> Result<f64> {
        let Sum::Known(value) = sum else { unreachable!("only a device leaves a sum pending") };
        Ok(value)
    }
}

impl<'a> HostPasses<'a> {
    pub(crate) fn new(worker: &'a Worker, edges: Edges) -> Self {
        let shape = edges.shape;
        let row = shape.z * shape.x;
        let runs = rayon::current_num_threads().min(worker.share(shape.y).len().div_ceil(SHORTEST_RUN));
        let flows = (0..runs).map(|_| Flows::new(row, shape.x)).collect();
        Self { worker, isa: worker.cpu().isa(), edges, row, flows, runs: Vec::new() }
    }

    fn update_plain_direction(
        &self,
        gradient: Part,
        previous: Option<f64>,
        direction: &Variable,
    ) -> Result<f64> {
        let (access, keep) = match previous {
            None => (SlabAccess::Write, 0.0),
            Some(previous) => {
                let square =
                    |[row]: [&mut [f32]; 1]| dispatch!(self.isa, simd => stencil::compare(simd, row, row));
                let [_, descent] = by_row(self.worker, "measure", [gradient], square)?;
                (SlabAccess::Update, (descent / previous) as f32)
            }
        };
        let [descent] = by_row(self.worker, "turn", [direction.to(access), gradient], |[values, fresh]| {
            [dispatch!(self.isa, simd => stencil::update_direction(simd, values, keep, fresh))]
        })?;
        Ok(descent)
    }

    /// A pass that takes differences of the first part and adds a divergence to the second. `work` also gets
    /// its row of the `M` other parts.
    fn diverge<const P: usize, const M: usize, const N: usize>(
        &mut self,
        name: &'static str,
        mut parts: [Part; P],
        work: impl Fn(Rows, Sink, [&mut [f32]; M]) -> [f64; N] + Sync,
    ) -> Result<[f64; N]> {
        let row = self.row;
        let halo = border(self.worker, self.edges.shape.y, parts[0].variable, Toward::Previous)?;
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
            parts[1].sweep_rows("inflow", 0..1, |_, row| add(row.into_slice().expect(FLAT), &received))?;
        }
        total(self.worker, &sums)
    }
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

fn with_field([u, gradient, z, y, x]: Volumes, access: SlabAccess) -> [Part; 5] {
    [u.to(SlabAccess::Read), gradient.to(SlabAccess::Update), z.to(access), y.to(access), x.to(access)]
}
