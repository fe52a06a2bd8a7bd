//! The devices and the memory that a job's settings give this rank.

use lamino_compute_worker::{Cpu, Cuda, CudaError, Gpu, Worker};

use crate::error::{Error, Result};
use crate::job::Job;
use crate::machine::MemoryAllowance;
use crate::settings::Device;

impl Job {
    /// A lone worker on this rank's devices.
    pub(crate) fn start_worker(&self) -> Result<Worker> {
        let worker = Worker::new(Cpu::new(self.settings.machine.simd));
        Ok(match self.choose_gpus()? {
            Some(gpus) => worker.with_device(gpus),
            None => worker,
        })
    }

    fn choose_gpus(&self) -> Result<Option<Cuda>> {
        let device = self.settings.machine.device;
        if device == Device::Cpu {
            return Ok(None);
        }
        let opened = match Gpu::count() {
            // Most machines have no GPU, and their users need not hear of it.
            Err(CudaError::NoDriver | CudaError::NoDevice) if device == Device::Auto => return Ok(None),
            Err(error) => Err(error.to_string()),
            Ok(count) => {
                let ordinals = self.cluster.rank_on_host().gpus(count);
                let gpus = Gpu::open(ordinals.clone()).into_iter().zip(ordinals);
                gpus.map(|(gpu, ordinal)| gpu.map_err(|error| format!("GPU {ordinal}: {error}"))).collect()
            }
        };
        match opened {
            Ok(gpus) => Ok(Some(Cuda::new(gpus))),
            Err(problem) if device == Device::Cuda => Err(Error::Input(format!("--device cuda: {problem}"))),
            Err(problem) => {
                self.observer.warning(&format!("{problem}; using the CPU"));
                Ok(None)
            }
        }
    }

    /// This rank's own limit, or its part of its host's memory.
    pub(crate) fn memory_allowance(&self) -> MemoryAllowance {
        MemoryAllowance::new(self.settings.machine.memory_limit, self.cluster.rank_on_host().neighbours)
    }
}
