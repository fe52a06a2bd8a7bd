//! The devices and the memory that a job's settings give this rank.

use lamino_compute_worker::{Cpu, Cuda, CudaError, Gpu, Worker};

use crate::cluster::own_gpus;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::machine::MemoryAllowance;
use crate::settings::Device;

impl Job {
    /// A lone worker on all the devices that it sees.
    pub(crate) fn start_worker(&self) -> Result<Worker> {
        self.worker_on(self.visible_gpus().map(|seen| (0..seen.len()).collect()))
    }

    /// A lone worker on this rank's part of them. Every rank must ask.
    pub(crate) fn start_own_worker(&self) -> Result<Worker> {
        let seen = self.visible_gpus();
        let by_rank = self.cluster.gather(&seen.clone().unwrap_or_default())?;
        self.on_every_rank(|| self.worker_on(seen.map(|_| own_gpus(&by_rank, self.cluster.rank()))))
    }

    /// The UUIDs of those that this job may use.
    fn visible_gpus(&self) -> std::result::Result<Vec<[u8; 16]>, CudaError> {
        let device = self.settings.machine.device;
        match (device != Device::Cpu).then(Gpu::identities).unwrap_or(Ok(Vec::new())) {
            // Most machines have no GPU, and their users need not hear of it.
            Err(CudaError::NoDriver(_) | CudaError::NoDevice) if device == Device::Auto => Ok(Vec::new()),
            seen => seen,
        }
    }

    fn worker_on(&self, ordinals: std::result::Result<Vec<usize>, CudaError>) -> Result<Worker> {
        let worker = Worker::new(Cpu::new(self.settings.machine.simd));
        let opened = ordinals.map_err(|error| error.to_string()).and_then(|ordinals| {
            let gpus = Gpu::open(ordinals.clone()).into_iter().zip(ordinals);
            gpus.map(|(gpu, ordinal)| gpu.map_err(|error| format!("GPU {ordinal}: {error}"))).collect()
        });
        let gpus: Vec<Gpu> = match opened {
            Ok(gpus) => gpus,
            Err(problem) if self.settings.machine.device == Device::Cuda => {
                return Err(Error::Input(format!("--device cuda: {problem}")));
            }
            Err(problem) => {
                self.observer.warning(&format!("{problem}; using the CPU"));
                Vec::new()
            }
        };
        Ok(if gpus.is_empty() { worker } else { worker.with_device(Cuda::new(gpus)) })
    }

    /// This rank's own limit, or its part of its host's memory.
    pub(crate) fn memory_allowance(&self) -> MemoryAllowance {
        MemoryAllowance::new(self.settings.machine.memory_limit, self.cluster.rank_on_host().neighbours)
    }
}
