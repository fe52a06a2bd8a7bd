//! The parameters and statistics that go into outputs. docs/files.md lists the keys.

use std::path::Path;

use lamino_compute_worker::Worker;
use lamino_fourier::{Geometry, Shape};
use lamino_solver::{History, Plan};
use serde_json::{Value, json};

use crate::arguments::{Alignment, Method, Recon};

/// Raised when the meaning of a key or the layout of an output changes.
const FORMAT_VERSION: u32 = 1;

/// What every output records, with the keys of `more`.
pub(crate) fn stamped(more: Value) -> Value {
    let command: Vec<_> = std::env::args_os().map(|word| word.to_string_lossy().into_owned()).collect();
    let software = concat!("lamino ", env!("CARGO_PKG_VERSION"));
    merged(json!({ "format_version": FORMAT_VERSION, "software": software, "command": command }), more)
}

pub(crate) fn merged(mut object: Value, more: Value) -> Value {
    if let (Some(object), Value::Object(more)) = (object.as_object_mut(), more) {
        object.extend(more);
    }
    object
}

pub(crate) fn sides(shape: Shape) -> [usize; 3] {
    [shape.z, shape.y, shape.x]
}

/// What an output records of the input and its geometry.
pub(crate) fn of_geometry(input: &Path, alignment: &Alignment, geometry: &Geometry) -> Value {
    stamped(json!({
        "input": input.to_string_lossy(),
        "lamino_angle": alignment.lamino_angle,
        "rotation_axis": geometry.axis(),
        "shape": sides(geometry.shape()),
    }))
}

/// Everything needed to repeat a reconstruction. Keys that its method does not use are null.
pub(crate) fn parameters(
    arguments: &Recon,
    geometry: &Geometry,
    plan: &Plan,
    history: &History,
    warnings: &[String],
) -> Value {
    let (solver, solved) = (&arguments.solver, plan.geometry());
    let tv = solver.method == Method::Tv;
    let settings = json!({
        "method": solver.method,
        "minus_log": arguments.minus_log,
        "pad": solver.pad,
        "solved_shape": sides(solved.shape()),
        "solved_detector": [solved.rows(), solved.columns()],
        "noise": plan.noise(),
        "alpha": plan.alpha(),
        "iterations": history.objective.len(),
        "inner": plan.inner(),
        "converged": tv.then_some(history.converged),
        "pipeline": tv.then_some(solver.pipeline),
        "preconditioner": tv.then_some(solver.preconditioner),
        "fbp_filter": (!tv).then_some(solver.fbp_filter),
        "warnings": warnings,
    });
    merged(
        of_geometry(&arguments.input, &arguments.alignment, geometry),
        merged(settings, arguments.memoization.parameters()),
    )
}

/// The wall time of a run's parts, in seconds.
pub(crate) struct Seconds {
    pub(crate) total: f64,
    pub(crate) solve: f64,
    pub(crate) write: f64,
}

pub(crate) fn stats(
    parameters: Value,
    worker: &Worker,
    history: &History,
    memo: Value,
    seconds: &Seconds,
    bytes: f64,
) -> Value {
    let counts = history.normal.chunks;
    let chunks = json!({
        "computed": counts.computed,
        "cache_hits": counts.cache_hits,
        "store_hits": counts.store_hits,
        "kernels_fetched": history.normal.kernels_fetched,
        "drift": history.drift,
    });
    let measured = json!({
        "device": worker.device().name(),
        "simd": worker.cpu().isa().to_string(),
        "threads": rayon::current_num_threads(),
        "ranks": worker.communicator().ranks(),
        "estimated_bytes": bytes as u64,
        "objective": history.objective,
        "normal_applications": history.normal.applications,
        "seconds": {
            "total": seconds.total,
            "solve": seconds.solve,
            "iterations": history.iteration_time.as_secs_f64(),
            "normal_operator": history.normal.time.as_secs_f64(),
            "write": seconds.write,
        },
        "memo": merged(chunks, memo),
    });
    merged(parameters, measured)
}
