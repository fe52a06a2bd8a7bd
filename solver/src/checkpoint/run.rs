//! The checkpoints of one run, and those of the exact model's state.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use lamino_compute_worker::{Error, Result, Variable, Worker};
use lamino_files::Audience;

use super::errors::unusable;
use super::folder::Folder;
use super::manifest::{self, Existing, Subject};
use super::names;
use super::part::Parts;
use super::request::Request;
use super::work::{Done, Iterations, SolverProgress, Work};
use crate::ranks::first_failure;

/// The time between checkpoints, unless a count of iterations is given.
const INTERVAL: Duration = Duration::from_secs(600);

/// The checkpoints of one run, in a folder that all ranks see.
pub struct Checkpoints {
    pub(super) folder: Folder,
    pub(super) subject: Subject,
    /// The checkpoint to go on from.
    pub(super) earlier: Option<Work>,
    pub(super) request: Request,
    every: Option<usize>,
    saved: Instant,
    stopping: bool,
    /// It is taken by the first failure.
    warn: Option<Box<dyn FnOnce(String) + Send + Sync>>,
}

impl Checkpoints {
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

    /// Takes the folder, whose checkpoint was found to hold the `earlier` work. Only the `audience` can read its files.
    pub fn open(
        worker: &Worker,
        path: &Path,
        existing: Existing,
        subject: Subject,
        earlier: Option<Work>,
        audience: Audience,
    ) -> Result<Self> {
        let folder = Folder::open(worker, path, audience)?;
        if existing != Existing::Replace
            && manifest::stamp_in(path) != earlier.as_ref().map(|work| work.stamp)
        {
            return Err(unusable(path, "another run has written a checkpoint here since this one began"));
        }
        let count = subject.recipe.scheme.stopping.count;
        if let Some(obstacle) = earlier.as_ref().and_then(|earlier| earlier.against_count(count)) {
            return Err(unusable(path, obstacle));
        }
        Ok(Self {
            folder,
            subject,
            earlier,
            request: Request::default(),
            every: None,
            saved: Instant::now(),
            stopping: false,
            warn: None,
        })
    }

    /// One is written on `request`, and after `every` so many iterations or else by the clock.
    pub fn due(self, request: Request, every: Option<usize>) -> Self {
        Self { request, every, ..self }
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

    /// The iterations or the tiles in the checkpoint that the run will go on from, if there is one.
    pub fn resumes(&self) -> Option<usize> {
        let count = self.subject.recipe.scheme.stopping.count;
        Some(match &self.earlier.as_ref()?.done {
            Done::Iterations(iterations) => iterations.progress.objective.len(),
            Done::Tiles(tiles) if tiles.all_serve(count) => tiles.finished.len(),
            Done::Tiles(_) => 0,
        })
    }

    /// Whether the stored gradient is of no use to a step that wants it at `u = 0`, or to one that does not.
    pub(crate) fn lacks_gradient(&self, at_zero: bool) -> bool {
        let Some(Work { done: Done::Iterations(done), is_of_other_corrections, .. }) = &self.earlier else {
            return false;
        };
        *is_of_other_corrections || done.progress.scalars.gradient_stays_at_zero != at_zero
    }

    /// Fills the variables from the checkpoint to go on from, if there is one.
    pub(crate) fn load(&self, worker: &Worker, variables: &[&Variable]) -> Result<Option<SolverProgress>> {
        let Some(Work { stamp, done: Done::Iterations(done), .. }) = &self.earlier else { return Ok(None) };
        let rows = done.rows.last().map_or(0, |rows| rows.end);
        Parts { folder: &self.folder, stamp: *stamp, done }.read(worker.share(rows).start, variables)?;
        Ok(Some(done.progress.clone()))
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
        let stamp = self.folder.fresh_stamp(worker)?;
        let done = Iterations { rows: worker.shares(rows[0] as usize), progress };
        let written =
            Parts { folder: &self.folder, stamp, done: &done }.write(communicator.rank(), variables);
        // These two exchanges keep the manifest after every part, and every rank's exit after the manifest.
        let mut failure = first_failure(worker, &written)?;
        if failure.is_none() {
            let committed = self.folder.commit(&self.subject, &Work::new(stamp, Done::Iterations(done)));
            failure = first_failure(worker, &committed)?;
        }
        self.saved = Instant::now();
        if failure.is_some() {
            self.folder.remove_unfinished();
        } else if self.stopping {
            return Err(Error::Stopped(iterations));
        }
        Ok(failure)
    }
}
