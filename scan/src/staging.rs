//! Outputs that appear whole or not at all.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tempfile::TempDir;

use crate::error::{Cause, Error, Result};

/// The hidden folders of this process. Some may be gone already.
fn hidden() -> MutexGuard<'static, Vec<PathBuf>> {
    static HIDDEN: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    HIDDEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A finished output that is still hidden. Dropping it removes it.
pub struct Staged {
    /// A hidden folder beside the target, so that the rename stays on one file system.
    folder: TempDir,
    target: PathBuf,
    overwrite: bool,
}

impl Staged {
    /// Checks, before any work is done, that a file could be written at `target`.
    pub fn check(target: &Path, overwrite: bool) -> Result<()> {
        if target.is_dir() {
            return Err(Error::input(target, "is a folder; give the name of a file"));
        }
        if target.exists() && !target.is_file() {
            return Err(Error::input(target, "is not an ordinary file; give the name of a file"));
        }
        Self::check_place(target, overwrite)
    }

    pub(crate) fn check_place(target: &Path, overwrite: bool) -> Result<()> {
        if !overwrite && is_taken(target) {
            return Err(Error::input(
                target,
                "already exists; pass --overwrite to replace it, or choose another name",
            ));
        }
        let folder = parent_folder(target);
        let problem = match folder.is_dir() {
            true => hidden_folder(target)
                .err()
                .map(|error| format!("its folder cannot be written to: {}", error.kind())),
            false => Some(format!("the folder {} does not exist", folder.display())),
        };
        problem.map_or(Ok(()), |problem| Err(Error::input(target, problem)))
    }

    /// Stages a file that holds `bytes`.
    pub fn bytes(target: &Path, overwrite: bool, bytes: &[u8]) -> Result<Self> {
        Self::write(target, overwrite, |path| Ok(fs::write(path, bytes)?))
    }

    /// Stages whatever `write` makes at the path that it is given.
    pub(crate) fn write(
        target: &Path,
        overwrite: bool,
        write: impl FnOnce(&Path) -> std::result::Result<(), Cause>,
    ) -> Result<Self> {
        let folder = hidden_folder(target).map_err(|error| Error::write(target, error))?;
        write(&folder.path().join("new")).map_err(|error| Error::write(target, error))?;
        Ok(Self { folder, target: target.into(), overwrite })
    }

    /// For a process that is about to exit: removes what is unfinished, and lets no other output start or appear.
    pub fn abandon_all() {
        let folders = hidden();
        for folder in folders.iter() {
            // Another thread may still be adding slices, until its path is taken from under it.
            let aside = folder.with_extension("gone");
            let _ = fs::rename(folder, &aside).and_then(|()| fs::remove_dir_all(&aside));
        }
        std::mem::forget(folders);
    }

    /// Moves the output into place.
    pub fn commit(self) -> Result<()> {
        let mut folders = hidden();
        folders.retain(|folder| folder != self.folder.path());
        let new = self.folder.path().join("new");
        let old = self.folder.path().join("old");
        if !self.overwrite && is_taken(&self.target) {
            // Hours of work are not thrown away because a name was taken meanwhile.
            let problem = format!("it appeared during the run; the result is in {}", new.display());
            let _kept = self.folder.keep();
            return Err(Error::write(&self.target, problem));
        }
        // A folder cannot be renamed over another, so the old one steps aside first.
        let aside = new.is_dir() && self.target.is_dir() && fs::rename(&self.target, &old).is_ok();
        fs::rename(&new, &self.target).map_err(|error| {
            if aside && fs::rename(&old, &self.target).is_err() {
                let _kept = self.folder.keep();
            }
            Error::write(&self.target, error)
        })
    }
}

/// Sends a file to its disk while `write` is still adding to it, so that little is left to wait for at the end.
pub(crate) fn flushing<T>(path: &Path, write: impl FnOnce() -> T) -> T {
    let (writing, finished) = channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            // The writer's own last sync reports any failure.
            while finished.recv_timeout(Duration::from_millis(5)) == Err(RecvTimeoutError::Timeout) {
                let _ = fs::File::open(path).and_then(|file| file.sync_data());
            }
        });
        let _writing = writing;
        write()
    })
}

/// An empty folder holds nothing to lose.
fn is_taken(target: &Path) -> bool {
    target.symlink_metadata().is_ok()
        && !fs::read_dir(target).is_ok_and(|mut entries| entries.next().is_none())
}

/// The folder that holds `target`, which is `.` for a bare name.
#[doc(hidden)]
pub fn parent_folder(target: &Path) -> &Path {
    target.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A folder for a process's own use. Dropping it removes it, as does [`Staged::abandon_all`].
#[doc(hidden)]
pub struct HiddenFolder(TempDir);

impl HiddenFolder {
    pub fn within(folder: &Path) -> std::io::Result<Self> {
        hidden_folder(&folder.join("hidden")).map(Self)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }
}

fn hidden_folder(target: &Path) -> std::io::Result<TempDir> {
    let mut folders = hidden();
    tempfile::Builder::new()
        .prefix(".lamino-partial-")
        .tempdir_in(parent_folder(target))
        .inspect(|folder| folders.push(folder.path().into()))
}
