//! The parameters and statistics that go into outputs. docs/files.md lists the keys.

use std::path::Path;

use lamino_compute_worker::{Counts, Worker};
use lamino_fourier::{Geometry, Shape};
use lamino_solver::{Budget, History, Offload, Plan};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::arguments::{Method, Recon};
use crate::cluster::Cluster;
use crate::source::Pose;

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
pub(crate) fn of_geometry(input: &Path, pose: Pose, geometry: &Geometry) -> Value {
    stamped(json!({
        "input": input.to_string_lossy(),
        "lamino_angle": pose.tilt,
        "lamino_angle_confidence": pose.confidence[0],
        "rotation_axis": pose.axis,
        "rotation_axis_confidence": pose.confidence[1],
        "shape": sides(geometry.shape()),
    }))
}

/// Everything needed to repeat a reconstruction. Keys that its method does not use are null.
pub(crate) fn parameters(
    arguments: &Recon,
    (pose, voxel_size): (Pose, Option<f64>),
    geometry: &Geometry,
    plan: &Plan,
    history: &History,
    warnings: &[String],
) -> Value {
    let (solver, solved) = (&arguments.solver, plan.geometry());
    let tv = solver.method == Method::Tv;
    let settings = json!({
        "method": solver.method,
        "voxel_size_um": voxel_size,
        "views": geometry.angles().len(),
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
        merged(of_geometry(&arguments.scan.input, pose, geometry), arguments.scan.parameters()),
        merged(settings, arguments.memoization.parameters()),
    )
}

/// The wall time of a run's parts, in seconds.
pub(crate) struct Seconds {
    pub(crate) total: f64,
    pub(crate) solve: f64,
    pub(crate) write: f64,
}

/// What one rank adds to the record of a run.
#[derive(Serialize, Deserialize)]
pub(crate) struct RankRecord {
    device: String,
    simd: String,
    threads: usize,
    /// Its part of every stage.
    share: f64,
    estimated_bytes: u64,
    /// Chunks computed, served from the cache and served by a node, and kernels fetched.
    counts: [u64; 4],
    pub(crate) scan_notes: Vec<String>,
    pub(crate) memo_warnings: Vec<String>,
}

impl RankRecord {
    pub(crate) fn new(
        worker: &Worker,
        history: &History,
        bytes: f64,
        scan_notes: Vec<String>,
        memo_warnings: Vec<String>,
    ) -> Self {
        let Counts { computed, cache_hits, store_hits } = history.normal.chunks;
        Self {
            device: worker.device().name(),
            simd: worker.cpu().isa().to_string(),
            threads: rayon::current_num_threads(),
            share: worker.share(1_000_000).len() as f64 / 1e6,
            estimated_bytes: bytes as u64,
            counts: [computed, cache_hits, store_hits, history.normal.kernels_fetched as u64],
            scan_notes,
            memo_warnings,
        }
    }

    /// Every rank's notes: once if all have it, and otherwise with the rank's name.
    pub(crate) fn merged(ranks: &[Self], cluster: &Cluster, notes: fn(&Self) -> &Vec<String>) -> Vec<String> {
        let shared = |note: &String| ranks.iter().all(|rank| notes(rank).contains(note));
        let all = ranks
            .iter()
            .enumerate()
            .flat_map(|(number, rank)| notes(rank).iter().map(move |note| (number, note)));
        all.filter_map(|(rank, note)| {
            if shared(note) { (rank == 0).then(|| note.clone()) } else { Some(cluster.sign(rank, note)) }
        })
        .collect()
    }
}

pub(crate) fn stats(
    parameters: Value,
    ranks: &[RankRecord],
    history: &History,
    memo: Value,
    seconds: &Seconds,
) -> Value {
    let total = |at: usize| ranks.iter().map(|rank| rank.counts[at]).sum::<u64>();
    let (earlier, objective) = history.objective.split_at(history.resumed);
    let chunks = json!({
        "computed": total(0),
        "cache_hits": total(1),
        "store_hits": total(2),
        "kernels_fetched": total(3),
        "drift": history.drift,
    });
    let measured = json!({
        "device": ranks[0].device,
        "simd": ranks[0].simd,
        "threads": ranks[0].threads,
        "ranks": ranks.len(),
        "shares": ranks.iter().map(|rank| rank.share).collect::<Vec<_>>(),
        "estimated_bytes": ranks.iter().map(|rank| rank.estimated_bytes).max(),
        "sent_per_iteration": history.iteration_bytes.checked_div(objective.len() as u64),
        "iterations": objective.len(),
        "objective": objective,
        "resumed_iterations": earlier.len(),
        "resumed_objective": earlier,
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

/// What rank 0's store did. `unlimited` is the memory that it would have taken without a limit.
pub(crate) fn offload(arguments: &Recon, offload: &Offload, budget: &Budget, unlimited: f64) -> Value {
    let (traffic, choice) = (offload.traffic(), offload.choice());
    json!({
        "policy": arguments.large.offload_policy,
        "offloaded": choice.as_ref().map(|choice| &choice.offloaded),
        "memory_saved": 1.0 - budget.bytes / unlimited,
        "expected_time_lost": choice.as_ref().map(|choice| choice.time_lost),
        "scratch_bytes": budget.paging.map(|paging| paging.scratch_bytes),
        "bytes_read": traffic.bytes[0],
        "bytes_written": traffic.bytes[1],
        "disk_seconds": traffic.seconds[0] + traffic.seconds[1],
        "waiting_seconds": traffic.waiting,
    })
}
