//! The solver's state on disk, from which any number of ranks can go on. docs/large.md gives the format.

mod lock;
mod manifest;
mod names;
mod part;
mod sketch;
mod tiles;

use std::fmt::Display;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use lamino_compute_worker::{Error, Result, Variable, Worker};
use lamino_files::{Audience, nearest_folder};
use serde::Serialize;

use crate::agreement::first_failure;
use crate::options::Model;
use lock::FolderLock;
use manifest::Manifest;
pub(crate) use manifest::{Identity, Scalars, SolverProgress};
use sketch::Sketch;
pub(crate) use sketch::Sketched;
use tiles::TileManifest;
pub(crate) use tiles::TileRecord;

/// The time between checkpoints, unless a count of iterations is given.
const INTERVAL: Duration = Duration::from_secs(600);

/// What to do about a checkpoint that is already in the folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Fail.
    Refuse,
    /// Go on from it.
    Resume,
    /// Start afresh, and replace it once there is a new one.
    Replace,
}

/// Lets any thread ask for a checkpoint at the end of the current iteration. One rank's request serves all.
#[derive(Clone, Debug, Default)]
pub struct Request(Arc<AtomicUsize>);

impl Request {
    const SAVE: usize = 1;
    const STOP: usize = 2;

    /// Asks to save and go on.
    pub fn save(&self) {
        self.0.fetch_max(Self::SAVE, Ordering::Relaxed);
    }

    /// Asks to save and then fail with [`Error::Stopped`].
    pub fn stop(&self) {
        self.0.fetch_max(Self::STOP, Ordering::Relaxed);
    }

    fn take(&self) -> usize {
        self.0.swap(0, Ordering::Relaxed)
    }
}

/// A checkpoint that is in the folder.
enum Earlier {
    Iterations(Manifest),
    Tiles(TileManifest),
}

impl Earlier {
    fn model(&self) -> Model {
        match self {
            Self::Iterations(_) => Model::Exact,
            Self::Tiles(_) => Model::Local,
        }
    }

    fn sketch(&self) -> &Sketch {
        match self {
            Self::Iterations(manifest) => &manifest.sketch,
            Self::Tiles(manifest) => &manifest.sketch,
        }
    }

    fn stamp(&self) -> u32 {
        match self {
            Self::Iterations(manifest) => manifest.stamp,
            Self::Tiles(manifest) => manifest.stamp,
        }
    }

    /// Names what keeps a run from going on from here.
    fn obstacle(&self, model: Model, identity: &Identity, iterations: Option<usize>) -> Option<String> {
        let (then, against_count) = match self {
            Self::Iterations(manifest) => {
                (&manifest.identity, beyond_count(manifest.progress.objective.len(), iterations))
            }
            Self::Tiles(manifest) => (&manifest.identity, manifest.against_count(iterations)),
        };
        let differences = manifest::differences(then, identity);
        if self.model() != model {
            Some(format!("the checkpoint is of --model {}, and this run of --model {model}", self.model()))
        } else if !differences.is_empty() {
            Some(format!("the checkpoint is of other data or parameters: {}", differences.join("; ")))
        } else {
            against_count
        }
    }
}

fn beyond_count(done: usize, asked: Option<usize>) -> Option<String> {
    let asked = asked.filter(|&asked| asked < done)?;
    Some(format!("the checkpoint has {done} iterations, more than --iterations {asked}"))
}

/// What a plan asks of its checkpoints.
pub(crate) struct Subject {
    pub(crate) model: Model,
    pub(crate) identity: Identity,
    /// The count that the run is to reach, if it has one.
    pub(crate) iterations: Option<usize>,
    pub(crate) as_in_first_release: bool,
}

/// The checkpoints of one run, in a folder that all ranks see.
pub struct Checkpoints {
    folder: PathBuf,
    every: Option<usize>,
    request: Request,
    identity: Identity,
    iterations: Option<usize>,
    /// That of the exact model's manifests.
    format_version: u32,
    sketch: Sketch,
    /// The checkpoint to go on from.
    earlier: Option<Earlier>,
    saved: Instant,
    stopping: bool,
    /// Only on rank 0.
    lock: Option<FolderLock>,
    audience: Audience,
    /// It is taken by the first failure.
    warn: Option<Box<dyn FnOnce(String) + Send + Sync>>,
}

