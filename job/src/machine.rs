//! The memory that this machine lets a rank use.

use bytesize::ByteSize;
use lamino_solver::PROGRAM_BYTES;
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

use crate::error::{Error, Result};

#[derive(Clone, Copy)]
pub(crate) struct MemoryAllowance {
    pub(crate) bytes: f64,
    /// What the machine could give, whatever the limit.
    pub(crate) available: f64,
    source: &'static str,
}

impl MemoryAllowance {
    /// For one of so many ranks on a host.
    pub(crate) fn new(limit: Option<u64>, neighbours: usize) -> Self {
        // The rest is for the system and the page cache.
        let available = available_memory().map_or(u64::MAX, |bytes| bytes / 10 * 9) / neighbours as u64;
        let (bytes, source) = match limit {
            Some(limit) => (limit, "--memory-limit is"),
            None if neighbours == 1 => (available, "this machine can spare"),
            None => (available, "this rank's part of its host is"),
        };
        Self { bytes: bytes as f64, available: available as f64, source }
    }

    /// What may be taken to learn a job's needs. A limit below the program's own size can only be asking for those.
    pub(crate) fn for_planning(self) -> f64 {
        if self.bytes < PROGRAM_BYTES { self.available } else { self.bytes }
    }

    /// What parsing a text file may take. That is done before the program has reached its full size.
    pub(crate) fn for_tables(self) -> u64 {
        (self.for_planning() - 0.75 * PROGRAM_BYTES) as u64
    }

    /// Refuses work that would not fit, before the system has to kill it.
    pub(crate) fn admit(self, work: &str, bytes: f64, remedy: &str) -> Result<()> {
        if bytes <= self.bytes { Ok(()) } else { Err(self.refusal(work, bytes, remedy)) }
    }

    pub(crate) fn refusal(self, work: &str, bytes: f64, remedy: &str) -> Error {
        // Rounded up, in a form that --memory-limit takes.
        let needed = match bytes / f64::from(1 << 20) {
            mebibytes @ ..10240.0 => format!("{}MiB", mebibytes.ceil()),
            mebibytes => format!("{:.1}GiB", (mebibytes / 102.4).ceil() / 10.0),
        };
        let allowed = ByteSize(self.bytes as u64);
        Error::Input(format!(
            "{work} needs at least {needed} of memory, but {} {allowed}; {remedy}",
            self.source
        ))
    }
}

fn available_memory() -> Option<u64> {
    let system = System::new_with_specifics(
        RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram()),
    );
    let available = Some(system.available_memory()).filter(|&bytes| bytes > 0)?;
    Some(cgroup_limit().map_or(available, |limit| limit.min(available)))
}

/// The tightest memory limit on this process's control group or one above it, as a batch job has.
fn cgroup_limit() -> Option<u64> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").ok()?;
    let limits = groups.lines().filter_map(|line| {
        let (root, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => return None,
        };
        let read =
            |group: &std::path::Path| std::fs::read_to_string(format!("{root}{}/{file}", group.display()));
        std::path::Path::new(group)
            .ancestors()
            .filter_map(|group| read(group).ok()?.trim().parse().ok())
            .min()
    });
    limits.min()
}
