//! A job's settings and surroundings, which every step shares.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use lamino_estimate::Resolution;
use lamino_files::Inputs;
use lamino_findings::{Alignment, Findings, MosaicFindings};
use lamino_scan::{Distortion, Preparation};
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

use crate::cluster::Cluster;
use crate::device_copy::DeviceCopy;
use crate::error::{Error, Result};
use crate::memo::{MemoLinks, Series};
use crate::migrate::outline::Earlier;
use crate::observer::{Observer, Phase, Silent};
use crate::publish::Outputs;
use crate::record::Diagnosis;
use crate::settings::Settings;

/// Settings that have been checked. Nothing has been read yet.
pub struct Job {
    pub(crate) settings: Settings,
    pub(crate) observer: Arc<dyn Observer>,
    pub(crate) cluster: Cluster,
    pub(crate) outputs: Option<Outputs>,
    pub(crate) command: Vec<String>,
    /// The files that are read, which no output may replace.
    pub(crate) inputs: Arc<Inputs>,
    pub(crate) started: Instant,
    pub(crate) diagnosis: Diagnosis,
    /// What is known of its scan so far, whether given back or found.
    pub(crate) findings: Findings,
    /// The axis and the tilt that the views prefer, if they were searched.
    pub(crate) preferred: Option<Alignment>,
    /// The most memory that a correction took which the scan was found to need.
    pub(crate) remedy_bytes: f64,
    /// The memory that raw views may be held in, and what they did take.
    pub(crate) room_for_views: f64,
    pub(crate) bytes_of_views: f64,
    pub(crate) resolution: Option<Resolution>,
    pub(crate) mosaic: Option<MosaicFindings>,
    /// What the file of `--distortion` holds, once the scan is open.
    pub(crate) distortion: Option<Distortion>,
    /// The checkpoint to go on from, until the plan takes it.
    pub(crate) earlier: Option<Earlier>,
    /// The memory that the command holds beside this job.
    pub(crate) held_bytes: f64,
    /// Whether it only plans, and so is not held to its memory limit.
    pub(crate) is_dry_run: bool,
    /// The views that this rank has screened, and how long that took.
    pub(crate) screened: (usize, Duration),
    pub(crate) checking_time: Duration,
    pub(crate) memo: MemoLinks,
    pub(crate) series: Option<Series>,
    device_copy: Mutex<DeviceCopy>,
    warnings: Mutex<Vec<String>>,
}

impl Job {
    /// Checks the settings.
    pub fn new(mut settings: Settings) -> Result<Self> {
        settings.check()?;
        settings.settle_lengths(None);
        settings.set_camera_upright();
        settings.leave_unsought_on_flat_detector()?;
        let mut inputs = Inputs::default();
        for file in settings.side_files() {
            inputs.protect(file);
        }
        Ok(Self {
            inputs: Arc::new(inputs),
            settings,
            observer: Arc::new(Silent),
            cluster: Cluster::alone(),
            outputs: None,
            command: Vec::new(),
            started: Instant::now(),
            diagnosis: Diagnosis::default(),
            findings: Findings::default(),
            preferred: None,
            remedy_bytes: 0.0,
            room_for_views: 0.0,
            bytes_of_views: 0.0,
            resolution: None,
            mosaic: None,
            distortion: None,
            earlier: None,
            held_bytes: 0.0,
            is_dry_run: false,
            screened: (0, Duration::ZERO),
            checking_time: Duration::ZERO,
            memo: MemoLinks::default(),
            series: None,
            device_copy: Mutex::default(),
            warnings: Mutex::default(),
        })
    }

    /// Gives it someone to speak to.
    pub fn with_observer(self, observer: Arc<dyn Observer>) -> Self {
        Self { observer, ..self }
    }

    /// Makes it one rank's part of a larger job.
    pub fn with_cluster(self, cluster: Cluster) -> Self {
        Self { cluster, ..self }
    }

    /// Names the files for [`publish`](crate::Reconstruction::publish), so that they are checked before any work.
    pub fn with_outputs(self, outputs: Outputs) -> Self {
        Self { outputs: Some(outputs), ..self }
    }

    /// Gives the record the command line that asked for this job.
    pub fn with_command(self, command: Vec<String>) -> Self {
        Self { command, ..self }
    }

