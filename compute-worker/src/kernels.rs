//! Computes a rank's convolution kernels.

use lamino_fourier::Convolution;
use ndarray::{Array3, ArrayView3, ArrayViewMut3};

use crate::Result;
use crate::projector::Projector;
use crate::store::Block;

/// Detector planes whose lags are held at once while a thin volume's kernels are mixed.
pub(crate) const BATCH: usize = 16;

pub(crate) fn compute(projector: &Projector, plan: &Convolution) -> Result<Block> {
    let (worker, cpu) = (projector.worker, projector.worker.cpu());
    let mut kernels = worker.allocate("kernels", plan.kernels_dim(), 0)?;
    let mine = worker.share(plan.kernels_dim()[0]);
    let lags = |plane, scratch: &mut _| {
        let mut lags = Array3::zeros(plan.lags_dim());
        plan.lags(&projector.fu2d, plane, lags.view_mut(), scratch);
        lags
    };
    let mut view = kernels.view_mut();
    let outputs: Vec<_> = mine.clone().zip(view.outer_iter_mut()).collect();
    if !plan.is_thin() {
        cpu.map(outputs, |(plane, kernel), scratch| {
            plan.kernel(lags(plane, scratch).view(), kernel, scratch)
        });
        return Ok(kernels);
    }

    const FITS: &str = "each sum has the extents of the lags";
    let len = plan.lags_dim().iter().product();
    let mut sums = worker.allocate("lags", [plan.kernels_dim()[0], 1, len], 0)?;
    let measured: Vec<_> = (0..projector.geometry.planes_dim()[1]).collect();
    for batch in measured.chunks(BATCH) {
        let held = cpu.map(batch.to_vec(), lags);
        cpu.map(mine.clone().zip(sums.values_mut().chunks_mut(len)).collect(), |(to, sum), _| {
            let mut sum = ArrayViewMut3::from_shape(plan.lags_dim(), sum).expect(FITS);
            for (&from, lags) in batch.iter().zip(&held) {
                plan.mix(from, lags.view(), to, sum.view_mut());
            }
        });
    }
    cpu.map(outputs.into_iter().zip(sums.values().chunks(len)).collect(), |((_, kernel), sum), scratch| {
        plan.kernel(ArrayView3::from_shape(plan.lags_dim(), sum).expect(FITS), kernel, scratch);
    });
    Ok(kernels)
}
