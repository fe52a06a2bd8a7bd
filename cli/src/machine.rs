//! The threads, memory and signals of the machine that runs a command.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytesize::ByteSize;
use lamino_compute_worker::{Cpu, Worker};
use signal_hook::consts::{SIGINT, SIGTERM};
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

use crate::arguments::Machine;
use crate::devices;
use crate::failure::{Failure, Result};

impl Machine {
    /// Starts the threads and the device. Call it once, before anything parallel.
    pub(crate) fn start(&self) -> Result<Worker> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from));
        pool.build_global()
            .map_err(|error| Failure::Running(format!("cannot start the threads: {error}")))?;
        let worker = Worker::new(Cpu::new(self.simd));
        Ok(match devices::choose(self.device)? {
            Some(gpus) => worker.with_device(gpus),
            None => worker,
        })
    }

    /// The bytes that a job may take.
    pub(crate) fn room(&self) -> u64 {
        self.memory_limit.map(|limit| limit.as_u64()).or_else(available_memory).unwrap_or(u64::MAX)
    }

    /// Refuses a job that would not fit, before the system has to kill it.
    pub(crate) fn admit(&self, job: &str, bytes: f64, remedy: &str) -> Result<()> {
        let room = self.room();
        let source =
            if self.memory_limit.is_some() { "--memory-limit is" } else { "this machine has available" };
        if bytes <= room as f64 {
            return Ok(());
        }
        let (needed, room) = (ByteSize(bytes as u64), ByteSize(room));
        Err(Failure::Input(format!("{job} needs {needed} of memory, but {source} {room}; {remedy}")))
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

/// Turns Ctrl-C and SIGTERM into an error, so that a half-written output is removed.
pub(crate) struct Interruption(Arc<AtomicBool>);

impl Interruption {
    /// From here on, the signals no longer end the process at once.
    pub(crate) fn defer() -> Result<Self> {
        let raised = Arc::default();
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register(signal, Arc::clone(&raised))
                .map_err(|error| Failure::Running(format!("cannot handle signals: {error}")))?;
        }
        Ok(Self(raised))
    }

    pub(crate) fn check(&self) -> io::Result<()> {
        if self.0.load(Ordering::Relaxed) { Err(io::Error::other("interrupted")) } else { Ok(()) }
    }
}