impl Checkpoints {
    /// Refuses a folder that no plan could use, and changes nothing. Returns the model of the checkpoint to go on from.
    pub fn check_folder(folder: &Path, existing: Existing) -> Result<Option<Model>> {
        tempfile::tempfile_in(nearest_folder(folder)).map_err(|error| unfit_folder(folder, error))?;
        Ok(to_go_on_from(folder, existing)?.map(|earlier| earlier.model()))
    }

    /// The file that a folder's checkpoint is known by.
    pub fn manifest_in(folder: &Path) -> PathBuf {
        names::manifest(folder)
    }

    /// The disk that a folder's checkpoint takes now.
    pub fn bytes_in(folder: &Path) -> u64 {
        let current = manifest::stamp_in(folder);
        let files = names::stamped_files(folder).filter(|&(_, stamp)| Some(stamp) == current);
        files.filter_map(|(path, _)| path.metadata().ok()).map(|metadata| metadata.len()).sum()
    }

    /// Whether the folder's checkpoint was begun by release 0.1.0, and so needs [`Options::as_in_first_release`].
    ///
    /// [`Options::as_in_first_release`]: crate::Options::as_in_first_release
    #[doc(hidden)]
    pub fn began_in_first_release(folder: &Path) -> bool {
        manifest::is_of_first_version(folder)
    }

