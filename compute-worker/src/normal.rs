//! The normal operator `L*L`, in each of the three pipelines.

use std::time::{Duration, Instant};

use lamino_fourier::{Convolution, Fu1d, Geometry};
use ndarray::{ArrayView3, ArrayViewMut3, Zip, s};
use rayon::prelude::*;

use crate::device::Stage;
use crate::projector::{Projector, Views};
use crate::store::Block;
use crate::worker::{Flow, Worker};
use crate::{Error, Result, kernels};

/// How `L*L` is applied. All three give the same result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pipeline {
    /// Six transforms, through the views.
    Plain,
    /// Four transforms: `F2D F2D*` cancels, and the data is subtracted inside Fu2D.
    Cancelled,
    /// `Fu2D* Fu2D` as one FFT convolution per plane.
    #[default]
    Convolution,
}

/// What a pipeline keeps between applications.
enum State {
    Plain { data: Block, samples: Block, views: Block },
    Cancelled { data: Block, samples: Block },
    Convolution { back_projection: Block, kernels: Block, plan: Convolution },
}

/// The least-squares term `½ |L u - d|²` of one scan, on this rank's slab.
pub struct Normal<'a> {
    projector: Projector<'a>,
    along_z: Fu1d,
    state: State,
    data_energy: f64,
    applications: usize,
    elapsed: Duration,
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
        let squares = |part: &[f32]| part.iter().map(|&value| f64::from(value).powi(2)).sum();
        let mut energy = [data.values().par_chunks(1 << 16).map(squares).collect::<Vec<f64>>().iter().sum()];
        worker.communicator().sum(&mut energy)?;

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
                State::Convolution { back_projection, kernels: kernels::compute(&projector, &plan)?, plan }
            }
        };
        let along_z = match &state {
            State::Convolution { plan, .. } => plan.along_z(),
            _ => Fu1d::new(geometry),
        };
        Ok(Self {
            projector,
            along_z,
            state,
            data_energy: energy[0],
            applications: 0,
            elapsed: Duration::ZERO,
        })
    }

    /// The bytes that all ranks together hold for a pipeline: while it is prepared, and afterwards.
    /// The planes, which are lent by [`Worker::with_intermediate`], are not counted.
    pub fn bytes(geometry: &Geometry, pipeline: Pipeline) -> [f64; 2] {
        let bytes = |dim: [usize; 3]| 4.0 * dim.iter().map(|&side| side as f64).product::<f64>();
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

    /// `|d|²`.
    pub fn data_energy(&self) -> f64 {
        self.data_energy
    }

    /// How often the operator has been applied, and for how long.
    pub fn usage(&self) -> (usize, Duration) {
        (self.applications, self.elapsed)
    }

    /// `out = L*L volume`.
    pub fn apply(&mut self, volume: ArrayView3<f32>, out: ArrayViewMut3<f32>) -> Result<()> {
        self.run(volume, false, out)
    }

    /// `out = L* (L volume - d)`.
    pub fn gradient(&mut self, volume: ArrayView3<f32>, mut out: ArrayViewMut3<f32>) -> Result<()> {
        self.run(volume, true, out.view_mut())?;
        if let State::Convolution { back_projection, .. } = &self.state {
            Zip::from(out).and(back_projection.view()).par_for_each(|out, measured| *out -= measured);
        }
        Ok(())
    }

    fn run(&mut self, volume: ArrayView3<f32>, subtract: bool, out: ArrayViewMut3<f32>) -> Result<()> {
        let started = Instant::now();
        let (projector, worker) = (&self.projector, self.projector.worker);
        let [ny, _, width] = projector.geometry.planes_dim();
        worker.with_intermediate([ny, self.along_z.planes(), width], |mut planes| {
            worker.serve(
                Stage::Fu1d(&self.along_z),
                projector.first_y(),
                Some(volume),
                None,
                planes.view_mut(),
            )?;
            worker.across(planes.view_mut(), ny, Flow::Update, |first, planes| {
                self.state.in_planes(projector, first, planes, subtract)
            })?;
            worker.serve(
                Stage::Fu1dAdjoint(&self.along_z),
                projector.first_y(),
                Some(planes.view()),
                None,
                out,
            )
        })?;
        self.applications += 1;
        self.elapsed += started.elapsed();
        Ok(())
    }
}

impl State {
    /// Everything between Fu1D and its adjoint, on the planes from `first`.
    fn in_planes(
        &mut self,
        projector: &Projector,
        first: usize,
        planes: ArrayViewMut3<f32>,
        subtract: bool,
    ) -> Result<()> {
        let Projector { worker, geometry, fu2d, f2d, .. } = projector;
        match self {
            Self::Convolution { kernels, plan, .. } => {
                worker.serve(Stage::Convolve(plan), first, None, Some(kernels.view()), planes)
            }
            Self::Cancelled { data, samples } => {
                let data = subtract.then(|| data.view());
                worker.serve(Stage::Fu2d(fu2d), first, Some(planes.view()), data, samples.view_mut())?;
                worker.serve(Stage::Fu2dAdjoint(fu2d), first, Some(samples.view()), None, planes)
            }
            Self::Plain { data, samples, views } => {
                let ([count, _, columns], view) = (geometry.views_dim(), projector.first_view());
                worker.across(samples.view_mut(), count, Flow::Write, |_, samples| {
                    worker.serve(Stage::Fu2d(fu2d), first, Some(planes.view()), None, samples)
                })?;
                worker.serve(Stage::F2dAdjoint(f2d), view, Some(samples.view()), None, views.view_mut())?;
                if subtract {
                    let real = views.view_mut().slice_move(s![.., .., ..columns]);
                    Zip::from(real).and(data.view()).par_for_each(|value, measured| *value -= measured);
                }
                worker.serve(Stage::F2d(f2d), view, Some(views.view()), None, samples.view_mut())?;
                worker.across(samples.view_mut(), count, Flow::Read, |_, samples| {
                    worker.serve(Stage::Fu2dAdjoint(fu2d), first, Some(samples.view()), None, planes)
                })
            }
        }
    }
}
