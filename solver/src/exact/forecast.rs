//! How long the exact model will take, from a few iterations of a miniature.

use std::sync::Arc;
use std::time::Instant;

use lamino_compute_worker::{Pipeline, Result, Variable, Worker};
use lamino_fourier::Geometry;

use super::demand::ExactDemand;
use crate::admm::{self, Watcher};
use crate::forecast::{Forecast, Miniature, ScratchDisk, voxels};
use crate::memory::RankShare;
use crate::offload::{LEAST_FRAMES, Offload, Paging};
use crate::progress::Progress;
use crate::recipe::{Recipe, Regularisation, Scheme, Step};

/// The first iteration is profiled, and the others are timed.
const ITERATIONS: usize = 3;

/// The miniature takes no more CG steps in an iteration, and its time is scaled up to those asked for.
const MOST_INNER_STEPS: usize = 4;

pub(super) fn forecast(
    mut worker: Worker,
    solved: &Geometry,
    recipe: &Recipe,
    pipeline: Pipeline,
    ranks: usize,
    disk: Option<ScratchDisk>,
) -> Result<Forecast> {
    let small = Miniature::new(solved, ranks)?;
    let demand = ExactDemand::new(
        solved,
        &recipe.scheme,
        pipeline,
        false,
        RankShare { worker: &worker, among: Some(ranks) },
    );
    let inner = recipe.scheme.inner();
    let scheme = match recipe.scheme.step {
        Step::Fixed => Scheme::suited_to(&small.geometry, false),
        _ => Scheme { step: Step::Conjugate(inner.min(MOST_INNER_STEPS)), ..recipe.scheme },
    };
    let small_recipe = Recipe {
        scheme: scheme.with_count(Some(ITERATIONS)),
        regularisation: Regularisation {
            alpha: 1.0,
            rho: 100.0,
            z_weight: 1.0,
            sparing: 0.0,
            sharpening: 0.0,
            sample_slices: None,
        },
        ..recipe.clone()
    };

    let mut offload = None;
    if let Some(disk) = &disk {
        // Whole variables and frames to spare: the miniature is profiled, but never waits.
        let slab_len = voxels(&small.geometry) as usize * 16;
        let ample = Paging { slab_len, frames: 2 * LEAST_FRAMES, scratch_bytes: 1 << 25 };
        let store = Arc::new(Offload::new(ample, disk.folder, disk.policy)?);
        worker = worker.with_store(store.clone());
        offload = Some((store, disk.paging));
    }

    let started = Instant::now();
    let mut ends = [0.0; ITERATIONS];
    let mut choice = None;
    let watch = &mut |progress: &Progress, _: &Variable| {
        ends[progress.iteration - 1] = started.elapsed().as_secs_f64();
        if let Some((store, paging)) = offload.as_ref().filter(|_| progress.iteration == ITERATIONS) {
            choice =
                Some(store.extrapolate(small.scale, paging.frames, |name| demand.cut(name, paging.slab_len)));
        }
        false
    };
    let watcher = Watcher { watch, should_cancel: &|| false };
    admm::solve_exact(
        &worker,
        &small.geometry,
        &small_recipe,
        pipeline,
        &mut small.scan.view(),
        None,
        watcher,
    )?;

    let [first, .., before, last] = ends;
    let set_up = (first - (last - before)).max(0.0);
    let iteration = (last - before) * (inner as f64 / MOST_INNER_STEPS as f64).max(1.0);
    let iterations = recipe.scheme.stopping.expected_iterations();
    let slowed = 1.0 + choice.as_ref().map_or(0.0, |choice| choice.time_lost);
    Ok(Forecast {
        seconds: small.scale * slowed * (set_up + iteration * iterations as f64),
        iterations,
        choice,
    })
}
