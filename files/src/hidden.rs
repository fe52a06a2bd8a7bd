//! The folders in which results are written until they are complete.

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::replacing::rename_to_free_name;

const PREFIX: &str = ".lamino-partial-";
const KEPT_PREFIX: &str = "lamino-kept-";

/// A call that another thread had begun may add a file while its folder is being removed.
const REMOVALS: usize = 8;

/// The hidden folders of this process.
pub(crate) type Unfinished = BTreeSet<PathBuf>;

/// While this is held, [`abandon_unfinished`] waits.
pub(crate) fn unfinished() -> MutexGuard<'static, Unfinished> {
    static UNFINISHED: Mutex<Unfinished> = Mutex::new(BTreeSet::new());
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// For a process that is about to exit: removes what is unfinished, and lets no other output start or appear.
pub fn abandon_unfinished() {
    let folders = unfinished();
    for folder in &*folders {
        // Another thread may still be adding slices, until its path is taken from under it.
        let aside = folder.with_extension("gone");
        remove(if fs::rename(folder, &aside).is_ok() { &aside } else { folder });
    }
    std::mem::forget(folders);
}

fn remove(folder: &Path) {
    for _ in 0..REMOVALS {
        if fs::remove_dir_all(folder).is_ok() {
            return;
        }
    }
}

/// A folder that only its owner may enter. Dropping it removes it, as does [`abandon_unfinished`].
pub struct HiddenFolder(PathBuf);

impl HiddenFolder {
    pub fn within(folder: &Path) -> io::Result<Self> {
        let mut folders = unfinished();
        let private = Permissions::from_mode(0o700);
        let path = tempfile::Builder::new().prefix(PREFIX).permissions(private).tempdir_in(folder)?.keep();
        folders.insert(path.clone());
        Ok(Self(path))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Lets it outlive the process, under a name that shows if that can be had. Returns its path.
    pub(crate) fn keep(&self, folders: &mut Unfinished) -> PathBuf {
        let hidden = self.path();
        folders.remove(hidden);
        let name = hidden.file_name().unwrap_or_default().to_string_lossy();
        let visible = hidden.with_file_name(name.replacen(PREFIX, KEPT_PREFIX, 1));
        if rename_to_free_name(hidden, &visible).is_ok() { visible } else { hidden.into() }
    }
}

impl Drop for HiddenFolder {
    fn drop(&mut self) {
        let mut folders = unfinished();
        if folders.remove(&self.0) {
            remove(&self.0);
        }
    }
}
