//! The normal operator `L*L` of one scan.

use std::time::{Duration, Instant};

use lamino_fourier::{Convolution, Fu1d, Geometry, bytes};
use ndarray::{ArrayView3, ArrayViewMut3, Zip};

use crate::device::Stage;
use crate::memo::{Counts, Grain, Memo};
use crate::pipeline::{Pass, Pipeline, State, dot};
use crate::projector::{Projector, Views};
use crate::store::Block;
use crate::worker::{Flow, Worker};
use crate::{Error, Result, kernels};

/// The work that this rank's operator has done.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Usage {
    /// How often it has been applied.
    pub applications: usize,
    /// How long that took.
    pub time: Duration,
    /// What became of its chunks.
    pub chunks: Counts,
    /// Convolution kernels that were recalled and not computed.
    pub kernels_fetched: usize,
}

/// The least-squares term `½ |L u - d|²` of one scan, on this rank's slab.
pub struct Normal<'a> {
    projector: Projector<'a>,
    along_z: Fu1d,
    state: State,
    /// This rank's part of `|d|²`.
    data_energy: f64,
    usage: Usage,
}

impl<'a> Normal<'a> {
    /// Reads the scan and prepares the pipeline.
    pub fn new(
        worker: &'a Worker,
        geometry: &Geometry,
        pipeline: Pipeline,
        scan: &mut dyn Views,
    ) -> Result<Self> {
        let projector = Projector::new(worker, geometry);
        let [views, rows, columns] = geometry.views_dim();
        let data = match pipeline {
            Pipeline::Plain => {
                let mut data = worker.allocate("data", geometry.views_dim(), 0)?;
                scan.read(worker.share(views), data.view_mut()).map_err(Error::Scan)?;
                data
            }
            _ => projector.measure(scan)?,
        };
        let (data_energy, mut usage) = (dot(data.values(), data.values()), Usage::default());
        let state = match pipeline {
            Pipeline::Plain => State::Plain {
                data,
                samples: worker.allocate("samples", geometry.samples_dim(), 0)?,
                views: worker.allocate("views", [views, rows, 2 * columns], 0)?,
            },
            Pipeline::Cancelled => {
                State::Cancelled { data, samples: worker.allocate("samples", geometry.samples_dim(), 1)? }
            }
            Pipeline::Convolution => {
                let mut back_projection = worker.allocate("back-projection", geometry.volume_dim(), 0)?;
                projector.back_project(data.view(), back_projection.view_mut())?;
                drop(data);
                let plan = Convolution::new(geometry);
                let kernels;
                (kernels, usage.kernels_fetched) = kernels::obtain(&projector, &plan)?;
                State::Convolution { back_projection, kernels, plan }
            }
        };
        let along_z = match &state {
            State::Convolution { plan, .. } => plan.along_z(),
            _ => Fu1d::new(geometry),
        };
        Ok(Self { projector, along_z, state, data_energy, usage })
    }

    /// The bytes that all ranks together hold for a pipeline: while it is prepared, and afterwards.
    /// The planes, which are lent by [`Worker::with_intermediate`], are not counted.
    pub fn bytes(geometry: &Geometry, pipeline: Pipeline) -> [f64; 2] {
        let (samples, volume) = (bytes(geometry.samples_dim()), bytes(geometry.volume_dim()));
        match pipeline {
            Pipeline::Plain => [samples + 3.0 * bytes(geometry.views_dim()); 2],
            Pipeline::Cancelled => [2.0 * samples; 2],
            Pipeline::Convolution => {
                let plan = Convolution::new(geometry);
                let kernels = bytes(plan.kernels_dim());
                let lags = if plan.is_thin() { kernels::BATCH + geometry.shape().z } else { 0 };
                [volume + samples.max(kernels + lags as f64 * bytes(plan.lags_dim())), volume + kernels]
            }
        }
    }

    /// The work done so far.
    pub fn usage(&self) -> Usage {
        self.usage
    }

    /// `out = L*L volume`.
    pub fn apply(&mut self, volume: ArrayView3<f32>, out: ArrayViewMut3<f32>) -> Result<()> {
        self.run(volume, None, false, out).map(drop)
    }

    /// [`Self::apply`], as nearly as the worker's memo gives it.
    pub fn estimate(&mut self, volume: ArrayView3<f32>, out: ArrayViewMut3<f32>) -> Result<()> {
        self.run(volume, self.projector.worker.memo(), false, out).map(drop)
    }

    /// `out = L* (L volume - d)`. Returns `½ |L volume - d|²`.
    pub fn gradient(&mut self, volume: &Block, out: &mut Block) -> Result<f64> {
        let mut residual = [self.run(volume.view(), None, true, out.view_mut())?];
        if let State::Convolution { back_projection, .. } = &self.state {
            let along = |other: &Block| dot(volume.values(), other.values());
            residual[0] = along(out) - 2.0 * along(back_projection) + self.data_energy;
            Zip::from(out.view_mut())
                .and(back_projection.view())
                .par_for_each(|out, measured| *out -= measured);
        }
        self.projector.worker.communicator().sum(&mut residual)?;
        Ok(0.5 * residual[0])
    }

    fn run(
        &mut self,
        volume: ArrayView3<f32>,
        memo: Option<&dyn Memo>,
        subtract: bool,
        mut out: ArrayViewMut3<f32>,
    ) -> Result<f64> {
        let started = Instant::now();
        let (projector, worker) = (&self.projector, self.projector.worker);
        let grain = worker.memo().map_or(Grain::Planes, Memo::grain);
        let mut pass = Pass { projector, memo, grain, subtract, counts: Counts::default(), residual: 0.0 };
        let ([ny, _, width], y) = (projector.geometry.planes_dim(), projector.first_y());
        let (forth, back) = (Stage::Fu1d(&self.along_z), Stage::Fu1dAdjoint(&self.along_z));
        worker.with_intermediate([ny, self.along_z.planes(), width], |mut planes| {
            pass.stage(forth, forth.chunks(y, Some(&volume), None, &mut planes))?;
            worker.across(planes.view_mut(), ny, Flow::Update, |first, planes| {
                pass.planes(&mut self.state, first, planes)
            })?;
            pass.stage(back, back.chunks(y, Some(&planes.view()), None, &mut out))
        })?;
        self.usage.applications += 1;
        self.usage.chunks += pass.counts;
        self.usage.time += started.elapsed();
        Ok(pass.residual)
    }
}