    pub(crate) fn open(
        worker: &Worker,
        Subject { model, identity, iterations, as_in_first_release }: Subject,
        folder: &Path,
        existing: Existing,
        every: Option<usize>,
        request: Request,
    ) -> Result<Self> {
        let unwritable = |error| unfit_folder(folder, error);
        fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder)).map_err(unwritable)?;
        let lock = (worker.communicator().rank() == 0).then(|| FolderLock::take(folder)).transpose()?;
        let earlier = to_go_on_from(folder, existing)?;
        if let Some(obstacle) =
            earlier.as_ref().and_then(|earlier| earlier.obstacle(model, &identity, iterations))
        {
            return Err(unusable(folder, obstacle));
        }
        let sketch = Sketch::default();
        let saved = Instant::now();
        Ok(Self {
            folder: folder.into(),
            every,
            request,
            identity,
            iterations,
            format_version: if as_in_first_release {
                manifest::FIRST_VERSION
            } else {
                manifest::FORMAT_VERSION
            },
            sketch,
            earlier,
            saved,
            stopping: false,
            lock,
            audience: Audience::default(),
            warn: None,
        })
    }

    /// Closes its files to all others.
    pub fn readable_by(self, audience: Audience) -> Self {
        if let Some(lock) = &self.lock {
            lock.close_to_all_but(&audience);
        }
        Self { audience, ..self }
    }

    /// A run goes on when a checkpoint cannot be written. This is told of the first time.
    pub fn warning_with(self, warn: impl FnOnce(String) + Send + Sync + 'static) -> Self {
        Self { warn: Some(Box::new(warn)), ..self }
    }

    /// The work in memory is worth more than the checkpoint that failed, so only a run that must stop fails with it.
    pub(crate) fn go_on_despite(&mut self, failure: &str) -> Result<()> {
        if self.stopping {
            return Err(Error::Failed(failure.into()));
        }
        if let Some(warn) = self.warn.take() {
            warn(format!("{failure}. The run goes on"));
        }
        Ok(())
    }

    /// A file of this stamp may be left from a run that was killed.
    fn create(&self, path: &Path) -> io::Result<File> {
        if path.exists() {
            fs::remove_file(path)?;
        }
        self.audience.create_file(path)
    }

    /// The iterations or the tiles in the checkpoint that the run will go on from, if there is one.
    pub fn resumes(&self) -> Option<usize> {
        self.earlier.as_ref().map(|earlier| match earlier {
            Earlier::Iterations(manifest) => manifest.progress.objective.len(),
            Earlier::Tiles(_) => self.finished_tiles().len(),
        })
    }

    /// The scalars of the checkpoint to go on from, if there is one.
    pub(crate) fn scalars(&self) -> Option<Scalars> {
        match &self.earlier {
            Some(Earlier::Iterations(manifest)) => Some(manifest.progress.scalars),
            _ => None,
        }
    }

    /// Takes note of the scan, which must be that of the checkpoint to go on from.
    pub(crate) fn recognise(&mut self, sketch: Sketch) -> Result<()> {
        self.sketch = sketch;
        match self.earlier.as_ref().is_none_or(|earlier| earlier.sketch().matches(&sketch)) {
            true => Ok(()),
            false => Err(unusable(
                &self.folder,
                "the checkpoint is of other data: the scan's values or their corrections differ",
            )),
        }
    }

    /// Fills the variables from the checkpoint to go on from, if there is one.
    pub(crate) fn load(&self, worker: &Worker, variables: &[&Variable]) -> Result<Option<SolverProgress>> {
        let Some(Earlier::Iterations(earlier)) = &self.earlier else { return Ok(None) };
        let rows = earlier.rows.last().map_or(0, |rows| rows.end);
        part::read(&self.folder, earlier, worker.share(rows).start, variables)?;
        Ok(Some(earlier.progress.clone()))
    }

    /// Whether to save after this iteration. All ranks get the same answer.
    pub(crate) fn is_due(&mut self, worker: &Worker, iteration: usize) -> Result<bool> {
        let due =
            self.every.map_or(self.saved.elapsed() >= INTERVAL, |every| iteration.is_multiple_of(every));
        let wish = worker.most(self.request.take().max(usize::from(due)))?;
        self.stopping = wish == Request::STOP;
        Ok(wish >= Request::SAVE)
    }

    /// Writes a checkpoint, and only then removes the one before it. All ranks learn why if it cannot be written.
    pub(crate) fn save(
        &mut self,
        worker: &Worker,
        variables: &[&Variable],
        progress: SolverProgress,
    ) -> Result<Option<String>> {
        let communicator = worker.communicator();
        let iterations = progress.objective.len();
        let mut rows = [variables[0].dim()[0] as f64];
        communicator.sum(&mut rows)?;
        let manifest = Manifest {
            stamp: self.fresh_stamp(worker)?,
            rows: worker.shares(rows[0] as usize),
            identity: self.identity.clone(),
            sketch: self.sketch,
            progress,
        };
        // These two exchanges keep the manifest after every part, and every rank's exit after the manifest.
        let mut failure = first_failure(worker, &self.write_part(&manifest, communicator.rank(), variables))?;
        if failure.is_none() {
            failure = first_failure(worker, &self.commit(self.format_version, manifest.stamp, &manifest))?;
        }
        self.saved = Instant::now();
        if failure.is_some() {
            self.remove_unfinished();
        } else if self.stopping {
            return Err(Error::Stopped(iterations));
        }
        Ok(failure)
    }

    /// It gives files new names, so that none of the last checkpoint is written over. Every rank must ask.
    fn fresh_stamp(&mut self, worker: &Worker) -> Result<u32> {
        let mut stamp = 0;
        if let Some(lock) = &mut self.lock {
            stamp = RandomState::new().hash_one(0) as u32;
            lock.announce(stamp);
        }
        Ok(worker.most(stamp as usize)? as u32)
    }

    /// On rank 0, makes the files of this stamp the checkpoint, and then removes all others.
    fn commit(&mut self, format_version: u32, stamp: u32, manifest: &impl Serialize) -> Result<()> {
        if self.lock.is_some() {
            let written = self.write_manifest(format_version, stamp, manifest);
            written.map_err(|error| unwritten(&self.folder, error))?;
        }
        if let Some(lock) = &mut self.lock {
            lock.remove_all_but(Some(stamp));
        }
        Ok(())
    }

    /// Only the manifest on the disk knows how far a failed attempt came.
    fn remove_unfinished(&mut self) {
        let Some(lock) = &mut self.lock else { return };
        let kept = manifest::stamp_in(&self.folder);
        if kept.is_some() || !manifest::exists(&self.folder) {
            lock.remove_all_but(kept);
        }
    }
}

fn to_go_on_from(folder: &Path, existing: Existing) -> Result<Option<Earlier>> {
    match existing {
        Existing::Refuse if manifest::exists(folder) => Err(unusable(
            folder,
            "holds a checkpoint; pass --resume to go on from it, or --overwrite to start afresh",
        )),
        Existing::Resume if manifest::exists(folder) => manifest::read(folder).map(Some),
        _ => Ok(None),
    }
}

fn unfit_folder(folder: &Path, error: io::Error) -> Error {
    unusable(folder, format_args!("cannot hold checkpoints: {error}"))
}

fn unusable(path: &Path, problem: impl Display) -> Error {
    Error::Unusable(format!("{}: {problem}", path.display()).into())
}

fn damaged(path: &Path, problem: impl Display) -> Error {
    unusable(
        path,
        format_args!(
            "the checkpoint is damaged: {problem}; restore it, or start afresh with --overwrite in place of --resume"
        ),
    )
}

fn unwritten(folder: &Path, error: io::Error) -> Error {
    Error::Failed(
        format!("cannot write a checkpoint in {}: {error}; any earlier one is intact", folder.display())
            .into(),
    )
}
