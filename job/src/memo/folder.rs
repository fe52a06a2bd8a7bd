//! The folder of `--memo-dir`, and the hidden one that the jobs of one command share.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use lamino_compute_worker::archive::Kind;
use lamino_memo::Folder;
use lamino_scan::{HiddenFolder, parent_folder};

use crate::error::{Error, Result};
use crate::job::Job;

/// What only another run on the same scan could use.
const OF_ONE_SCAN: [Kind; 9] = [
    Kind::Motion,
    Kind::Alignment,
    Kind::Stripes,
    Kind::Check,
    Kind::Widening,
    Kind::Survey,
    Kind::Overview,
    Kind::BackProjection,
    Kind::Repairs,
];

/// Lets jobs on several scans reuse each other's results, where their settings name no node and no folder.
/// The results lie in a hidden folder, which goes when the last clone is dropped.
#[derive(Clone)]
pub struct Series {
    folder: Arc<HiddenFolder>,
    left_out: &'static [Kind],
}

impl Series {
    /// Makes the hidden folder within `scratch`.
    pub fn new(scratch: &Path) -> Result<Self> {
        let folder = HiddenFolder::within(scratch).map_err(|error| {
            Error::Input(format!(
                "{}: {error}; give --scratch a folder that can be written",
                scratch.display()
            ))
        })?;
        Ok(Self { folder: Arc::new(folder), left_out: &OF_ONE_SCAN })
    }

    /// For several solves of one scan.
    pub(crate) fn of_one_scan(scratch: &Path) -> Result<Self> {
        Ok(Self { left_out: &[], ..Self::new(scratch)? })
    }

    pub(super) fn path(&self) -> &Path {
        self.folder.path()
    }

    pub(super) fn left_out(&self) -> &[Kind] {
        self.left_out
    }
}

impl Job {
    pub(super) fn open_folder(
        &self,
        path: &Path,
        output_bytes: f64,
        warn: impl Fn(String) + Send + Sync + 'static,
    ) -> std::result::Result<Folder, lamino_memo::Error> {
        let name = path.display().to_string();
        let warn = move |cause: &str| warn(format!("{name}: {cause}; computing what it cannot serve"));
        let folder = Folder::open(path, self.settings.memoization.memo_dir_limit, warn)?;
        // Some file systems cannot say, or say that they have no blocks at all.
        if let Some(disk) = rustix::fs::statvfs(path).ok().filter(|disk| disk.f_blocks > 0) {
            let free = disk.f_bavail as f64 * disk.f_frsize as f64;
            let reserved = if self.writes_to_disk_of(path) { output_bytes } else { 0.0 };
            folder.limit_growth(((free - reserved) / 2.0) as i64);
        }
        Ok(folder)
    }

    /// An output that is a folder is replaced as a whole.
    pub(super) fn check_outside_output(&self, path: &Path) -> Result<()> {
        let absolute = |path: &Path| std::path::absolute(path).unwrap_or_else(|_| path.into());
        if self.outputs.as_ref().is_some_and(|outputs| absolute(path).starts_with(absolute(&outputs.volume)))
        {
            return Err(Error::Input(format!(
                "--memo-dir {}: it lies in the output; choose another folder",
                path.display()
            )));
        }
        Ok(())
    }

    fn writes_to_disk_of(&self, path: &Path) -> bool {
        let disk = |path: &Path| path.metadata().map(|metadata| metadata.dev()).ok();
        self.outputs.as_ref().is_some_and(|outputs| disk(parent_folder(&outputs.volume)) == disk(path))
    }
}
