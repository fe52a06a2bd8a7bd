//! How long a reconstruction will take, from a miniature of it on this machine.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use lamino_compute_worker::{Result, Worker};
use lamino_fourier::{Convolution, Geometry, Shape, bytes};
use ndarray::Array3;

use crate::admm::{Steps, USUAL_ITERATIONS, USUAL_SLAB_ITERATIONS, has_free_steps};
use crate::needs::{MemoryPlan, Needs};
use crate::offload::{Choice, LEAST_FRAMES, Offload, Paging, Policy};
use crate::options::Options;
use crate::plan::Plan;

/// The most voxels, and the most pixels in all views, that a miniature has.
const MINIATURE: f64 = 4e6;

/// The first iteration is profiled, and the others are timed.
const ITERATIONS: usize = 3;

/// The miniature takes no more CG steps in an iteration, and its time is scaled up to those asked for.
const MOST_INNER_STEPS: usize = 4;

/// An estimate, good to about a factor of two. It leaves out the files and the network.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Forecast {
    /// The seconds of the whole run.
    pub seconds: f64,
    /// The iterations that this assumes.
    pub iterations: usize,
    /// What would be offloaded.
    pub choice: Option<Choice>,
}

impl Forecast {
    /// Runs the miniature on a lone `worker`, and measures the `scratch` disk if the memory plan needs one.
    pub fn new(
        mut worker: Worker,
        geometry: &Geometry,
        needs: &Needs,
        memory_plan: &MemoryPlan,
        scratch: &Path,
        policy: Policy,
    ) -> Result<Self> {
        if let Some((plate, _)) = &needs.plate {
            let seconds = needs.share * plate.expected_seconds(&worker)?;
            return Ok(Self { seconds, iterations: plate.expected_iterations(), choice: None });
        }
        let small = miniature(geometry)?;
        let voxels = |geometry: &Geometry| bytes(geometry.volume_dim()) / size_of::<f32>() as f64;
        let work = |voxels: f64| voxels * (voxels + 1.0).ln();
        let scale = needs.share * work(voxels(geometry)) / work(voxels(&small));
        let mut options = Options {
            method: needs.options.method,
            pipeline: needs.options.pipeline,
            preconditioner: needs.options.preconditioner,
            ..Options::default()
        };
        options.pad = false;
        options.iterations = Some(ITERATIONS);
        let steps = Steps::new(&needs.options, geometry);
        let asked_steps = steps.count();
        options.inner = (steps != Steps::Fixed).then_some(asked_steps.min(MOST_INNER_STEPS));
        let step_scale = (asked_steps as f64 / MOST_INNER_STEPS as f64).max(1.0);

        // Whole variables and frames to spare: the miniature is profiled, but never waits.
        let slab_len = voxels(&small) as usize * 16;
        let ample = Paging { slab_len, frames: 2 * LEAST_FRAMES, scratch_bytes: 1 << 25 };
        let offload =
            memory_plan.paging.map(|_| Offload::new(ample, scratch, policy).map(Arc::new)).transpose()?;
        if let Some(offload) = &offload {
            worker = worker.with_store(offload.clone());
        }
        let scan = Array3::from_shape_fn(small.views_dim(), |(view, row, column)| {
            ((view + row * column) % 7) as f32
        });
        let plan = Plan::new(&small, &options, &mut scan.view())?;

        let started = Instant::now();
        let mut ends = Vec::new();
        let mut choice = None;
        plan.run(&worker, &mut scan.view(), &mut |progress| {
            ends.push(started.elapsed().as_secs_f64());
            if let Some(offload) = &offload
                && let Some(paging) = memory_plan.paging
                && progress.iteration == ITERATIONS
            {
                choice =
                    Some(offload.extrapolate(scale, paging.frames, |name| needs.cut(name, paging.slab_len)));
            }
        })?;
        let is_on_slab = has_free_steps(&needs.options) && Convolution::new(geometry).is_thin();
        let usual_iterations = if is_on_slab { USUAL_SLAB_ITERATIONS } else { USUAL_ITERATIONS };
        let (set_up, iteration_seconds, iterations) = match ends[..] {
            [first, .., before, last] => {
                (first - (last - before), last - before, needs.options.iterations.unwrap_or(usual_iterations))
            }
            _ => (started.elapsed().as_secs_f64(), 0.0, 0),
        };
        let slowed = 1.0 + choice.as_ref().map_or(0.0, |choice| choice.time_lost);
        Ok(Self {
            seconds: scale * slowed * (set_up.max(0.0) + step_scale * iteration_seconds * iterations as f64),
            iterations,
            choice,
        })
    }
}

/// The same proportions, in sizes that the FFT likes.
fn miniature(geometry: &Geometry) -> Result<Geometry> {
    let largest = bytes(geometry.volume_dim()).max(bytes(geometry.views_dim())) / size_of::<f32>() as f64;
    let factor = (MINIATURE / largest).cbrt();
    let scaled = |side: usize| {
        if factor < 1.0 { ((side as f64 * factor) as usize / 16 * 16).max(side.min(16)) } else { side }
    };
    let Shape { z, y, x } = geometry.shape();
    let [views, rows, columns] = geometry.views_dim().map(scaled);
    let angles: Vec<_> = (0..views).map(|view| 360.0 * view as f64 / views as f64).collect();
    let shape = Shape::new(scaled(z), scaled(y), scaled(x));
    Ok(Geometry::new(shape, rows, columns, &angles, geometry.tilt().to_degrees(), (columns / 2) as f64)?)
}
