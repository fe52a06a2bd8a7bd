//! A rank's convolution kernels: recalled where that is faster, and otherwise computed.

use std::time::Instant;

use lamino_fourier::{Convolution, Scratch};
use ndarray::{Array3, ArrayView3, ArrayViewMut2, ArrayViewMut3};
use rayon::prelude::*;

use crate::Result;
use crate::device::Parts;
use crate::memo::Site;
use crate::projector::Projector;
use crate::store::Block;

/// Detector planes whose lags are held at once while a thin volume's kernels are mixed.
pub(crate) const BATCH: usize = 16;

const FITS: &str = "each part has the extents that it was cut to";

/// Kernels with the numbers of their planes.
type Wanted<'a> = [(usize, &'a mut [f32])];

/// The kernels, and how many of them were recalled.
pub(crate) fn obtain(projector: &Projector, plan: &Convolution) -> Result<(Block, usize)> {
    let (worker, dim) = (projector.worker, plan.kernels_dim());
    let mut kernels = worker.allocate("kernels", dim, 0)?;
    let mut wanted: Vec<_> =
        worker.share(dim[0]).zip(kernels.values_mut().chunks_mut(dim[1] * dim[2])).collect();
    let (Some(memo), all @ 1..) = (worker.memo(), wanted.len()) else {
        compute(projector, plan, &mut wanted)?;
        return Ok((kernels, 0));
    };

    let name = format!("kernel {}", plan.layout());
    let site = Site { geometry: &projector.geometry, name: &name, parts: Parts::Real, piecewise: true };
    let started = Instant::now();
    let stored = memo.recall(site, wanted[0].0, wanted[0].1);
    let fetching = started.elapsed().as_secs_f64();
    let faster = stored && fetching < seconds_per_kernel(projector, plan);
    if faster {
        let absent = |(plane, kernel): &mut (usize, &mut [f32])| !memo.recall(site, *plane, kernel);
        wanted = wanted
            .into_par_iter()
            .skip(1)
            .filter_map(|mut kernel| absent(&mut kernel).then_some(kernel))
            .collect();
    }
    compute(projector, plan, &mut wanted)?;
    if faster || !stored {
        wanted.iter().for_each(|(plane, kernel)| memo.remember(site, *plane, kernel));
    }
    let fetched = all - wanted.len();
    Ok((kernels, fetched))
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

fn compute(projector: &Projector, plan: &Convolution, wanted: &mut Wanted) -> Result<()> {
    let (cpu, [_, rows, columns]) = (projector.worker.cpu(), plan.kernels_dim());
    let finish = |lags: ArrayView3<f32>, kernel: &mut [f32], scratch: &mut Scratch| {
        plan.kernel(lags, ArrayViewMut2::from_shape((rows, columns), kernel).expect(FITS), scratch);
    };
    if !plan.is_thin() || wanted.is_empty() {
        cpu.map(wanted.iter_mut().collect(), |(plane, kernel), scratch| {
            finish(lags(projector, plan, *plane, scratch).view(), kernel, scratch);
        });
        return Ok(());
    }

    let len = plan.lags_dim().iter().product();
    let mut sums = projector.worker.allocate("lags", [plan.kernels_dim()[0], 1, len], 0)?;
    let measured: Vec<_> = (0..projector.geometry.planes_dim()[1]).collect();
    for batch in measured.chunks(BATCH) {
        let held = cpu.map(batch.to_vec(), |plane, scratch| lags(projector, plan, plane, scratch));
        cpu.map(wanted.iter().zip(sums.values_mut().chunks_mut(len)).collect(), |((to, _), sum), _| {
            let mut sum = ArrayViewMut3::from_shape(plan.lags_dim(), sum).expect(FITS);
            for (&from, lags) in batch.iter().zip(&held) {
                plan.mix(from, lags.view(), *to, sum.view_mut());
            }
        });
    }
    cpu.map(wanted.iter_mut().zip(sums.values().chunks(len)).collect(), |((_, kernel), sum), scratch| {
        finish(ArrayView3::from_shape(plan.lags_dim(), sum).expect(FITS), kernel, scratch);
    });
    Ok(())
}
