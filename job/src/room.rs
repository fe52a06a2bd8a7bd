//! Whether the disks can take all that a job will write. What shares a disk is added up.

use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use lamino_files::Disk;
use lamino_scan::Output;

use crate::error::{Error, Result};
use crate::settings::Dtype;

struct Need {
    /// What the user knows it by.
    name: PathBuf,
    disk: Disk,
    /// The job cannot succeed with fewer bytes, and may take as many as `most`.
    least: f64,
    most: f64,
    /// What it takes beyond that for a while, before the volume is written.
    passing: f64,
    is_volume: bool,
}

/// What a job is yet to write.
#[derive(Default)]
pub(crate) struct DiskNeeds(Vec<Need>);

impl DiskNeeds {
    /// An old volume of that name stays until the new one is complete.
    pub(crate) fn add_volume(&mut self, output: &Output, dim: [usize; 3], dtype: Dtype) {
        let room = output.room_to_write(dim, dtype.bytes());
        self.0.extend(Disk::of(output.folder()).map(|disk| Need {
            name: output.path().into(),
            disk,
            least: room.least,
            most: room.most,
            passing: 0.0,
            is_volume: true,
        }));
    }

    /// Files in a folder that stay until the job ends, and more that are gone before its volume is written.
    pub(crate) fn add_files(&mut self, folder: &Path, bytes: f64, passing: f64) {
        let need =
            |disk| Need { name: folder.into(), disk, least: bytes, most: bytes, passing, is_volume: false };
        self.0.extend(Disk::of(folder).map(need));
    }

    /// The most that is needed on a disk at any time.
    pub(crate) fn peak_on(&self, disk: Disk) -> f64 {
        let while_solving: f64 =
            self.on(disk).filter(|need| !need.is_volume).map(|need| need.most + need.passing).sum();
        while_solving.max(self.on(disk).map(|need| need.most).sum())
    }

    fn on(&self, disk: Disk) -> impl Iterator<Item = &Need> {
        self.0.iter().filter(move |need| need.disk.device == disk.device)
    }

    /// Refuses a job that is sure to run out of room, and warns if it may.
    pub(crate) fn check(&self, warn: impl Fn(String)) -> Result<()> {
        let mut disks: Vec<_> = self.0.iter().map(|need| need.disk).collect();
        disks.sort_by_key(|disk| disk.device);
        disks.dedup_by_key(|disk| disk.device);
        for disk in disks {
            let least: f64 = self.on(disk).map(|need| need.least).sum();
            if least > disk.free as f64 {
                return Err(Error::Input(self.shortage(disk, "takes", least)));
            }
            if self.peak_on(disk) > disk.free as f64 {
                warn(self.shortage(disk, "may take up to", self.peak_on(disk)));
            }
        }
        Ok(())
    }

    fn shortage(&self, disk: Disk, takes: &str, bytes: f64) -> String {
        let names: Vec<_> = self.on(disk).map(|need| need.name.display().to_string()).collect();
        format!(
            "{}: writing {takes} {}, but its disk has {} free; make room, write elsewhere, or ask for less",
            names.join(" with "),
            ByteSize(bytes as u64),
            ByteSize(disk.free)
        )
    }
}
