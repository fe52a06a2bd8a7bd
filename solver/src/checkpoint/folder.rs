//! A folder of checkpoints, as one rank writes to it.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use lamino_compute_worker::{Result, Worker};
use lamino_files::Audience;

use super::errors::{unfit_folder, unwritten};
use super::lock::FolderLock;
use super::manifest::{self, Subject};
use super::names;
use super::work::Work;

pub(super) struct Folder {
    pub(super) path: PathBuf,
    /// Only on rank 0.
    lock: Option<FolderLock>,
    audience: Audience,
}

impl Folder {
    /// Its files will be closed to all but the `audience`.
    pub(super) fn open(worker: &Worker, path: &Path, audience: Audience) -> Result<Self> {
        fs::create_dir_all(path)
            .and_then(|()| tempfile::tempfile_in(path))
            .map_err(|error| unfit_folder(path, error))?;
        let lock = (worker.communicator().rank() == 0).then(|| FolderLock::take(path)).transpose()?;
        if let Some(lock) = &lock {
            lock.close_to_all_but(&audience);
        }
        Ok(Self { path: path.into(), lock, audience })
    }

    /// A file of this stamp may be left from a run that was killed.
    pub(super) fn create(&self, path: &Path) -> io::Result<File> {
        if path.exists() {
            fs::remove_file(path)?;
        }
        self.audience.create_file(path)
    }

    /// It gives files new names, so that none of the last checkpoint is written over. Every rank must ask.
    pub(super) fn fresh_stamp(&mut self, worker: &Worker) -> Result<u32> {
        let mut stamp = 0;
        if let Some(lock) = &mut self.lock {
            stamp = RandomState::new().hash_one(0) as u32;
            lock.announce(stamp);
        }
        Ok(worker.most(stamp as usize)? as u32)
    }

    /// On rank 0, makes the files of this work the checkpoint, and then removes all others.
    pub(super) fn commit(&mut self, subject: &Subject, work: &Work) -> Result<()> {
        if self.lock.is_some() {
            self.write_manifest(subject, work).map_err(|error| unwritten(&self.path, error))?;
        }
        if let Some(lock) = &mut self.lock {
            lock.remove_all_but(Some(work.stamp));
        }
        Ok(())
    }

    /// Replaces the manifest in one step, which outlasts a power cut.
    /// Its draft bears the stamp, unlike a temporary file, so that the next run finds what a kill has left.
    fn write_manifest(&self, subject: &Subject, work: &Work) -> io::Result<()> {
        let draft = names::draft_of_manifest(&self.path, work.stamp);
        let mut file = self.create(&draft)?;
        file.write_all(&manifest::seal(subject, work)?)?;
        file.sync_all()?;
        fs::rename(draft, names::manifest(&self.path))?;
        File::open(&self.path)?.sync_all()
    }

    /// Only the manifest on the disk knows how far a failed attempt came.
    pub(super) fn remove_unfinished(&mut self) {
        let Some(lock) = &mut self.lock else { return };
        let kept = manifest::stamp_in(&self.path);
        if kept.is_some() || !manifest::exists(&self.path) {
            lock.remove_all_but(kept);
        }
    }
}
