//! `lamino devices`.

use bytesize::ByteSize;
use lamino_compute_worker::Gpu;
use lamino_job::{Error, Isa, Result, Settings, gpu_report};
use serde_json::{Value, json};

use crate::arguments::Devices;
use crate::process::start_lone_job;
use crate::terminal::answer;

struct Found {
    text: String,
    json: Value,
    /// Why not every GPU can be used.
    failure: Option<String>,
    has_gpus: bool,
}

pub(super) fn run(arguments: &Devices) -> Result<()> {
    if arguments.check {
        return check(arguments);
    }
    let found = find();
    answer(if arguments.json { found.json.to_string() } else { found.text })?;
    found.failure.map_or(Ok(()), |failure| Err(Error::Running(failure)))
}

fn check(arguments: &Devices) -> Result<()> {
    let job = start_lone_job(Settings::with_tilt(0.0))?;
    let devices = || {
        let Found { text, failure, has_gpus, .. } = find();
        if has_gpus && failure.is_none() { Ok(text) } else { Err(Error::Running(text)) }
    };
    gpu_report::write(&job, arguments.size, (&arguments.output, arguments.overwrite), devices, &|line| {
        answer(line)
    })
}

/// Runs the self-check of each GPU.
fn find() -> Found {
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
    let cuda_error = count.err().map(|error| error.to_string());
    Found {
        text: lines.join("\n"),
        failure: (failed > 0).then(|| format!("{failed} of {} GPUs cannot be used", gpus.len())),
        has_gpus: !gpus.is_empty(),
        json: json!({ "threads": threads, "simd": sets, "gpus": gpus, "cuda_error": cuda_error }),
    }
}
