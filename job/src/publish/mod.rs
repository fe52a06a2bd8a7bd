//! The step that writes a job's files. The volume comes first, so that no other failure can lose it.

mod preview;
mod targets;

use std::path::{Path, PathBuf};
use std::time::Instant;

use lamino_scan::{Frames, Staged};

use crate::error::{Error, Result};
use crate::record::{sides, to_json};
use crate::report::{self, ReportSlices};
use crate::steps::Reconstruction;
pub use targets::Outputs;
pub(crate) use targets::{Targets, check_distinct, check_space, make_folder};

/// The files that were written.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Published {
    /// The volume.
    pub volume: PathBuf,
    /// Three slices through the sample, as a PNG.
    pub preview: PathBuf,
    /// The report, as HTML.
    pub report: PathBuf,
}

impl Reconstruction {
    /// Writes the outputs that the job was given. Only rank 0 writes, and only it gets their names.
    ///
    /// If anything but the volume cannot be written, the error says so and the volume is in its place.
    pub fn publish(&mut self) -> Result<Option<Published>> {
        let Some(outputs) = self.job.outputs.clone() else {
            return Err(Error::Input("the job was given no outputs; name them in save".into()));
        };
        match self.targets.take() {
            // They were checked when the job was opened, and a name taken since must not cost the volume.
            Some(targets) => self.write(Some(targets)),
            None if self.job.is_rank_zero() => self.write(Some(Targets::new(&self.job, &outputs)?)),
            None => self.write(None),
        }
    }

    /// [`Self::publish`] to other outputs.
    pub fn save(&mut self, outputs: &Outputs) -> Result<Option<Published>> {
        let targets = self.job.on_rank_zero(|| {
            let targets = Targets::new(&self.job, outputs)?;
            targets.check_space(&self.job, self.shape())?;
            Ok(targets)
        })?;
        self.write(targets)
    }

    /// The report, as one HTML page. Every rank must ask, and only rank 0 gets it.
    pub fn report(&self) -> Result<Option<String>> {
        let cuts = preview::cuts(&self.volume, &self.worker)?;
        let mut slices = ReportSlices::new(sides(self.shape()), cuts);
        for z in 0..self.shape().z {
            let slice = self.slice(z)?;
            if self.job.is_rank_zero() {
                slices.add(z, slice.view());
            }
        }
        Ok(self.job.is_rank_zero().then(|| report::page(&self.record, &slices)))
    }

    fn write(&mut self, targets: Option<Targets>) -> Result<Option<Published>> {
        let started = Instant::now();
        let cuts = preview::cuts(&self.volume, &self.worker)?;
        let preview = preview::draw(&self.volume, &self.worker, cuts)?.unwrap_or_default();
        let mut slices = ReportSlices::new(sides(self.shape()), cuts);
        let mut sent = 0;
        let written = targets.as_ref().map(|targets| self.write_volume(targets, &mut slices, &mut sent));
        // The other ranks hand over every slice, whatever becomes of the file.
        if self.job.cluster.ranks() > 1 {
            for z in sent..self.shape().z {
                self.slice(z)?;
            }
        }
        self.record.statistics.seconds.write = started.elapsed().as_secs_f64();
        self.record.statistics.seconds.total = self.job.started.elapsed().as_secs_f64();

        let mut failures = Vec::from_iter(self.checkpoint_failure.take());
        let outcome = targets.zip(written).map(|(targets, written)| {
            if let Err(error) = written {
                failures.insert(0, error.message().into());
                return Err(error.with_message(failures.join("; and ")));
            }
            failures.extend(self.write_companions(&targets, &preview, &slices));
            let volume = targets.volume.path().to_owned();
            if !failures.is_empty() {
                let failures = failures.join("; and ");
                return Err(Error::Running(format!(
                    "the volume is safe in {}, but {failures}",
                    volume.display()
                )));
            }
            Ok(Published { volume, preview: targets.preview, report: targets.report })
        });
        self.job.cluster.agree(outcome.transpose())
    }

    /// The volume comes to rank 0 a slice at a time, so no rank ever holds all of it.
    fn write_volume(&self, targets: &Targets, slices: &mut ReportSlices, sent: &mut usize) -> Result<()> {
        let frames = Frames::new(sides(self.shape()), |z| {
            if self.job.observer.is_cancelled() {
                return Err(std::io::Error::other(Error::cancelled()));
            }
            let slice = self.slice(z).map_err(std::io::Error::other)?;
            *sent = z + 1;
            slices.add(z, slice.view());
            Ok(slice)
        });
        let parameters = &self.record.parameters;
        let frames =
            frames.with_voxel_size(parameters.voxel_size_um).with_acquisition(self.acquisition.clone());
        Ok(targets.volume.write_volume(frames, &to_json(parameters))?.commit()?)
    }

    /// Tries each file, and returns what went wrong.
    fn write_companions(&self, targets: &Targets, preview: &[u8], slices: &ReportSlices) -> Vec<String> {
        let write =
            |path: &Path, overwrite: bool, bytes: &[u8]| Staged::bytes(path, overwrite, bytes)?.commit();
        let mut outcomes = Vec::new();
        if let Some(stats) = &targets.stats {
            outcomes.push(write(
                stats,
                targets.overwrite,
                format!("{:#}\n", self.record.to_json()).as_bytes(),
            ));
        }
        outcomes.push(write(&targets.preview, true, preview));
        outcomes.push(write(&targets.report, true, report::page(&self.record, slices).as_bytes()));
        outcomes.into_iter().filter_map(|outcome| Some(outcome.err()?.to_string())).collect()
    }
}
