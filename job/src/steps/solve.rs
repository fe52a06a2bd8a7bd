//! The step that reconstructs, and what it gives.

use std::time::Instant;

use lamino_compute_worker::{Error as SolverError, Worker};
use lamino_findings::TrueSurfaces;
use lamino_fourier::Shape;
use lamino_solver::{History, Hooks, Outcome, Progress, RunContext, SliceSoFar, TileDealer, Volume};
use ndarray::{Array2, Array3, Axis};

use super::open::Setup;
use super::plan::Planned;
use crate::cluster::Supervision;
use crate::error::{Error, Result};
use crate::framing::Framing;
use crate::job::Job;
use crate::layers::Layers;
use crate::observer::{CurrentVolume, Phase, Wish};
use crate::publish::Targets;
use crate::record::{CacheStatistics, OffloadStatistics, Parameters, Provenance, Record, Statistics, sides};
use crate::report::ReportSlices;
use crate::settings::{Method, Unit};
use crate::views::ScanViews;

/// A volume, and the record of how it was made. Among ranks, each holds a part of the volume.
pub struct Reconstruction {
    pub(crate) job: Job,
    pub(crate) worker: Worker,
    pub(crate) volume: Volume,
    /// Those of the plate as it lies in the volume.
    pub(crate) surfaces: Option<TrueSurfaces>,
    pub(crate) layers: Option<Layers>,
    pub(crate) record: Record,
    pub(crate) acquisition: lamino_scan::Acquisition,
    pub(crate) targets: Option<Targets>,
    /// Why the last checkpoint could not be written, if it could not.
    pub(crate) checkpoint_failure: Option<String>,
    _supervision: Option<Supervision>,
}

impl Planned {
    /// Reconstructs.
    pub fn solve(mut self) -> Result<Reconstruction> {
        let started = Instant::now();
        let Outcome { volume, history, .. } = self.run_solver()?;
        self.judge(&volume, &history)?;
        let volume = self.in_its_unit(volume);
        let Setup { job, worker, .. } = &self.setup;
        let unbent = self.plan.unbent(&volume).filter(|_| job.settings.figure.finds_layers);
        let layers = unbent.map(|unbent| Layers::find(job, worker, unbent)).transpose()?;
        let mut record = self.record(&history, started)?;
        record.parameters.layers = layers.as_ref().map(Layers::heights);
        let Setup { job, worker, targets, supervision, .. } = self.setup;
        let checkpoint_failure = history.checkpoint_failure;
        Ok(Reconstruction {
            job,
            worker,
            volume: self.plan.to_output(volume),
            surfaces: self.plan.surfaces(),
            layers,
            record,
            acquisition: self.scan.selection().acquisition().clone(),
            targets,
            checkpoint_failure,
            _supervision: supervision,
        })
    }

    fn in_its_unit(&self, volume: Volume) -> Volume {
        const MICROMETRES_IN_CM: f64 = 1e4;
        match (self.setup.job.settings.figure.unit, self.scan.selection().voxel_size()) {
            (Unit::PerCm, Some(size)) => volume.times((MICROMETRES_IN_CM / size) as f32),
            _ => volume,
        }
    }

    fn run_solver(&mut self) -> Result<Outcome> {
        let Setup { job, worker, supervision, .. } = &self.setup;
        let request = &self.resources.checkpoint_request;
        let keeps_checkpoints = self.resources.checkpoints.is_some();
        let plan = &self.plan;
        let inspect = &mut |progress: &Progress, slice: &SliceSoFar| {
            let read = &|z| Ok(slice(z)?);
            job.observer.inspect(progress, &CurrentVolume { shape: plan.result.shape(), read })
        };
        let tell_placement = || worker.take_notes().into_iter().for_each(|note| job.note(note));
        let hooks = Hooks {
            inspect: if job.cluster.ranks() == 1 { Some(inspect) } else { None },
            observe: &mut |progress| {
                if let Some(supervision) = supervision {
                    supervision.update(progress);
                }
                tell_placement();
                job.observer.progress(progress);
            },
            should_cancel: &|| {
                let wish = job.observer.wish();
                match wish {
                    Wish::Continue => {}
                    Wish::Checkpoint => request.save(),
                    Wish::Cancel => request.stop(),
                }
                wish == Wish::Cancel && !keeps_checkpoints
            },
        };
        let mut views = ScanViews::new(job, &mut self.scan);
        let checkpoints = self.resources.checkpoints.as_mut();
        let dealer = supervision.as_ref().map(|supervision| supervision as &dyn TileDealer);
        let scratch = job.scratch_folder();
        let context =
            RunContext { hooks, checkpoints, dealer, memory: Some((&self.resources.memory, &scratch)) };
        job.in_phase(Phase::Solving, || {
            let outcome = plan.solve(worker, &mut views, context);
            tell_placement();
            match outcome {
                // All ranks stop together. After any other failure they are out of step.
                Err(
                    stop @ (SolverError::Stopped(_) | SolverError::StoppedAtTile(_) | SolverError::Cancelled),
                ) => job.cluster.agree(Err(stop.into())),
                outcome => Ok(outcome?),
            }
        })
    }

