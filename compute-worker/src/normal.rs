//! The normal operator `L*L` of one scan.

use std::time::{Duration, Instant};

use lamino_fourier::{Convolution, Dim, Fu1d, Geometry};
use ndarray::{ArrayView3, ArrayViewMut3, s};
use rayon::prelude::*;

use crate::block::dot;
use crate::device::Stage;
use crate::memo::{Counts, Grain, Memo};
use crate::pipeline::{Application, Pipeline, PipelineState};
use crate::projector::{Projector, Views};
use crate::store::SlabAccess;
use crate::variable::{Variable, sweep};
use crate::worker::{Flow, Worker};
use crate::{Error, Result, kernels};

const FORGOTTEN: &str = "no gradient is asked for once the data is forgotten";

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

/// What a pipeline keeps of a scan.
pub struct Measured<'a> {
    /// This rank's part of `|d|²`.
    energy: f64,
    form: DataForm<'a>,
}

enum DataForm<'a> {
    /// For a pipeline that subtracts the data on the way.
    InPipeline(PipelineState<'a>),
    BackProjected(Variable<'a>),
}

impl<'a> Measured<'a> {
    /// Reads the scan.
    pub fn new(
        worker: &'a Worker,
        geometry: &Geometry,
        pipeline: Pipeline,
        scan: &mut dyn Views,
    ) -> Result<Self> {
        let projector = Projector::new(worker, geometry);
        let [views, rows, columns] = geometry.views_dim();
        let (energy, form) = match pipeline {
            Pipeline::Plain => {
                let mut data = worker.allocate("data", geometry.views_dim(), 0)?;
                scan.read(worker.share(views), data.view_mut()).map_err(Error::Scan)?;
                let samples = worker.allocate("samples", geometry.samples_dim(), 0)?;
                let views = worker.allocate("views", [views, rows, 2 * columns], 0)?;
                let energy = dot(data.values(), data.values());
                (energy, DataForm::InPipeline(PipelineState::Plain { data, samples, views }))
            }
            Pipeline::Cancelled => {
                let data = projector.measure(scan, 0, 1)?;
                let samples = worker.allocate("samples", geometry.samples_dim(), 1)?;
                let energy = dot(data.values(), data.values());
                (energy, DataForm::InPipeline(PipelineState::Cancelled { data, samples }))
            }
            Pipeline::Convolution => {
                let back_projection = worker.variable("back-projection", geometry.volume_dim())?;
                let energy = projector.back_project_into(scan, &back_projection)?;
                (energy, DataForm::BackProjected(back_projection))
            }
        };
        Ok(Self { energy, form })
    }

    /// That of `convolution`, for a scan of zeros.
    pub(crate) fn blank(worker: &'a Worker, geometry: &Geometry) -> Result<Self> {
        let zeros = worker.variable("back-projection", geometry.volume_dim())?;
        Ok(Self { energy: 0.0, form: DataForm::BackProjected(zeros) })
    }
}

/// The least-squares term `½ |L u - d|²` of one scan, on this rank's slab.
pub struct Normal<'a> {
    projector: Projector<'a>,
    along_z: Fu1d,
    /// Absent where the device keeps the variables, and with them all that the operator needs.
    state: Option<PipelineState<'a>>,
    /// `L* d`, for `convolution`.
    back_projection: Option<Variable<'a>>,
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
        Self::of_measured(worker, geometry, Measured::new(worker, geometry, pipeline, scan)?)
    }

    /// Prepares the pipeline on the worker that has read the scan, or on its [`Worker::for_exact_model`].
    #[doc(hidden)]
    pub fn of_measured(worker: &'a Worker, geometry: &Geometry, measured: Measured<'a>) -> Result<Self> {
        let mut normal = Self {
            projector: Projector::new(worker, geometry),
            along_z: Fu1d::new(geometry),
            state: None,
            back_projection: None,
            data_energy: measured.energy,
            usage: Usage::default(),
        };
        match measured.form {
            DataForm::InPipeline(state) => normal.state = Some(state),
            DataForm::BackProjected(volume) => normal.prepare_convolution(volume)?,
        }
        Ok(normal)
    }

    fn prepare_convolution(&mut self, back_projection: Variable<'a>) -> Result<()> {
        let Projector { worker, geometry, .. } = &self.projector;
        let plan = Convolution::new(geometry);
        self.along_z = plan.along_z();
        if worker.resident().is_some() {
            let on_device = worker.variable("back-projection", geometry.volume_dim())?;
            return self.back_projection.insert(on_device).copy_from(&back_projection);
        }
        // A thin volume needs fewer planes from here on.
        if plan.is_thin() {
            worker.release();
        }
        let (kernels, fetched) = kernels::obtain(&self.projector, &plan)?;
        worker.cpu().release();
        self.usage.kernels_fetched = fetched;
        self.state = Some(PipelineState::Convolution { kernels, plan });
        self.back_projection = Some(back_projection);
        Ok(())
    }

    /// Whether it takes the data from `L* d`, and not on the way.
    fn convolves(&self) -> bool {
        matches!(self.state, None | Some(PipelineState::Convolution { .. }))
    }

    /// The work done so far.
    pub fn usage(&self) -> Usage {
        self.usage
    }

    /// `out = L*L volume`.
    pub fn apply(&mut self, volume: &Variable, out: &Variable) -> Result<()> {
        self.run(volume, None, false, out).map(drop)
    }

    /// [`Self::apply`], as nearly as the worker's memo gives it.
    pub fn estimate(&mut self, volume: &Variable, out: &Variable) -> Result<()> {
        self.run(volume, self.projector.worker.memo(), false, out).map(drop)
    }

    /// `out = L* (L volume - d)`. Returns `½ |L volume - d|²`. It must not follow [`Self::forget_data`].
    pub fn gradient(&mut self, volume: &Variable, out: &Variable) -> Result<f64> {
        let mut residual = self.run(volume, None, true, out)?;
        if self.convolves() {
            let measured = self.back_projection.as_ref().expect(FORGOTTEN);
            let mut terms = Vec::new();
            let parts =
                [out.to(SlabAccess::Update), volume.to(SlabAccess::Read), measured.to(SlabAccess::Read)];
            sweep("subtract", parts, |rows, [out, volume, measured]| {
                let row = out.values.len() / rows.len();
                let inputs = volume.values.par_chunks(row).zip(measured.values.par_chunks(row));
                terms.par_extend(out.values.par_chunks_mut(row).zip(inputs).map(
                    |(out, (volume, measured))| {
                        let term = dot(volume, out) - 2.0 * dot(volume, measured);
                        out.iter_mut().zip(measured).for_each(|(out, measured)| *out -= measured);
                        term
                    },
                ));
                Ok(())
            })?;
            residual = terms.iter().sum::<f64>() + self.data_energy;
        }
        self.half_total(residual)
    }

    /// [`Self::gradient`] of a volume that is all zeros, which `convolution` knows without any transform.
    pub fn gradient_at_zero(&mut self, zeros: &Variable, out: &Variable) -> Result<f64> {
        if !self.convolves() {
            return self.gradient(zeros, out);
        }
        out.assign_scaled(-1.0, self.back_projection.as_ref().expect(FORGOTTEN).to(SlabAccess::Read))?;
        self.half_total(self.data_energy)
    }

    /// Frees the volume that `convolution` keeps only for gradients.
    pub fn forget_data(&mut self) {
        self.back_projection = None;
    }

    /// Keeps the kernels of `convolution` in 16 bits from now on, if the device takes them so.
    #[doc(hidden)]
    pub fn pack_kernels(&mut self) -> Result<()> {
        let worker = self.projector.worker;
        if let Some(PipelineState::Convolution { kernels, plan }) = &mut self.state
            && worker.device().takes_packed_kernels()
        {
            *kernels = kernels::packed(worker, plan, kernels)?;
        }
        Ok(())
    }

    /// Extents of the planes between Fu1D and its adjoint, on all ranks together.
    #[doc(hidden)]
    pub fn planes_dim(&self) -> Dim {
        let [rows, _, width] = self.projector.geometry.planes_dim();
        [rows, self.along_z.planes(), width]
    }

    /// All of [`Self::apply`] but the last transform, which [`Self::finish_product`] makes of these planes.
    #[doc(hidden)]
    pub fn start_product(&mut self, volume: &Variable, planes: ArrayViewMut3<f32>) -> Result<()> {
        self.start(volume, None, false, planes).map(drop)
    }

    /// Gives this rank's rows of `L*L volume` from `first` on, from the same rows of the planes.
    #[doc(hidden)]
    pub fn finish_product(
        &mut self,
        first: usize,
        planes: ArrayView3<f32>,
        out: ArrayViewMut3<f32>,
    ) -> Result<()> {
        self.finish(None, first, planes, out)
    }

    fn half_total(&self, part: f64) -> Result<f64> {
        let mut total = [part];
        self.projector.worker.communicator().sum(&mut total)?;
        Ok(0.5 * total[0])
    }

    fn run(
        &mut self,
        volume: &Variable,
        memo: Option<&dyn Memo>,
        subtract: bool,
        out: &Variable,
    ) -> Result<f64> {
        let worker = self.projector.worker;
        if let Some(resident) = worker.resident() {
            let started = Instant::now();
            resident.multiply(worker, volume, out)?;
            self.usage.applications += 1;
            self.usage.chunks.computed += worker.share(self.along_z.planes()).len() as u64;
            self.usage.time += started.elapsed();
            return Ok(0.0);
        }
        worker.with_intermediate(self.planes_dim(), |mut planes| {
            let residual = self.start(volume, memo, subtract, planes.view_mut())?;
            sweep("Fu1D*", [out.to(SlabAccess::Write)], |rows, [mut slab]| {
                self.finish(memo, rows.start, planes.slice(s![rows, .., ..]), slab.view_mut())
            })?;
            Ok(residual)
        })
    }

    /// Returns this rank's part of `|L volume - d|²`, if the pipeline has subtracted the data.
    fn start(
        &mut self,
        volume: &Variable,
        memo: Option<&dyn Memo>,
        subtract: bool,
        mut planes: ArrayViewMut3<f32>,
    ) -> Result<f64> {
        let started = Instant::now();
        let projector = &self.projector;
        let mut application = application(projector, memo, subtract);
        let stage = Stage::Fu1d(&self.along_z);
        sweep("Fu1D", [volume.to(SlabAccess::Read)], |rows, [slab]| {
            let first = projector.first_y() + rows.start;
            let mut planes = planes.slice_mut(s![rows, .., ..]);
            application.stage(stage, stage.chunks(first, Some(&slab.view()), None, &mut planes))
        })?;
        projector.worker.across(planes, projector.geometry.shape().y, Flow::Update, |first, planes| {
            application.planes(self.state.as_mut().expect("the host keeps the variables"), first, planes)
        })?;
        self.usage.applications += 1;
        self.usage.chunks += application.counts;
        self.usage.time += started.elapsed();
        Ok(application.residual)
    }

    fn finish(
        &mut self,
        memo: Option<&dyn Memo>,
        first: usize,
        planes: ArrayView3<f32>,
        mut out: ArrayViewMut3<f32>,
    ) -> Result<()> {
        let started = Instant::now();
        let mut application = application(&self.projector, memo, false);
        let stage = Stage::Fu1dAdjoint(&self.along_z);
        let first = self.projector.first_y() + first;
        application.stage(stage, stage.chunks(first, Some(&planes), None, &mut out))?;
        self.usage.chunks += application.counts;
        self.usage.time += started.elapsed();
        Ok(())
    }
}

fn application<'a>(
    projector: &'a Projector<'a>,
    memo: Option<&'a dyn Memo>,
    subtract: bool,
) -> Application<'a> {
    let grain = projector.worker.memo().map_or(Grain::Planes, Memo::grain);
    Application { projector, memo, grain, subtract, counts: Counts::default(), residual: 0.0 }
}
