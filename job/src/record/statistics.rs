//! What is measured while a job runs.

use lamino_compute_worker::Worker;
use lamino_solver::{History, MemoryPlan, Offload};
use serde::{Deserialize, Serialize};

use super::shortest;
use crate::error::Result;
use crate::job::Job;
use crate::settings::Policy;

#[derive(Clone, Debug, Serialize)]
pub struct Statistics {
    pub device: String,
    pub simd: String,
    pub threads: usize,
    pub ranks: usize,
    pub shares: Vec<f64>,
    pub estimated_bytes: u64,
    pub sent_per_iteration: Option<u64>,
    pub iterations: usize,
    pub objective: Vec<f64>,
    pub resumed_iterations: usize,
    pub resumed_objective: Vec<f64>,
    pub resumed_tiles: usize,
    pub normal_applications: usize,
    pub scan_passes: usize,
    pub seconds: Seconds,
    pub memo: MemoStatistics,
    pub offload: Option<OffloadStatistics>,
}

/// The wall time of a job's parts.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Seconds {
    pub total: f64,
    pub solve: f64,
    pub iterations: f64,
    pub normal_operator: f64,
    pub write: f64,
    pub check: f64,
}

/// The chunks of `L*L` over all ranks, and the results of other runs.
#[derive(Clone, Debug, Serialize)]
pub struct MemoStatistics {
    pub computed: u64,
    pub cache_hits: u64,
    pub store_hits: u64,
    pub kernels_fetched: u64,
    pub drift: Vec<f64>,
    #[serde(flatten)]
    pub cache: Option<CacheStatistics>,
    #[serde(flatten)]
    pub reuse: Option<ReuseStatistics>,
}

/// What one rank took from other runs, and left for them.
#[derive(Clone, Debug, Serialize)]
pub struct ReuseStatistics {
    pub reused: Vec<Reused>,
    pub seconds_saved: f64,
    pub seconds_storing: f64,
    pub bytes_fetched: u64,
    pub bytes_stored: u64,
}

/// A step that another run had done.
#[derive(Clone, Debug, Serialize)]
pub struct Reused {
    pub step: String,
    pub seconds_saved: f64,
}

/// One rank's private caches.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct CacheStatistics {
    pub final_tau: Option<f64>,
    pub encoding_seconds: f64,
    pub cache_bytes: u64,
}

/// What one rank's scratch disk did.
#[derive(Clone, Debug, Serialize)]
pub struct OffloadStatistics {
    pub policy: Policy,
    pub offloaded: Option<Vec<String>>,
    pub memory_saved: f64,
    pub expected_time_lost: Option<f64>,
    pub scratch_bytes: Option<u64>,
    pub bytes_read: u64,
    pub bytes_written: u64,
    pub disk_seconds: f64,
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
