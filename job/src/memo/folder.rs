//! The folder of `--memo-dir`, and the hidden one that the jobs of one command share.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use lamino_compute_worker::archive::Kind;
use lamino_files::{Disk, HiddenFolder};
use lamino_memo::Folder;

use crate::error::{Error, Result};
use crate::room::DiskNeeds;

/// So much memory for the keys of a folder is counted in every job that has one.
const USUAL_TABLE_BYTES: u64 = 8 << 20;

/// What only another run on the same scan could use, and the starts: each volume is to be that of its scan alone.
const OF_ONE_SCAN: [Kind; 12] = [
    Kind::Start,
    Kind::Solution,
    Kind::Trial,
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
pub(crate) struct Series {
    folder: Arc<HiddenFolder>,
    left_out: &'static [Kind],
}

impl Series {
    /// Makes the hidden folder within `scratch`.
    pub(crate) fn new(scratch: &Path) -> Result<Self> {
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

/// A folder in use, and where it is.
#[derive(Clone)]
pub(super) struct OpenFolder {
    pub(super) folder: Arc<Folder>,
    path: PathBuf,
}

impl OpenFolder {
    /// It lists its most recently used entries, and as many more as fit in half of the memory that the job can spare.
    pub(super) fn new(
        path: &Path,
        capacity: u64,
        spare_bytes: f64,
        warn: impl Fn(String) + Send + Sync + 'static,
    ) -> std::result::Result<Self, lamino_proto::Error> {
        let name = path.display().to_string();
        let warn = move |cause: &str| warn(format!("{name}: {cause}; computing what it cannot serve"));
        let folder = Folder::open(path, capacity, USUAL_TABLE_BYTES + (spare_bytes / 2.0) as u64, warn)?;
        let open = Self { folder: Arc::new(folder), path: path.into() };
        open.leave_room_for(&DiskNeeds::default());
        Ok(open)
    }

    /// The memory that it takes beyond [`Archive::bytes`](lamino_compute_worker::archive::Archive::bytes).
    pub(super) fn extra_bytes(&self) -> f64 {
        self.folder.table_bytes().saturating_sub(USUAL_TABLE_BYTES) as f64
    }

    /// From now on it fills at most half of what its disk has free beside the job's own files.
    pub(super) fn leave_room_for(&self, needs: &DiskNeeds) {
        if let Some(disk) = Disk::of(&self.path) {
            let left = disk.free as f64 - needs.peak_on(disk);
            self.folder.limit_growth(left.min(left / 2.0) as i64);
        }
    }
}
