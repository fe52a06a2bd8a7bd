//! Outputs that appear whole or not at all, and are never lost once they are complete.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use walkdir::WalkDir;

use crate::audience::Audience;
use crate::error::{Cause, Error, Result};
use crate::hidden::{HiddenFolder, Unfinished, unfinished};
use crate::inputs::Inputs;
use crate::paths::parent_folder;
use crate::replacing::{IsPart, first_stray, is_taken, rename_to_free_name};

/// In the hidden folder: the result, and the folder that it replaces.
const NEW: &str = "new";
const OLD: &str = "old";

const APPEARED: &str = "it appeared during the run";

/// A name that [`Claims`](crate::Claims) has checked.
#[derive(Clone, Debug)]
pub struct Target {
    /// As the user gave it.
    pub(crate) path: PathBuf,
    /// The entry that the result becomes.
    pub(crate) place: PathBuf,
    /// Only for a folder.
    pub(crate) is_part: Option<IsPart>,
    pub(crate) overwrite: bool,
    pub(crate) inputs: Arc<Inputs>,
}

impl Target {
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The folder whose disk takes the result.
    pub fn folder(&self) -> &Path {
        parent_folder(&self.place)
    }

    /// A file with another name, which has not been checked. What is staged for it is only to be kept aside.
    pub fn spare(&self, path: &Path) -> Self {
        Self { path: path.into(), place: path.into(), is_part: None, overwrite: false, ..self.clone() }
    }

    pub fn write_bytes(&self, bytes: &[u8]) -> Result<()> {
        self.stage(|path| Ok(fs::write(path, bytes)?))?.commit()
    }

    /// Stages whatever `write` makes at the path that it is given.
    pub fn stage(&self, write: impl FnOnce(&Path) -> Result<(), Cause>) -> Result<Staged> {
        let stage = || -> Result<HiddenFolder, Cause> {
            // It is beside the target, so that the rename stays on one file system.
            let folder = HiddenFolder::within(self.folder())?;
            let new = folder.path().join(NEW);
            write(&new)?;
            seal(&new, &self.inputs.audience_in(self.folder()))?;
            Ok(folder)
        };
        let folder = stage().map_err(|cause| Error::write(&self.path, cause))?;
        Ok(Staged { folder, target: self.clone() })
    }
}

/// Closes a result to all but its audience, and waits for the disk. A network's disk may only now say that it is full.
fn seal(result: &Path, audience: &Audience) -> io::Result<()> {
    for entry in WalkDir::new(result) {
        let entry = entry?;
        audience.narrow(entry.path())?;
        if entry.file_type().is_file() {
            File::open(entry.path())?.sync_data()?;
        }
    }
    Ok(())
}

/// A finished output that is still hidden. Dropping it removes it.
pub struct Staged {
    folder: HiddenFolder,
    target: Target,
}

impl Staged {
    /// Moves the output into place. If that fails, the error says where it is kept.
    pub fn commit(self) -> Result<()> {
        let mut folders = unfinished();
        let Err(problem) = self.move_into_place() else { return Ok(()) };
        let has_old = self.folder.path().join(OLD).exists();
        let kept = self.keep(&mut folders);
        let mut problem = problem.to_string();
        if has_old {
            problem += &format!(", and what had that name is now {}", kept.with_file_name(OLD).display());
        }
        Err(Error::KeptAside { path: self.target.path.clone(), problem, kept })
    }

    /// Leaves the output in a new folder beside its target, and returns its path there.
    pub fn keep_aside(self) -> PathBuf {
        self.keep(&mut unfinished())
    }

    fn keep(&self, folders: &mut Unfinished) -> PathBuf {
        let folder = self.folder.keep(folders);
        let new = folder.join(NEW);
        let named = folder.join(self.target.place.file_name().unwrap_or_default());
        let kept = if rename_to_free_name(&new, &named).is_ok() { named } else { new };
        let here = std::env::current_dir().unwrap_or_default();
        kept.strip_prefix(here).unwrap_or(&kept).into()
    }

    /// Hours may have passed since the name was checked, so what has it now is checked again.
    fn move_into_place(&self) -> Result<(), Cause> {
        let Target { place, is_part, overwrite, inputs, .. } = &self.target;
        let new = self.folder.path().join(NEW);
        if !is_taken(place) {
            // A folder can only ever be renamed over an empty one.
            let moved =
                if is_part.is_some() { fs::rename(&new, place) } else { rename_to_free_name(&new, place) };
            return moved.map_err(|error| if is_taken(place) { APPEARED.into() } else { error.into() });
        }
        if !overwrite {
            return Err(APPEARED.into());
        }
        if inputs.check_output(place).is_err() {
            return Err("it has become one of the inputs".into());
        }
        match is_part {
            Some(is_part) => self.replace_folder(&new, *is_part),
            None => Ok(fs::rename(&new, place)?),
        }
    }

    /// A folder cannot be renamed over another, so the old one steps aside first.
    fn replace_folder(&self, new: &Path, is_part: IsPart) -> Result<(), Cause> {
        let place = &self.target.place;
        if !place.symlink_metadata()?.is_dir() {
            return Err(APPEARED.into());
        }
        if let Some(stray) = first_stray(place, is_part) {
            return Err(format!("{stray:?} appeared in it during the run").into());
        }
        let old = self.folder.path().join(OLD);
        fs::rename(place, &old)?;
        if let Err(error) = fs::rename(new, place) {
            let _ = fs::rename(&old, place);
            return Err(error.into());
        }
        Ok(())
    }
}
