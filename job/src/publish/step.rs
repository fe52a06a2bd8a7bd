//! The step that writes a job's files. The volume comes first, so that no other failure can lose it.

use std::path::{Path, PathBuf};
use std::time::Instant;

use lamino_files::Target;

use super::companions::Companions;
use super::outputs::Outputs;
use super::preview;
use super::targets::Targets;
use super::volume::VolumeFate;
use crate::error::{Error, Result};
use crate::picture::Legend;
use crate::record::sides;
use crate::report::{self, ReportSlices};
use crate::room::DiskNeeds;
use crate::steps::Reconstruction;

#[derive(Clone, Debug)]
pub struct Published {
    pub volume: PathBuf,
    /// Three slices through the sample, as a PNG.
    pub preview: PathBuf,
    pub report: PathBuf,
}

/// What the picture and the report show of the volume.
struct Pictures {
    preview: Vec<u8>,
    slices: ReportSlices,
}

impl Reconstruction {
    /// Writes the outputs that the job was given. Only rank 0 writes, and only it gets their names.
    ///
    /// If anything but the volume cannot be written, the error says so and the volume is in its place.
    /// If the volume cannot, it is kept in a new folder on any disk that takes it, and the error names it.
    pub fn publish(&mut self) -> Result<Option<Published>> {
        let Some(outputs) = self.job.outputs.clone() else {
            return Err(Error::Input("the job was given no outputs; name them in save".into()));
        };
        let targets = match self.targets.take() {
            // They were checked when the job was opened, and a name taken since must not cost the volume.
            Some(targets) => Some(targets),
            None => self.job.is_rank_zero().then(|| Targets::new(&self.job, &outputs)).transpose()?,
        };
        let spare_folders = targets.as_ref().map(|targets| self.job.spare_folders(&targets.volume));
        self.write(targets, spare_folders.unwrap_or_default())
    }

    /// [`Self::publish`] to other outputs. After a failure the caller can try others, so no other disk is tried.
    pub fn save(&mut self, outputs: &Outputs) -> Result<Option<Published>> {
        let targets = self.job.on_rank_zero(|| {
            let targets = Targets::new(&self.job, outputs)?;
            let mut needs = DiskNeeds::default();
            needs.add_volume(&targets.volume, sides(self.shape()), self.job.settings.figure.dtype);
            needs.check(|warning| self.job.warn(warning))?;
            for warning in &targets.warnings {
                self.job.warn(warning);
            }
            Ok(targets)
        })?;
        self.write(targets, Vec::new())
    }

    /// The report, as one HTML page. Every rank must ask, and only rank 0 gets it.
    pub fn report(&self) -> Result<Option<String>> {
        let framing = self.framing()?;
        let mut slices = self.report_slices(&framing);
        for z in framing.side_view.clone() {
            let slice = self.slice(z)?;
            if self.job.is_rank_zero() {
                slices.add(z, slice.view());
            }
        }
        self.show_and_write_layers(None, &framing, &mut slices)??;
        Ok(self.job.is_rank_zero().then(|| report::page(&self.record, &slices, None)))
    }

    fn write(&mut self, targets: Option<Targets>, spare_folders: Vec<PathBuf>) -> Result<Option<Published>> {
        let started = Instant::now();
        let framing = self.framing()?;
        let legend = Legend::of(&self.record.parameters, framing.grey_range);
        let preview = preview::draw(&self.volume, &self.worker, &framing, &legend)?.unwrap_or_default();
        self.settle_quantisation()?;
        let output = targets.as_ref().map(|targets| &targets.volume);
        let (fate, mut slices) = self.write_volume(output, spare_folders, &framing)?;
        let layers = targets.as_ref().and_then(|targets| targets.layers.as_ref());
        let layers_failure = self.show_and_write_layers(layers, &framing, &mut slices)?.err();
        self.record.statistics.seconds.write = started.elapsed().as_secs_f64();
        self.record.statistics.seconds.total = self.job.started.elapsed().as_secs_f64();

        let failures =
            self.checkpoint_failure.take().into_iter().chain(layers_failure.map(|error| error.to_string()));
        let failures = failures.collect();
        let pictures = Pictures { preview, slices };
        let outcome =
            targets.zip(fate).map(|(targets, fate)| self.conclude(targets, fate, &pictures, failures));
        self.job.cluster.agree(outcome.transpose())
    }

    /// Writes what goes with the volume, wherever that is, and tells of all that went wrong.
    fn conclude(
        &self,
        targets: Targets,
        fate: VolumeFate,
        pictures: &Pictures,
        mut failures: Vec<String>,
    ) -> Result<Published> {
        let (volume, companions) = match fate {
            VolumeFate::InPlace => (targets.volume.path().to_owned(), Ok(targets.companions)),
            VolumeFate::KeptAside { path, failure } => {
                failures.insert(0, failure);
                let companions =
                    Companions::claim(&mut self.job.claims(false), &path, &path.with_extension(""));
                (path, companions)
            }
            VolumeFate::Unwritten(error) => {
                failures.insert(0, error.message().into());
                return Err(error.with_message(failures.join("; and ")));
            }
        };
        failures.extend(targets.stats.and_then(|stats| self.write_statistics(&stats)));
        if let Ok(companions) = &companions {
            failures.extend(self.write_companions(companions, &volume, pictures));
        }
        if !failures.is_empty() {
            let failures = failures.join("; and ");
            return Err(Error::Running(format!(
                "the volume is safe in {}, but {failures}",
                volume.display()
            )));
        }
        let Companions { preview, report, .. } = companions?;
        Ok(Published { volume, preview: preview.path().into(), report: report.path().into() })
    }

    fn write_statistics(&self, target: &Target) -> Option<String> {
        failure_to_write(target, format!("{:#}\n", self.record.to_json()).as_bytes())
    }

    fn write_companions(&self, companions: &Companions, volume: &Path, pictures: &Pictures) -> Vec<String> {
        let page = report::page(&self.record, &pictures.slices, Some(volume));
        let files = [(&companions.preview, &pictures.preview[..]), (&companions.report, page.as_bytes())];
        files.into_iter().filter_map(|(target, bytes)| failure_to_write(target, bytes)).collect()
    }
}

fn failure_to_write(target: &Target, bytes: &[u8]) -> Option<String> {
    target.write_bytes(bytes).err().map(|error| error.to_string())
}
