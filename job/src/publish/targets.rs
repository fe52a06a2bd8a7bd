//! Where a job's files go.

use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use lamino_fourier::{Shape, bytes};
use lamino_scan::{Output, Staged, parent_folder};

use crate::error::{Error, Result};
use crate::job::Job;
use crate::record::sides;
use crate::{picture, report};

/// The files to write. A picture and a report go beside the volume.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outputs {
    /// The volume, whose name gives its format.
    pub volume: PathBuf,
    /// The record, as JSON.
    pub stats: Option<PathBuf>,
    /// Whether existing files, and an existing checkpoint, may be replaced.
    pub overwrite: bool,
}

impl Outputs {
    /// A new volume, with no statistics.
    pub fn new(volume: impl Into<PathBuf>) -> Self {
        Self { volume: volume.into(), stats: None, overwrite: false }
    }
}

/// Outputs that have been checked.
pub(crate) struct Targets {
    pub(super) volume: Output,
    pub(super) preview: PathBuf,
    pub(super) report: PathBuf,
    pub(super) stats: Option<PathBuf>,
    pub(super) overwrite: bool,
}

impl Targets {
    pub(crate) fn new(job: &Job, outputs: &Outputs) -> Result<Self> {
        let mut taken = job.protected.clone();
        check_distinct(&outputs.volume, &taken)?;
        let volume = Output::new(&outputs.volume, outputs.overwrite)?;
        let mut others = outputs.stats.iter().chain(&job.settings.large.checkpoint);
        if let Some(inside) = others.find(|other| resolved(other).starts_with(resolved(volume.path()))) {
            return Err(Error::Input(format!(
                "{}: would overwrite the output, or lie in it; choose another name",
                inside.display()
            )));
        }
        taken.push(volume.path().into());

        let preview = volume.beside("png");
        let report = volume.beside("html");
        // A preview or report whose volume is gone is worth nothing, but another file of that name might be.
        let mut companions =
            vec![(&preview, picture::is_ours(&preview)), (&report, report::is_ours(&report))];
        companions.extend(outputs.stats.iter().map(|stats| (stats, false)));
        for (path, is_ours) in companions {
            check_distinct(path, &taken)?;
            Staged::check(path, outputs.overwrite || is_ours)?;
            taken.push(path.clone());
        }
        Ok(Self { volume, preview, report, stats: outputs.stats.clone(), overwrite: outputs.overwrite })
    }

    /// Refuses a volume that its disk has no room for. An old one stays until the new one is complete.
    pub(crate) fn check_space(&self, job: &Job, shape: Shape) -> Result<()> {
        check_space(job, self.volume.path(), bytes(sides(shape)))
    }
}

pub(crate) fn check_space(job: &Job, path: &Path, bytes: f64) -> Result<()> {
    // Some file systems cannot say, or say that they have no blocks at all.
    let disk = rustix::fs::statvfs(parent_folder(path)).ok().filter(|disk| disk.f_blocks > 0);
    let Some(disk) = disk else { return Ok(()) };
    let free = disk.f_bavail.saturating_mul(disk.f_frsize);
    let needed = bytes as u64;
    if needed <= free {
        return Ok(());
    }
    let problem = format!(
        "{}: writing takes {}, but its disk has {} free; \
             make room, write elsewhere, or ask for less",
        path.display(),
        ByteSize(needed),
        ByteSize(free)
    );
    let may_shrink = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("zarr"));
    if may_shrink {
        job.warn(problem);
        return Ok(());
    }
    Err(Error::Input(problem))
}

impl Job {
    /// The usual temporary folder is often in memory, and the output's folder has room for volumes.
    pub(crate) fn scratch_folder(&self) -> PathBuf {
        match (&self.settings.large.scratch, &self.outputs) {
            (Some(scratch), _) => scratch.clone(),
            (None, Some(outputs)) => parent_folder(&outputs.volume).into(),
            (None, None) => ".".into(),
        }
    }
}

pub(crate) fn make_folder(folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder)
        .map_err(|error| Error::Input(format!("{}: cannot make the folder: {error}", folder.display())))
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
        Some(other) => Err(Error::Input(format!(
            "{}: would overwrite {}, which this command also uses; choose another name",
            output.display(),
            other.display()
        ))),
        None => Ok(()),
    }
}
