//! The devices and the memory for work that is no job.

use bytesize::ByteSize;
use lamino_compute_worker::{Cpu, Cuda, CudaError, Gpu, Worker};
use lamino_job::settings::{Device, Machine};
use lamino_job::{Error, Result};
use sysinfo::System;

use crate::call::{Event, Link};

pub(crate) fn start_worker(link: &Link, machine: &Machine) -> Result<Worker> {
    let worker = Worker::new(Cpu::new(machine.simd));
    if machine.device == Device::Cpu {
        return Ok(worker);
    }
    match Gpu::count().and_then(|count| Gpu::open(0..count).into_iter().collect()) {
        Ok(gpus) => return Ok(worker.with_device(Cuda::new(gpus))),
        Err(problem) if machine.device == Device::Cuda => {
            return Err(Error::Input(format!("--device cuda: {problem}")));
        }
        Err(CudaError::NoDriver(_) | CudaError::NoDevice) => {}
        Err(problem) => link.tell(Event::Warning(format!("{problem}; using the CPU"))),
    }
    Ok(worker)
}

/// Refuses work that would not fit, before the system has to end the interpreter.
pub(crate) fn admit(work: &str, bytes: f64, limit: Option<u64>, remedy: &str) -> Result<()> {
    let (allowed, source) = match (limit, spare_memory()) {
        (Some(limit), spare) if limit < spare => (limit, "--memory-limit is"),
        (_, spare) => (spare, "this machine can spare"),
    };
    if bytes <= allowed as f64 {
        return Ok(());
    }
    let needed = ByteSize(bytes as u64);
    Err(Error::Input(format!(
        "{work} needs {needed} of memory, but {source} {}; {remedy}",
        ByteSize(allowed)
    )))
}

fn spare_memory() -> u64 {
    let mut system = System::new();
    system.refresh_memory();
    let group = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory);
    match system.available_memory() {
        0 => group,
        // The rest is for the system and the page cache.
        available => available.min(group) / 10 * 9,
    }
}