    /// Compares a finished volume of total variation with some of the views.
    fn judge(&mut self, volume: &Volume, history: &History) -> Result<()> {
        let Setup { job, worker, .. } = &mut self.setup;
        if history.converged {
            let mut views = ScanViews::new(job, &mut self.scan);
            let fit = job.on_every_rank(|| {
                Ok(lamino_estimate::fit_of_volume(worker, &self.plan, volume, &mut views)?)
            })?;
            job.check_volume(fit, &self.plan);
        }
        Ok(())
    }

    fn record(&mut self, history: &History, started: Instant) -> Result<Record> {
        let Setup { job, worker, input_name, .. } = &self.setup;
        let cache = self.resources.memo.take().map(|memo| CacheStatistics::new(&memo.finish()));
        job.warn_of_repairs(&mut self.scan)?;
        job.warn_if_inputs_changed();
        let reuse = job.finish_reuse();
        let memo_warnings = job.cluster.gather_notes(job.memo.warnings())?;
        job.warnings().extend(memo_warnings);
        warn_about_solver(job, history);

        let resources = &self.resources;
        let mut statistics = Statistics::gather(job, worker, history, &resources.memory)?;
        statistics.memo.cache = cache;
        statistics.memo.reuse = reuse;
        statistics.offload = resources.offload.as_ref().map(|offload| {
            OffloadStatistics::new(job, offload, &resources.memory, resources.unlimited_bytes)
        });
        statistics.seconds.solve = started.elapsed().as_secs_f64();
        statistics.seconds.total = job.started.elapsed().as_secs_f64();
        let provenance = Provenance::new(job, input_name, self.pose, self.plan.output.shape());
        let mut parameters = Parameters::new(job, provenance, &self.scan, &self.plan, history);
        parameters.started_from = job.scans_of_starts()?;
        let mut diagnosis = job.diagnosis.with_figures(&job.findings);
        diagnosis.mosaic = job.mosaic.as_ref().map(|mosaic| mosaic.layout.clone());
        Ok(Record { parameters, statistics, diagnosis, findings: job.findings.clone() })
    }
}

fn warn_about_solver(job: &Job, history: &History) {
    let solving = &job.settings.solving;
    if history.stopped {
        job.warn("the run was stopped early, so the volume is unfinished");
    } else if solving.method == Method::Tv && solving.iterations.is_none() && !history.converged {
        job.warn(format!(
            "not converged after {} iterations; --iterations runs more",
            history.objective.len()
        ));
    }
    if history.drift.contains(&f64::INFINITY) {
        job.warn("memoization left the volume worse than none, so the solver started again; raise --tau");
    }
    // It is an error once the volume is safe, and only the record holds it until then.
    job.warnings().extend(history.checkpoint_failure.clone());
    if let Some(factor) = history.alpha_excess {
        job.warn(format!(
            "α starts high and is eased down, and after {} iteration(s) it was still {factor:.2} times its value; \
             run more iterations",
            history.objective.len()
        ));
    }
}

impl Reconstruction {
    /// The size of the volume.
    pub fn shape(&self) -> Shape {
        self.volume.shape()
    }

    /// The parameters, the statistics and the warnings.
    pub fn record(&self) -> &Record {
        &self.record
    }

    /// Slice `z` in the record's unit, indexed (y, x). Every rank must ask, and only rank 0's is not empty.
    pub fn slice(&self, z: usize) -> Result<Array2<f32>> {
        let shape = self.shape();
        if z >= shape.z {
            return Err(Error::Input(format!("there is no slice {z}; the volume has {}", shape.z)));
        }
        let block = self.volume.gather(&self.worker, [z..z + 1, 0..shape.y, 0..shape.x])?;
        Ok(block.map(|block| block.remove_axis(Axis(0))).unwrap_or_default())
    }

    /// Every rank must ask.
    pub(crate) fn framing(&self) -> Result<Framing> {
        let sample = self.record.findings.sample.as_ref().filter(|_| !self.record.parameters.flatten);
        let bulk = sample.and_then(|sample| sample.bulk.clone()?.slices);
        Ok(Framing::new(&self.volume, &self.worker, self.surfaces.as_ref(), bulk)?)
    }

    pub(crate) fn report_slices(&self, framing: &Framing) -> ReportSlices {
        ReportSlices::new(self.volume.geometry(), framing, self.surfaces.clone())
    }

    /// The whole volume, indexed (z, y, x). Every rank must ask, and only rank 0's is not empty.
    pub fn to_array(&self) -> Result<Array3<f32>> {
        Ok(self.volume.gather(&self.worker, sides(self.shape()).map(|side| 0..side))?.unwrap_or_default())
    }
}
