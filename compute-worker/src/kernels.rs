//! A rank's convolution kernels: recalled where that is faster, and otherwise computed.

use std::time::Instant;

use lamino_fourier::{Convolution, Scratch};
use ndarray::{Array3, ArrayView3, ArrayViewMut2, s};

use crate::Result;
use crate::archive::Kind;
use crate::memo::ChunkOrigin;
use crate::projector::Projector;
use crate::stage::Parts;
use crate::store::SlabAccess;
use crate::variable::{Variable, sweep};
use crate::worker::Worker;

const FITS: &str = "each part has the extents that it was cut to";

const LABEL: &str = "kernels";

/// The kernels, and how many of them were recalled.
pub(crate) fn obtain<'a>(projector: &Projector<'a>, plan: &Convolution) -> Result<(Variable<'a>, usize)> {
    let worker = projector.worker;
    let dim = plan.kernels_dim();
    let kernels = worker.variable("kernels", dim)?;
    let share = worker.share(dim[0]);
    let own = RankKernels { projector, kernels: &kernels, first: share.start };
    let mut missing = vec![true; share.len()];
    if let Some(slot) =
        worker.archive().slot(Kind::Kernels, &(&projector.geometry, plan.layout()), worker.communicator())
    {
        if slot.recall(|(), arrays| arrays.read_variable(LABEL, dim[0], share.start, &kernels))?.is_some() {
            return Ok((kernels, share.len()));
        }
        let started = Instant::now();
        own.compute(plan, &missing)?;
        slot.store(started.elapsed(), size_of::<f32>() * dim.iter().product::<usize>(), &(), |arrays| {
            arrays.write_variable(LABEL, dim[0], share.start, &kernels)
        })?;
        return Ok((kernels, 0));
    }
    let Some(memo) = worker.memo().filter(|_| !share.is_empty()) else {
        own.compute(plan, &missing)?;
        return Ok((kernels, 0));
    };

    let name = format!("kernel {}", plan.layout());
    let origin =
        ChunkOrigin { geometry: &projector.geometry, name: &name, parts: Parts::Real, piecewise: true };
    let started = Instant::now();
    let stored = memo.recall(origin, share.start, &mut vec![0.0; dim[1] * dim[2]]);
    let fetching = started.elapsed().as_secs_f64();
    let faster = stored && fetching < seconds_per_kernel(projector, plan);
    if faster {
        missing =
            own.each(SlabAccess::Write, &missing, |plane, kernel, _| !memo.recall(origin, plane, kernel))?;
    }
    own.compute(plan, &missing)?;
    if faster || !stored {
        own.each(SlabAccess::Read, &missing, |plane, kernel, _| memo.remember(origin, plane, kernel))?;
    }
    Ok((kernels, missing.iter().filter(|&&missing| !missing).count()))
}

/// The same kernels in 16 bits.
pub(crate) fn packed<'a>(worker: &'a Worker, plan: &Convolution, kernels: &Variable) -> Result<Variable<'a>> {
    let packed = worker.variable("kernels", plan.packed_dim())?;
    let [planes, rows, columns] = packed.dim();
    let at_once = Projector::batch_of_lags();
    // The two variables are not cut alike, so no sweep can hold both.
    let mut passing = Array3::zeros((at_once.min(planes), rows, columns));
    for first in (0..planes).step_by(at_once) {
        let batch = first..planes.min(first + at_once);
        kernels.to(SlabAccess::Read).sweep_rows("kernels", batch.clone(), |part, from| {
            let mut to = passing.slice_mut(s![part, .., ..]);
            let pairs = from.outer_iter().zip(to.outer_iter_mut()).collect();
            worker.cpu().map(pairs, |(from, to), _| plan.pack(from, to));
        })?;
        packed
            .to(SlabAccess::Update)
            .sweep_rows("kernels", batch, |part, mut to| to.assign(&passing.slice(s![part, .., ..])))?;
    }
    Ok(packed)
}

fn lags(projector: &Projector, plan: &Convolution, plane: usize, scratch: &mut Scratch) -> Array3<f32> {
    let mut lags = Array3::zeros(plan.lags_dim());
    plan.lags(&projector.fu2d, plane, lags.view_mut(), scratch);
    lags
}

/// From the time of one plane's lags, which are most of the work.
fn seconds_per_kernel(projector: &Projector, plan: &Convolution) -> f64 {
    let started = Instant::now();
    projector.worker.cpu().map(vec![0], |plane, scratch| lags(projector, plan, plane, scratch));
    started.elapsed().as_secs_f64() * projector.geometry.planes_dim()[1] as f64 / plan.kernels_dim()[0] as f64
}

/// A rank's kernels, which start at plane `first`.
struct RankKernels<'a> {
    projector: &'a Projector<'a>,
    kernels: &'a Variable<'a>,
    first: usize,
}

impl RankKernels<'_> {
    /// Calls `work` with the plane and the numbers of each chosen kernel.
    fn each<T: Send>(
        &self,
        access: SlabAccess,
        chosen: &[bool],
        work: impl Fn(usize, &mut [f32], &mut Scratch) -> T + Sync,
    ) -> Result<Vec<T>> {
        let mut results = Vec::new();
        sweep("kernels", [self.kernels.to(access)], |range, [slab]| {
            let kernels = range.clone().zip(slab.values.chunks_mut(slab.values.len() / range.len()));
            let kernels = kernels.filter(|(at, _)| chosen[*at]).collect();
            let one = |(at, kernel), scratch: &mut Scratch| work(self.first + at, kernel, scratch);
            results.extend(self.projector.worker.cpu().map(kernels, one));
            Ok(())
        })?;
        Ok(results)
    }

    fn compute(&self, plan: &Convolution, chosen: &[bool]) -> Result<()> {
        let projector = self.projector;
        let [_, rows, columns] = plan.kernels_dim();
        let finish = |lags: ArrayView3<f32>, kernel: &mut [f32], scratch: &mut Scratch| {
            plan.kernel(lags, ArrayViewMut2::from_shape((rows, columns), kernel).expect(FITS), scratch);
        };
        if !plan.is_thin() || !chosen.contains(&true) {
            let one = |plane, kernel: &mut [f32], scratch: &mut Scratch| {
                finish(lags(projector, plan, plane, scratch).view(), kernel, scratch);
            };
            return self.each(SlabAccess::Update, chosen, one).map(drop);
        }

        // The mixed lags are summed in the place of their kernel, which is at least as long.
        let measured: Vec<_> = (0..projector.geometry.planes_dim()[1]).collect();
        for batch in measured.chunks(Projector::batch_of_lags()) {
            let held = projector
                .worker
                .cpu()
                .map(batch.to_vec(), |plane, scratch| lags(projector, plan, plane, scratch));
            self.each(SlabAccess::Update, chosen, |to, sum, scratch| {
                if batch[0] == 0 {
                    sum.fill(0.0);
                }
                plan.mix(batch[0], &held, to, sum, scratch);
            })?;
        }
        let one = |_, kernel: &mut [f32], scratch: &mut Scratch| {
            let sum = ArrayView3::from_shape(plan.lags_dim(), kernel).expect(FITS).to_owned();
            finish(sum.view(), kernel, scratch);
        };
        self.each(SlabAccess::Update, chosen, one).map(drop)
    }
}
