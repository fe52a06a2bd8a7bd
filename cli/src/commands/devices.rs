//! `lamino devices`.

use bytesize::ByteSize;
use lamino_compute_worker::Gpu;
use lamino_job::{Error, Isa, Result};
use serde_json::json;

use crate::arguments::Devices;
use crate::terminal::answer;

pub(super) fn run(arguments: &Devices) -> Result<()> {
    let threads = rayon::current_num_threads();
    let sets: Vec<_> = Isa::available().iter().map(Isa::to_string).collect();
    let mut lines = vec![format!("cpu    {threads} threads, {}", sets.join(", "))];
    let mut gpus = Vec::new();
    let mut failed = 0;
    let count = Gpu::count();
    if let Err(error) = &count {
        lines.push(format!("cuda   none: {error}"));
    }
    for (ordinal, gpu) in Gpu::open(0..count.clone().unwrap_or(0)).into_iter().enumerate() {
        match gpu.and_then(|gpu| Ok((gpu.memory()?, gpu))) {
            Ok(([free, total], gpu)) => {
                let name = gpu.name();
                let capability = gpu.capability();
                let difference = gpu.difference();
                let memory = format!("{} free of {}", ByteSize(free as u64), ByteSize(total as u64));
                lines.push(format!(
                    "cuda {ordinal} {name}, sm_{capability}, {memory}, self-check passed within {difference:.0e}"
                ));
                gpus.push(json!({
                    "name": name,
                    "capability": capability,
                    "free": free,
                    "total": total,
                    "difference": difference,
                }));
            }
            Err(error) => {
                lines.push(format!("cuda {ordinal} unusable: {error}"));
                gpus.push(json!({ "error": error.to_string() }));
                failed += 1;
            }
        }
    }
    if arguments.json {
        let cuda_error = count.err().map(|error| error.to_string());
        answer(json!({ "threads": threads, "simd": sets, "gpus": gpus, "cuda_error": cuda_error }))?;
    } else {
        answer(lines.join("\n"))?;
    }
    if failed > 0 {
        return Err(Error::Running(format!("{failed} of {} GPUs cannot be used", gpus.len())));
    }
    Ok(())
}
