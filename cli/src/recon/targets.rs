//! Where a run's files go.

use std::path::{Path, PathBuf};

use lamino_scan::{Output, Staged};

use crate::arguments::Recon;
use crate::failure::{Failure, Result};
use crate::picture;

/// The files of a run, checked before it starts.
pub(super) struct Targets {
    pub(super) output: Output,
    pub(super) preview: PathBuf,
}

impl Targets {
    pub(super) fn new(arguments: &Recon) -> Result<Self> {
        let path = output(arguments);
        check_distinct(&path, &[&arguments.input])?;
        let output = Output::new(&path, arguments.overwrite)?;
        arguments.large.checkpoint.iter().try_for_each(|folder| check_distinct(folder, &[output.path()]))?;
        let preview = output.beside("png");
        check_distinct(&preview, &[&arguments.input])?;
        // A preview whose volume is gone is worth nothing, but another picture of that name might be.
        Staged::check(&preview, arguments.overwrite || picture::is_ours(&preview))?;
        if let Some(stats) = &arguments.stats {
            check_distinct(stats, &[&arguments.input, output.path(), &preview])?;
            Staged::check(stats, arguments.overwrite)?;
        }
        Ok(Self { output, preview })
    }
}

fn output(arguments: &Recon) -> PathBuf {
    arguments.output.clone().unwrap_or_else(|| {
        let mut name = arguments.input.file_stem().unwrap_or_default().to_owned();
        name.push("_rec.h5");
        name.into()
    })
}

/// The usual temporary folder is often in memory, and the output's folder has room for volumes.
pub(super) fn scratch(arguments: &Recon) -> PathBuf {
    arguments.large.scratch.clone().unwrap_or_else(|| {
        output(arguments)
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."))
            .into()
    })
}

/// Not even `--overwrite` lets one of a command's files replace another.
pub(crate) fn check_distinct(output: &Path, others: &[&Path]) -> Result<()> {
    let resolved = |path: &Path| {
        let planned =
            || Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
        path.canonicalize().ok().or_else(planned).unwrap_or_else(|| path.into())
    };
    match others.iter().find(|other| resolved(output).starts_with(resolved(other))) {
        Some(other) => Err(Failure::Input(format!(
            "{}: would overwrite {}, which this command also uses; choose another name",
            output.display(),
            other.display()
        ))),
        None => Ok(()),
    }
}
