//! One run's hold on a folder of checkpoints, and its knowledge of which files there are Lamino's.
//!
//! Every file of a checkpoint has a random stamp in its name. The lock's file lists the stamps in use, before any
//! file has them. So what a killed run left is found, and no file of the user's is taken for a leftover.

use std::collections::BTreeSet;
use std::fs::{self, File, TryLockError};
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use lamino_compute_worker::Result;
use lamino_files::Audience;

use super::errors::{unfit_folder, unusable};
use super::{manifest, names};

const NAME: &str = ".lamino-lock";

/// Far more than the stamps of all runs that were ever killed in one folder.
const LONGEST: u64 = 1 << 20;

pub(super) struct FolderLock {
    folder: PathBuf,
    file: File,
    stamps: BTreeSet<u32>,
}

impl FolderLock {
    pub(super) fn take(folder: &Path) -> Result<Self> {
        let opened =
            File::options().read(true).write(true).create(true).truncate(false).open(folder.join(NAME));
        let file = opened.map_err(|error| unfit_folder(folder, error))?;
        // Some parallel file systems have no locks, which is no reason to refuse them.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(unusable(folder, "another run is keeping its checkpoints here"));
        }
        let mut listed = String::new();
        let _ = (&file).take(LONGEST).read_to_string(&mut listed);
        let mut stamps: BTreeSet<_> = listed.lines().filter_map(names::parse_stamp).collect();
        stamps.extend(manifest::stamp_in(folder));
        Ok(Self { folder: folder.into(), file, stamps })
    }

    /// It may be a colleague's, and tells nothing about the sample.
    pub(super) fn close_to_all_but(&self, audience: &Audience) {
        let _ = audience.narrow(&self.folder.join(NAME));
    }

    /// Call it before a file gets this stamp.
    pub(super) fn announce(&mut self, stamp: u32) {
        if self.stamps.insert(stamp) {
            self.write_list();
        }
    }

    /// Removes the files of earlier checkpoints, and of any that was never finished.
    pub(super) fn remove_all_but(&mut self, kept: Option<u32>) {
        if self.stamps.iter().all(|&stamp| Some(stamp) == kept) {
            return;
        }
        let mut left = BTreeSet::from_iter(kept);
        for (path, stamp) in names::stamped_files(&self.folder) {
            if Some(stamp) != kept && self.stamps.contains(&stamp) && fs::remove_file(path).is_err() {
                left.insert(stamp);
            }
        }
        self.stamps = left;
        self.write_list();
    }

    /// Without the list, a run that is killed only leaves files behind.
    fn write_list(&self) {
        let list: String = self.stamps.iter().map(|stamp| format!("{stamp:08x}\n")).collect();
        let _ =
            self.file.write_all_at(list.as_bytes(), 0).and_then(|()| self.file.set_len(list.len() as u64));
    }
}