    /// Names more files that no output may replace.
    pub fn protecting(mut self, files: impl IntoIterator<Item = PathBuf>) -> Self {
        for file in files {
            self.inputs_mut().protect(&file);
        }
        self
    }

    pub(crate) fn inputs_mut(&mut self) -> &mut Inputs {
        Arc::make_mut(&mut self.inputs)
    }

    /// A pool with the threads that the settings ask for, or with this rank's part of its host's cores.
    pub fn thread_pool(&self) -> rayon::ThreadPoolBuilder {
        let threads = self.settings.machine.threads.or(self.cluster.rank_on_host().threads());
        // Zero leaves the count to rayon, which takes all cores.
        rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0))
    }

    /// Another job with the same observer and command, for a caller that holds so many bytes meanwhile.
    pub(crate) fn sibling(&self, settings: Settings, held_bytes: f64) -> Result<Self> {
        Ok(Self { held_bytes, ..Self::new(settings)? }
            .with_observer(Arc::clone(&self.observer))
            .with_command(self.command.clone()))
    }

    /// One whose warnings are only kept.
    pub(crate) fn silent_sibling(&self, settings: Settings) -> Result<Self> {
        Ok(Self { held_bytes: self.held_bytes, ..Self::new(settings)? })
    }

    /// What is done to the views. The scans of a mosaic have had their own pixels corrected already.
    pub(crate) fn preparation(&self) -> Preparation {
        let asked = self.settings.preparing.preparation();
        match self.mosaic {
            Some(_) => Preparation { zingers: None, paganin: None, minus_log: false, ..asked },
            None => Preparation { distortion: self.distortion.clone(), ..asked },
        }
    }

    /// Does each rank's part of a step. It fails on all ranks if it fails on one, so none is left waiting.
    pub(crate) fn on_every_rank<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.cluster.agree(if self.observer.is_cancelled() { Err(Error::cancelled()) } else { work() })
    }

    /// Does the work on rank 0 alone, which keeps the result.
    pub(crate) fn on_rank_zero<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        self.on_every_rank(|| self.is_rank_zero().then(work).transpose())
    }

    /// Lets rank 0 decide for all, so that they agree to the last bit.
    pub(crate) fn decide<T: Serialize + DeserializeOwned>(
        &self,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        // In a list, since a decision may itself be `None`.
        let decisions: Vec<_> = self.on_rank_zero(work)?.into_iter().collect();
        Ok(self.cluster.gather(&decisions)?.swap_remove(0).pop().expect("rank 0 has decided"))
    }

    /// Tells the observer when the work begins, and how it ends.
    pub(crate) fn in_phase<T>(&self, phase: Phase, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.observer.phase(phase);
        let outcome = work();
        self.observer.phase(if outcome.is_ok() { Phase::Finished } else { Phase::Failed });
        outcome
    }

    pub(crate) fn options(&self) -> lamino_solver::Options {
        let memoized = self.settings.reuses_in_loop();
        lamino_solver::Options { memoized, ..self.settings.solving.options(&self.settings) }
    }

    /// Ranks that differ in this would not take the same steps.
    pub(crate) fn check_ranks_alike(&self, what: &dyn std::fmt::Debug) -> Result<()> {
        let hashes = self.cluster.gather(&xxh3_64(format!("{what:?}").as_bytes()))?;
        self.on_every_rank(|| match hashes.iter().all(|hash| *hash == hashes[0]) {
            true => Ok(()),
            false => Err(Error::Input("the ranks were given different scans or options".into())),
        })
    }

    pub(crate) fn is_rank_zero(&self) -> bool {
        self.cluster.rank() == 0
    }

    pub(crate) fn note(&self, message: impl AsRef<str>) {
        if self.is_rank_zero() {
            self.observer.note(message.as_ref());
        }
    }

    /// Gives a warning that holds for every rank, and keeps it for the record.
    pub(crate) fn warn(&self, message: impl Into<String>) {
        let message = message.into();
        if self.is_rank_zero() {
            self.observer.warning(&message);
        }
        self.warnings().push(message);
    }

    pub(crate) fn device_copy(&self) -> MutexGuard<'_, DeviceCopy> {
        self.device_copy.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn warnings(&self) -> MutexGuard<'_, Vec<String>> {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
