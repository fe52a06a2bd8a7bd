//! What is measured while a job runs.

use lamino_compute_worker::Worker;
use lamino_solver::{History, MemoryPlan, Offload};
use serde::{Deserialize, Serialize};

use super::shortest;
use crate::error::Result;
use crate::job::Job;
use crate::settings::Policy;

/// How a reconstruction went.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Statistics {
    /// What this rank computed on.
    pub device: String,
    /// Its vector instructions.
    pub simd: String,
    /// Its threads.
    pub threads: usize,
    /// The number of ranks.
    pub ranks: usize,
    /// Each rank's part of the work.
    pub shares: Vec<f64>,
    /// The peak memory per rank that the job was admitted with.
    pub estimated_bytes: u64,
    /// The bytes that this rank sent in an iteration.
    pub sent_per_iteration: Option<u64>,
    /// The iterations run by this process.
    pub iterations: usize,
    /// The objective after each of them.
    pub objective: Vec<f64>,
    /// The iterations that came from a checkpoint, or with a stored solution.
    pub resumed_iterations: usize,
    /// The objective after each of those.
    pub resumed_objective: Vec<f64>,
    /// The tiles that came from a checkpoint.
    pub resumed_tiles: usize,
    /// Applications of `L*L`.
    pub normal_applications: usize,
    /// How often the scan was read to back-project it.
    pub scan_passes: usize,
    /// Where the time went.
    pub seconds: Seconds,
    /// What was reused.
    pub memo: MemoStatistics,
    /// What went through the scratch disk, if anything did.
    pub offload: Option<OffloadStatistics>,
}

/// The wall time of a job's parts.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Seconds {
    /// From the job's start to the end of its last step.
    pub total: f64,
    /// Reading the views, the set-up and the iterations.
    pub solve: f64,
    /// The iterations alone.
    pub iterations: f64,
    /// All applications of `L*L`.
    pub normal_operator: f64,
    /// Writing the volume.
    pub write: f64,
    /// The check of the geometry against the views.
    pub check: f64,
}

/// The chunks of `L*L` over all ranks, and the results of other runs.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct MemoStatistics {
    /// Computed.
    pub computed: u64,
    /// Served from a private cache.
    pub cache_hits: u64,
    /// Served by a memory node.
    pub store_hits: u64,
    /// Kernels that were fetched and not computed.
    pub kernels_fetched: u64,
    /// The drift at each exact refresh.
    pub drift: Vec<f64>,
    /// This rank's caches, if memoization was on.
    #[serde(flatten)]
    pub cache: Option<CacheStatistics>,
    /// This rank's use of a memory node or a folder, if it had one.
    #[serde(flatten)]
    pub reuse: Option<ReuseStatistics>,
}

/// What one rank took from other runs, and left for them.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ReuseStatistics {
    /// The steps that were reused, in whole or in part.
    pub reused: Vec<Reused>,
    /// What they saved together.
    pub seconds_saved: f64,
    /// The time that storing this run's results took.
    pub seconds_storing: f64,
    /// The size of what was reused.
    pub bytes_fetched: u64,
    /// The size of the arrays that were stored.
    pub bytes_stored: u64,
}

/// A step that another run had done.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Reused {
    /// One of the words that docs/memoization.md lists.
    pub step: String,
    /// The time that it took that run, less the time that it took this one.
    pub seconds_saved: f64,
}

/// One rank's private caches.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct CacheStatistics {
    /// τ as the guard left it, unless it ended all reuse.
    pub final_tau: Option<f64>,
    /// The thread time spent on keys.
    pub encoding_seconds: f64,
    /// What the caches held.
    pub cache_bytes: u64,
}

