//! The solver's state on disk, from which any number of ranks can go on. docs/large.md gives the format.

mod manifest;
mod part;
mod sketch;

use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use lamino_compute_worker::{Error, Result, Variable, Worker};

use manifest::Manifest;
pub(crate) use manifest::{Identity, Scalars, SolverProgress};
use sketch::Sketch;
pub(crate) use sketch::Sketched;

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
}

/// The checkpoints of one run, in a folder that all ranks see.
pub struct Checkpoints {
    folder: PathBuf,
    every: Option<usize>,
    request: Request,
    identity: Identity,
    sketch: Sketch,
    /// The checkpoint to go on from.
    earlier: Option<Manifest>,
    saved: Instant,
    stopping: bool,
    _lock: Option<File>,
}

impl Checkpoints {
    /// Refuses a folder that no plan could use. It changes nothing.
    pub fn check_folder(folder: &Path, existing: Existing) -> Result<()> {
        let nearest = folder.ancestors().find(|part| part.exists()).unwrap_or(Path::new("."));
        tempfile::tempfile_in(nearest).map_err(|error| unfit_folder(folder, error))?;
        to_go_on_from(folder, existing).map(drop)
    }

    /// `iterations` is the count that the run is to reach, if it has one.
    pub(crate) fn open(
        worker: &Worker,
        identity: Identity,
        iterations: Option<usize>,
        folder: &Path,
        existing: Existing,
        every: Option<usize>,
        request: Request,
    ) -> Result<Self> {
        let unwritable = |error| unfit_folder(folder, error);
        fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder)).map_err(unwritable)?;
        let lock = (worker.communicator().rank() == 0).then(|| File::create(folder.join("lock")));
        let lock = lock.transpose().map_err(unwritable)?;
        // Some parallel file systems have no locks, which is no reason to refuse them.
        if let Some(Err(TryLockError::WouldBlock)) = lock.as_ref().map(File::try_lock) {
            return Err(unusable(folder, "another run is keeping its checkpoints here"));
        }
        let earlier = to_go_on_from(folder, existing)?;
        if let Some(earlier) = &earlier {
            earlier.check(&identity, iterations).map_err(|problem| unusable(folder, problem))?;
        }
        let sketch = Sketch::default();
        let saved = Instant::now();
        Ok(Self {
            folder: folder.into(),
            every,
            request,
            identity,
            sketch,
            earlier,
            saved,
            stopping: false,
            _lock: lock,
        })
    }

    /// The iterations in the checkpoint that the run will go on from, if there is one.
    pub fn resumes(&self) -> Option<usize> {
        self.earlier.as_ref().map(|earlier| earlier.progress.objective.len())
    }

    /// Takes note of the scan, which must be that of the checkpoint to go on from.
    pub(crate) fn recognise(&mut self, sketch: Sketch) -> Result<()> {
        self.sketch = sketch;
        match self.earlier.as_ref().is_none_or(|earlier| earlier.sketch.matches(&sketch)) {
            true => Ok(()),
            false => Err(unusable(
                &self.folder,
                "the checkpoint is of other data: the scan's values or their corrections differ",
            )),
        }
    }

    /// Fills the variables from the checkpoint to go on from, if there is one.
    pub(crate) fn load(&self, worker: &Worker, variables: &[&Variable]) -> Result<Option<SolverProgress>> {
        let Some(earlier) = &self.earlier else { return Ok(None) };
        let rows = earlier.rows.last().map_or(0, |rows| rows.end);
        part::read(&self.folder, earlier, worker.share(rows).start, variables)?;
        Ok(Some(earlier.progress.clone()))
    }

    /// Whether to save after this iteration. All ranks get the same answer.
    pub(crate) fn is_due(&mut self, worker: &Worker, iteration: usize) -> Result<bool> {
        let due =
            self.every.map_or(self.saved.elapsed() >= INTERVAL, |every| iteration.is_multiple_of(every));
        let wish = worker.most(self.request.0.swap(0, Ordering::Relaxed).max(usize::from(due)))?;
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
            // New names, so that no file of the last checkpoint is written over.
            stamp: worker.most(RandomState::new().hash_one(0) as u32 as usize)? as u32,
            rows: worker.shares(rows[0] as usize),
            identity: self.identity.clone(),
            sketch: self.sketch,
            progress,
        };
        // These two exchanges keep the manifest after every part, and every rank's exit after the manifest.
        let written = part::write(&self.folder, &manifest, communicator.rank(), variables);
        if let Some(failure) = first_failure(worker, written)? {
            return Ok(Some(failure));
        }
        let committed = if communicator.rank() == 0 { self.commit(&manifest) } else { Ok(()) };
        if let Some(failure) = first_failure(worker, committed)? {
            return Ok(Some(failure));
        }
        self.saved = Instant::now();
        if self.stopping { Err(Error::Stopped(iterations)) } else { Ok(None) }
    }

    fn commit(&self, manifest: &Manifest) -> Result<()> {
        manifest.write(&self.folder).map_err(|error| unwritten(&self.folder, error))?;
        part::remove_others(&self.folder, manifest);
        Ok(())
    }
}

fn to_go_on_from(folder: &Path, existing: Existing) -> Result<Option<Manifest>> {
    match existing {
        Existing::Refuse if Manifest::exists(folder) => Err(unusable(
            folder,
            "holds a checkpoint; pass --resume to go on from it, or --overwrite to start afresh",
        )),
        Existing::Resume if Manifest::exists(folder) => Manifest::read(folder).map(Some),
        _ => Ok(None),
    }
}

/// The first failure of any rank, on every rank.
fn first_failure(worker: &Worker, outcome: Result<()>) -> Result<Option<String>> {
    let own = outcome.err().map(|error| error.to_string()).unwrap_or_default();
    Ok(worker.communicator().gather(&own)?.into_iter().find(|failure| !failure.is_empty()))
}

fn unfit_folder(folder: &Path, error: std::io::Error) -> Error {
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

fn unwritten(folder: &Path, error: std::io::Error) -> Error {
    Error::Failed(
        format!("cannot write a checkpoint in {}: {error}; any earlier one is intact", folder.display())
            .into(),
    )
}
