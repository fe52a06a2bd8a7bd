//! The checks that a name passes before any work is done for it.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::audience::Audience;
use crate::error::{Error, Result};
use crate::hidden::HiddenFolder;
use crate::inputs::{Inputs, would_overwrite};
use crate::paths::{parent_folder, resolved};
use crate::replacing::{IsPart, first_stray, is_taken, obstacle};
use crate::target::Target;

/// The outputs of one command. None of them may clash with another, or with an input.
pub struct Claims {
    inputs: Arc<Inputs>,
    overwrite: bool,
    /// Each output's name as it was given, and in its one spelling.
    taken: Vec<(PathBuf, PathBuf)>,
    exposed: Option<PathBuf>,
}

impl Claims {
    /// With `overwrite`, the outputs may replace what has their names.
    pub fn new(inputs: Arc<Inputs>, overwrite: bool) -> Self {
        Self { inputs, overwrite, taken: Vec::new(), exposed: None }
    }

    pub fn overwrites(&self) -> bool {
        self.overwrite
    }

    pub fn file(&mut self, path: &Path) -> Result<Target> {
        self.check_distinct(path)?;
        if path.is_dir() {
            return Err(Error::input(path, "is a folder; give the name of a file"));
        }
        if path.exists() && !path.is_file() {
            return Err(Error::input(path, "is not an ordinary file; give the name of a file"));
        }
        self.claim(path, path.into(), None)
    }

    /// Checks that a folder can be written. One that is there may hold only what `is_part` of an earlier result.
    pub fn folder(&mut self, path: &Path, is_part: IsPart) -> Result<Target> {
        self.check_distinct(path)?;
        if path.file_name().is_none() || path.exists() && !path.is_dir() {
            return Err(Error::input(path, "cannot become a folder; give a new name, or one ending in .h5"));
        }
        // A link to a folder says on which disk the result is wanted.
        let place = if path.is_symlink() { resolved(path) } else { path.into() };
        if let Some(stray) = first_stray(&place, is_part).filter(|_| place.exists()) {
            let problem =
                format!("already exists, and holds more than a volume, such as {stray:?}; choose a new name");
            return Err(Error::input(path, problem));
        }
        self.claim(path, place, Some(is_part))
    }

    /// Checks a folder to which the command adds files of its own, such as its checkpoints.
    pub fn check_working_folder(&self, folder: &Path) -> Result<()> {
        self.inputs.check_outside_stores(folder)?;
        let spelled = resolved(folder);
        if self.taken.iter().any(|(_, output)| spelled.starts_with(output)) {
            return Err(Error::input(
                folder,
                "would overwrite the output, or lie in it; choose another name",
            ));
        }
        Ok(())
    }

    /// Checks a name against the inputs and the outputs so far, for a file that is written in another way.
    pub fn check_distinct(&self, path: &Path) -> Result<()> {
        self.inputs.check_output(path)?;
        let spelled = resolved(path);
        match self.taken.iter().find(|(_, other)| spelled.starts_with(other) || other.starts_with(&spelled)) {
            Some((other, _)) => Err(would_overwrite(path, other)),
            None => Ok(()),
        }
    }

    /// Says so if an output cannot be made as private as the sample.
    pub fn warning(&self) -> Option<String> {
        let folder = self.exposed.as_ref()?.display();
        Some(format!(
            "{folder} keeps no permissions, so people who cannot read the scan may read what is written there"
        ))
    }

    fn claim(&mut self, path: &Path, place: PathBuf, is_part: Option<IsPart>) -> Result<Target> {
        if !self.overwrite && is_taken(&place) {
            let problem = "already exists; pass --overwrite to replace it, or choose another name";
            return Err(Error::input(path, problem));
        }
        if let Some(obstacle) = obstacle(&place) {
            let problem = format!("cannot be replaced: {obstacle}; choose another name");
            return Err(Error::input(path, problem));
        }
        let folder = parent_folder(&place);
        if !folder.is_dir() {
            return Err(Error::input(path, format_args!("the folder {} does not exist", folder.display())));
        }
        let hidden = HiddenFolder::within(folder).map_err(|error| {
            Error::input(path, format_args!("its folder cannot be written to: {}", error.kind()))
        })?;
        let audience = self.inputs.audience_in(folder);
        let trial = hidden.path().join(place.file_name().unwrap_or_default());
        let is_exposed = try_name(&trial, &audience)
            .map_err(|error| Error::input(path, format_args!("no file of this name can be made: {error}")))?;
        if is_exposed {
            self.exposed = Some(folder.into());
        }
        self.taken.push((path.into(), resolved(path)));
        let inputs = Arc::clone(&self.inputs);
        Ok(Target { path: path.into(), place, is_part, overwrite: self.overwrite, inputs })
    }
}

/// Only the file system knows which names it takes. Returns whether the file stays open beyond the audience.
fn try_name(trial: &Path, audience: &Audience) -> io::Result<bool> {
    File::create_new(trial)?;
    audience.narrow(trial)?;
    audience.is_exceeded_by(trial)
}