/// What one rank's scratch disk did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct OffloadStatistics {
    /// How the variables were chosen.
    pub policy: Policy,
    /// Their names.
    pub offloaded: Option<Vec<String>>,
    /// The share of the peak memory that was saved.
    pub memory_saved: f64,
    /// The share of the time that the plan expected to lose.
    pub expected_time_lost: Option<f64>,
    /// The size of the scratch file.
    pub scratch_bytes: Option<u64>,
    /// Read from it.
    pub bytes_read: u64,
    /// Written to it.
    pub bytes_written: u64,
    /// The time of those transfers.
    pub disk_seconds: f64,
    /// The time that the solver waited for them.
    pub waiting_seconds: f64,
}

/// What one rank adds to the statistics.
#[derive(Serialize, Deserialize)]
struct RankStatistics {
    share: f64,
    estimated_bytes: u64,
    computed: u64,
    cache_hits: u64,
    store_hits: u64,
    kernels_fetched: u64,
}

impl Statistics {
    /// Every rank must ask.
    pub(crate) fn gather(job: &Job, worker: &Worker, history: &History, memory: &MemoryPlan) -> Result<Self> {
        let chunks = history.normal.chunks;
        let ranks = job.cluster.gather(&RankStatistics {
            share: worker.share(1_000_000).len() as f64 / 1e6,
            estimated_bytes: memory.bytes as u64,
            computed: chunks.computed,
            cache_hits: chunks.cache_hits,
            store_hits: chunks.store_hits,
            kernels_fetched: history.normal.kernels_fetched as u64,
        })?;
        let total = |count: fn(&RankStatistics) -> u64| ranks.iter().map(count).sum();
        let (resumed_objective, objective) = history.objective.split_at(history.resumed);
        Ok(Self {
            device: worker.device().name(),
            simd: worker.cpu().isa().to_string(),
            threads: rayon::current_num_threads(),
            ranks: ranks.len(),
            shares: ranks.iter().map(|rank| rank.share).collect(),
            estimated_bytes: ranks.iter().map(|rank| rank.estimated_bytes).max().unwrap_or_default(),
            sent_per_iteration: history.iteration_bytes.checked_div(objective.len() as u64),
            iterations: objective.len(),
            objective: objective.into(),
            resumed_iterations: resumed_objective.len(),
            resumed_objective: resumed_objective.into(),
            resumed_tiles: history.resumed_tiles,
            normal_applications: history.normal.applications,
            scan_passes: memory.scan_passes,
            seconds: Seconds {
                iterations: history.iteration_time.as_secs_f64(),
                normal_operator: history.normal.time.as_secs_f64(),
                check: job.checking_time.as_secs_f64(),
                ..Seconds::default()
            },
            memo: MemoStatistics {
                computed: total(|rank| rank.computed),
                cache_hits: total(|rank| rank.cache_hits),
                store_hits: total(|rank| rank.store_hits),
                kernels_fetched: total(|rank| rank.kernels_fetched),
                drift: history.drift.clone(),
                cache: None,
                reuse: None,
            },
            offload: None,
        })
    }
}

impl CacheStatistics {
    pub(crate) fn new(report: &lamino_memo::Report) -> Self {
        Self {
            final_tau: report.tau.map(shortest),
            encoding_seconds: report.encoding.as_secs_f64(),
            cache_bytes: report.cache_bytes as u64,
        }
    }
}

impl OffloadStatistics {
    pub(crate) fn new(job: &Job, offload: &Offload, memory: &MemoryPlan, unlimited_bytes: f64) -> Self {
        let traffic = offload.traffic();
        let choice = offload.choice();
        Self {
            policy: job.settings.large.offload_policy,
            offloaded: choice
                .as_ref()
                .map(|choice| choice.offloaded.iter().map(|&name| name.into()).collect()),
            memory_saved: 1.0 - memory.bytes / unlimited_bytes,
            expected_time_lost: choice.map(|choice| choice.time_lost),
            scratch_bytes: memory.paging.map(|paging| paging.scratch_bytes),
            bytes_read: traffic.bytes[0],
            bytes_written: traffic.bytes[1],
            disk_seconds: traffic.seconds[0] + traffic.seconds[1],
            waiting_seconds: traffic.waiting,
        }
    }
}
