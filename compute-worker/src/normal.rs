//! The normal operator `L*L` of one scan.

use lamino_fourier::Geometry;
use rayon::prelude::*;

use crate::block::dot;
use crate::cosine_filter::CosineFilter;
use crate::passes::{Descent, Goal, Product, Usage};
use crate::pipeline::{Chunked, Pipeline, PipelineState};
use crate::projector::{Projector, Views};
use crate::store::SlabAccess;
use crate::variable::{Variable, sweep};
use crate::worker::Worker;
use crate::{Error, Result};

const FORGOTTEN: &str = "no gradient is asked for once the data is forgotten";

/// What a pipeline keeps of a scan.
pub struct Measured<'a> {
    /// This rank's part of `|d|²`.
    energy: f64,
    form: DataForm<'a>,
}

enum DataForm<'a> {
    /// For a pipeline that subtracts the data on the way.
    InPipeline(Box<PipelineState<'a>>),
    BackProjected(Variable<'a>),
}

impl<'a> Measured<'a> {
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
                (energy, DataForm::InPipeline(Box::new(PipelineState::Plain { data, samples, views })))
            }
            Pipeline::Cancelled => {
                let data = projector.measure(scan, 0, 1)?;
                let samples = worker.allocate("samples", geometry.samples_dim(), 1)?;
                let energy = dot(data.values(), data.values());
                (energy, DataForm::InPipeline(Box::new(PipelineState::Cancelled { data, samples })))
            }
            Pipeline::Convolution => {
                let back_projection = worker.variable("back-projection", geometry.volume_dim())?;
                let energy = projector.back_project_into(scan, &back_projection)?;
                (energy, DataForm::BackProjected(back_projection))
            }
        };
        Ok(Self { energy, form })
    }
}

/// The least-squares term `½ |L u - d|²` of one scan, on this rank's slab.
pub struct Normal<'a> {
    worker: &'a Worker,
    product: Box<dyn Product + 'a>,
    /// `L* d`, for `convolution`. The other pipelines subtract the data on the way.
    back_projection: Option<Variable<'a>>,
    convolves: bool,
    /// This rank's part of `|d|²`.
    data_energy: f64,
}

impl<'a> Normal<'a> {
    pub fn new(
        worker: &'a Worker,
        geometry: &Geometry,
        pipeline: Pipeline,
        scan: &mut dyn Views,
    ) -> Result<Self> {
        Self::of_measured(worker, geometry, Measured::new(worker, geometry, pipeline, scan)?)
    }

    /// Prepares the pipeline on the worker that has read the scan, or on its [`Worker::for_exact_model`].
    pub fn of_measured(worker: &'a Worker, geometry: &Geometry, measured: Measured<'a>) -> Result<Self> {
        let (product, back_projection): (Box<dyn Product>, _) = match measured.form {
            DataForm::InPipeline(state) => (Box::new(Chunked::new(worker, geometry, *state)), None),
            DataForm::BackProjected(volume) => {
                let volume = volume.moved_to(worker.store(), "back-projection")?;
                // The product takes no differences, so any weight on them will do.
                (worker.passes(geometry.shape(), 1.0, None).product(geometry)?, Some(volume))
            }
        };
        let convolves = back_projection.is_some();
        Ok(Self { worker, product, back_projection, convolves, data_energy: measured.energy })
    }

    pub fn usage(&self) -> Usage {
        self.product.usage()
    }

    /// `out = L*L volume`.
    pub fn apply(&mut self, volume: &Variable, out: &Variable) -> Result<()> {
        self.product.apply(volume, Goal::Product, out).map(drop)
    }

    /// [`Self::apply`], as nearly as the worker's memo gives it.
    pub fn estimate(&mut self, volume: &Variable, out: &Variable) -> Result<()> {
        self.product.apply(volume, Goal::Estimate, out).map(drop)
    }

    /// `out = L* (L volume - d)`. Returns `½ |L volume - d|²`. It must not follow [`Self::forget_data`].
    pub fn gradient(&mut self, volume: &Variable, out: &Variable) -> Result<f64> {
        let mut residual = self.product.apply(volume, Goal::Gradient, out)?;
        if self.convolves {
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
        if !self.convolves {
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
    pub fn pack_kernels(&mut self) -> Result<()> {
        self.product.pack_kernels()
    }

    /// Fuses `L*L` with a filter. Differences along z have this weight.
    pub fn into_descent(self, filter: CosineFilter, z_weight: f64) -> Result<Box<dyn Descent + 'a>> {
        self.product.into_descent(filter, z_weight as f32)
    }

    fn half_total(&self, part: f64) -> Result<f64> {
        Ok(0.5 * self.worker.rank.total([part])?[0])
    }
}
