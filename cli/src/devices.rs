//! Choosing a device, and `lamino devices`.

use bytesize::ByteSize;
use lamino_compute_worker::{Cuda, CudaError, Gpu};
use lamino_fourier::Isa;
use serde_json::json;

use crate::arguments::{Device, Devices};
use crate::cluster::Seat;
use crate::failure::{Failure, Result, answer};
use crate::progress::warn;

/// The GPUs to compute on, or `None` for the CPU.
pub(crate) fn choose(device: Device, seat: Seat) -> Result<Option<Cuda>> {
    if device == Device::Cpu {
        return Ok(None);
    }
    let opened = match Gpu::count() {
        // Most machines have no GPU, and their users need not hear of it.
        Err(CudaError::NoDriver | CudaError::NoDevice) if device == Device::Auto => return Ok(None),
        Err(error) => Err(error.to_string()),
        Ok(count) => {
            let named = |(gpu, ordinal): (std::result::Result<_, CudaError>, usize)| {
                gpu.map_err(|error| format!("GPU {ordinal}: {error}"))
            };
            Gpu::open(seat.gpus(count)).into_iter().zip(seat.gpus(count)).map(named).collect()
        }
    };
    match opened {
        Ok(gpus) => Ok(Some(Cuda::new(gpus))),
        Err(problem) if device == Device::Cuda => Err(Failure::Input(format!("--device cuda: {problem}"))),
        Err(problem) => {
            warn(format_args!("{problem}; using the CPU"));
            Ok(None)
        }
    }
}

pub(crate) fn run(arguments: &Devices) -> Result<()> {
    let (threads, sets) =
        (rayon::current_num_threads(), Isa::available().iter().map(Isa::to_string).collect::<Vec<_>>());
    let (mut lines, mut gpus, mut failed) =
        (vec![format!("cpu    {threads} threads, {}", sets.join(", "))], Vec::new(), 0);
    let count = Gpu::count();
    if let Err(error) = &count {
        lines.push(format!("cuda   none: {error}"));
    }
    for (ordinal, gpu) in Gpu::open(0..count.clone().unwrap_or(0)).into_iter().enumerate() {
        match gpu.and_then(|gpu| Ok((gpu.memory()?, gpu))) {
            Ok(([free, total], gpu)) => {
                let (name, capability, difference) = (gpu.name(), gpu.capability(), gpu.difference());
                let memory = format!("{} free of {}", ByteSize(free as u64), ByteSize(total as u64));
                lines.push(format!("cuda {ordinal} {name}, sm_{capability}, {memory}, self-check passed within {difference:.0e}"));
                gpus.push(json!({ "name": name, "capability": capability, "free": free, "total": total, "difference": difference }));
            }
            Err(error) => {
                lines.push(format!("cuda {ordinal} unusable: {error}"));
                gpus.push(json!({ "error": error.to_string() }));
                failed += 1;
            }
        }
    }
    match arguments.json {
        true => answer(
            json!({ "threads": threads, "simd": sets, "gpus": gpus, "cuda_error": count.err().map(|error| error.to_string()) }),
        ),
        false => answer(lines.join("\n")),
    }?;
    if failed > 0 {
        Err(Failure::Running(format!("{failed} of {} GPUs cannot be used", gpus.len())))
    } else {
        Ok(())
    }
}
