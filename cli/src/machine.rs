//! The threads and memory of the machine that runs a command.

use bytesize::ByteSize;
use lamino_compute_worker::{Cpu, Worker};
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

use crate::arguments::Machine;
use crate::cluster::Seat;
use crate::devices;
use crate::failure::{Failure, Result};

impl Machine {
    /// Call it once, before anything parallel.
    pub(crate) fn start_threads(&self, seat: Seat) -> Result<()> {
        // Zero leaves a lone rank to rayon, which takes all cores.
        let own = if seat.neighbours == 1 {
            0
        } else {
            seat.threads(std::thread::available_parallelism().map_or(1, usize::from))
        };
        // This thread works too, so that the many short parallel steps of offloading wake one thread less.
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(self.threads.map_or(own, usize::from))
            .use_current_thread();
        pool.build_global().map_err(|error| Failure::Running(format!("cannot start the threads: {error}")))
    }

    /// Starts the threads and the device.
    pub(crate) fn start(&self, seat: Seat) -> Result<Worker> {
        self.start_threads(seat)?;
        let worker = Worker::new(Cpu::new(self.simd));
        Ok(match devices::choose(self.device, seat)? {
            Some(gpus) => worker.with_device(gpus),
            None => worker,
        })
    }

    /// The memory that this rank may take: its own limit, or its part of the host's.
    pub(crate) fn room(&self, seat: Seat) -> Room {
        // The rest is for the system and the page cache.
        let machine = available_memory().map_or(u64::MAX, |bytes| bytes / 10 * 9) / seat.neighbours as u64;
        let (bytes, source) = match self.memory_limit {
            Some(limit) => (limit.as_u64(), "--memory-limit is"),
            None if seat.neighbours == 1 => (machine, "this machine can spare"),
            None => (machine, "this rank's part of its host is"),
        };
        Room { bytes, machine, source }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Room {
    pub(crate) bytes: u64,
    /// What the machine could give, whatever the limit.
    pub(crate) machine: u64,
    source: &'static str,
}

impl Room {
    /// Refuses a job that would not fit, before the system has to kill it.
    pub(crate) fn admit(self, job: &str, bytes: f64, remedy: &str) -> Result<()> {
        if bytes <= self.bytes as f64 { Ok(()) } else { Err(self.refusal(job, bytes, remedy)) }
    }

    pub(crate) fn refusal(self, job: &str, bytes: f64, remedy: &str) -> Failure {
        // Rounded up, in a form that --memory-limit takes.
        let needed = match bytes / f64::from(1 << 20) {
            mebibytes @ ..10240.0 => format!("{}MiB", mebibytes.ceil()),
            mebibytes => format!("{:.1}GiB", (mebibytes / 102.4).ceil() / 10.0),
        };
        Failure::Input(format!(
            "{job} needs at least {needed} of memory, but {} {}; {remedy}",
            self.source,
            ByteSize(self.bytes)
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
