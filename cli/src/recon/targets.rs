//! Where a run's files go.

use std::path::{Path, PathBuf};

use lamino_scan::{Output, Staged};

use crate::arguments::Recon;
use crate::failure::{Failure, Result};
use crate::{picture, report};

/// The files of a run, checked before it starts.
pub(super) struct Targets {
    pub(super) output: Output,
    pub(super) preview: PathBuf,
    pub(super) report: PathBuf,
}

impl Targets {
    pub(super) fn new(arguments: &Recon) -> Result<Self> {
        let (path, mut taken) = (output(arguments), arguments.scan.files());
        check_distinct(&path, &taken)?;
        let output = Output::new(&path, arguments.overwrite)?;
        let mut others = arguments.stats.iter().chain(&arguments.large.checkpoint);
        if let Some(inside) = others.find(|other| resolved(other).starts_with(resolved(output.path()))) {
            return Err(Failure::Input(format!(
                "{}: would overwrite the output, or lie in it; choose another name",
                inside.display()
            )));
        }
        taken.push(output.path().into());
        let (preview, report) = (output.beside("png"), output.beside("html"));
        // A preview or report whose volume is gone is worth nothing, but another file of that name might be.
        let companions = [(&preview, picture::is_ours(&preview)), (&report, report::is_ours(&report))];
        for (path, ours) in companions.into_iter().chain(arguments.stats.iter().map(|stats| (stats, false))) {
            check_distinct(path, &taken)?;
            Staged::check(path, arguments.overwrite || ours)?;
            taken.push(path.clone());
        }
        Ok(Self { output, preview, report })
    }
}

fn output(arguments: &Recon) -> PathBuf {
    arguments.output.clone().unwrap_or_else(|| arguments.scan.named("_rec.h5"))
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

/// The one spelling of a path, which need not exist yet.
fn resolved(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let existing = |part: &Path| Some(part.canonicalize().ok()?.join(absolute.strip_prefix(part).ok()?));
    absolute.ancestors().find_map(existing).unwrap_or_else(|| path.into())
}

/// Not even `--overwrite` lets one of a command's files replace another.
pub(crate) fn check_distinct(output: &Path, others: &[impl AsRef<Path>]) -> Result<()> {
    // A folder of TIFFs may take other files, but none that would be read as its frames.
    let beside_frames = |other: &Path| {
        other.is_dir()
            && output
                .extension()
                .is_some_and(|end| ["h5", "zarr", "png", "html", "json"].iter().any(|safe| end == *safe))
    };
    let clashes = |other: &&Path| {
        resolved(output).starts_with(resolved(other)) && !beside_frames(other)
            || resolved(other).starts_with(resolved(output))
    };
    match others.iter().map(AsRef::as_ref).find(clashes) {
        Some(other) => Err(Failure::Input(format!(
            "{}: would overwrite {}, which this command also uses; choose another name",
            output.display(),
            other.display()
        ))),
        None => Ok(()),
    }
}
