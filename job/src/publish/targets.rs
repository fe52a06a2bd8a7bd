//! Where a job's files go.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use lamino_files::{Claims, Target, parent_folder};
use lamino_scan::Output;
use lamino_solver::Checkpoints;

use super::companions::Companions;
use super::outputs::Outputs;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::settings::Dtype;

/// Outputs that have been checked.
pub(crate) struct Targets {
    pub(super) volume: Output,
    pub(super) companions: Companions,
    pub(super) stats: Option<Target>,
    pub(super) layers: Option<Output>,
    pub(crate) warnings: Vec<String>,
}

impl Targets {
    /// The job's scan must be open, so that its files are known.
    pub(crate) fn new(job: &Job, outputs: &Outputs) -> Result<Self> {
        let mut claims = job.claims(outputs.overwrite);
        let volume = Output::new(&mut claims, &outputs.volume)?;
        if job.settings.figure.dtype != Dtype::Float32 && !volume.holds_record() {
            return Err(Error::Input(
                "--dtype uint16 needs a format that can hold its scale, which .npy cannot".into(),
            ));
        }
        if outputs.layers.is_some() && !job.settings.figure.finds_layers {
            return Err(Error::Input("the job was not asked to find layers, so it has none to write".into()));
        }
        let layers =
            outputs.layers.as_deref().map(|folder| Output::for_layers(&mut claims, folder)).transpose()?;
        let stats = outputs.stats.as_deref().map(|stats| claims.file(stats)).transpose()?;
        let companions = Companions::claim(&mut claims, volume.path(), &volume.stem())?;
        job.check_working_folders(&claims)?;
        let warnings = companions.warning.clone().into_iter().chain(claims.warning()).collect();
        Ok(Self { volume, companions, stats, layers, warnings })
    }

    pub(crate) fn volume(&self) -> &Output {
        &self.volume
    }
}

impl Job {
    /// Checks names against all that this job is known to read.
    pub(crate) fn claims(&self, overwrite: bool) -> Claims {
        Claims::new(Arc::clone(&self.inputs), overwrite)
    }

    /// Its outputs, if it has any, once they and its other folders have been checked.
    pub(crate) fn check_outputs(&self) -> Result<Option<Targets>> {
        let Some(outputs) = &self.outputs else {
            self.check_working_folders(&self.claims(false))?;
            return Ok(None);
        };
        let targets = Targets::new(self, outputs)?;
        for warning in &targets.warnings {
            self.warn(warning);
        }
        Ok(Some(targets))
    }

    pub(crate) fn check_working_folders(&self, claims: &Claims) -> Result<()> {
        if let Some(folder) = &self.settings.memoization.memo_dir {
            claims
                .check_working_folder(folder)
                .map_err(|error| Error::Input(format!("--memo-dir {error}")))?;
        }
        if let Some(folder) = &self.settings.large.checkpoint {
            claims.check_working_folder(folder)?;
            claims.check_distinct(&Checkpoints::manifest_in(folder))?;
        }
        Ok(())
    }

    pub(crate) fn warn_if_exposed(&self, claims: &Claims) {
        if let Some(warning) = claims.warning() {
            self.warn(warning);
        }
    }

    /// The usual temporary folder is often in memory, and the output's folder has room for volumes.
    pub(crate) fn scratch_folder(&self) -> PathBuf {
        match (&self.settings.large.scratch, &self.outputs) {
            (Some(scratch), _) => scratch.clone(),
            (None, Some(outputs)) => parent_folder(&outputs.volume).into(),
            (None, None) => ".".into(),
        }
    }
}

pub(crate) fn make_folder(folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder)
        .map_err(|error| Error::Input(format!("{}: cannot make the folder: {error}", folder.display())))
}
