//! Reuse inside the solver's loop: its rules, its memory, and its end.

use lamino_compute_worker::Worker;
use lamino_fourier::Geometry;
use lamino_memo::{CnnWeights, Memoizer, Nodes};
use lamino_solver::Needs;

use super::side_files::read_small_file;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::machine::MemoryAllowance;
use crate::settings::{Encoder, Memoization, Reuse, Switch};

/// Memoization whose files have been read, and which waits for the size of the job.
pub(crate) struct MemoSetup {
    settings: lamino_memo::Settings,
    cache_limit: Option<u64>,
    uses_nodes: bool,
}

impl MemoSetup {
    /// `None` if the job reuses nothing inside the loop. A `supervised` job may be given nodes later.
    pub(crate) fn new(job: &Job, supervised: bool) -> Result<Option<Self>> {
        let memoization = &job.settings.memoization;
        if !job.settings.reuses_in_loop() {
            return Ok(None);
        }
        let settings = lamino_memo::Settings {
            reuse: match memoization.memo_reuse {
                Reuse::Combine => lamino_memo::Reuse::Combine,
                Reuse::Nearest => lamino_memo::Reuse::Nearest,
            },
            encoder: encoder(memoization)?,
            tau: memoization.tau,
            guard: memoization.memo_guard == Switch::On,
            ..Default::default()
        };
        Ok(Some(Self {
            settings,
            cache_limit: memoization.memo_cache,
            uses_nodes: memoization.names_nodes() || (supervised && memoization.is_on()),
        }))
    }

    /// Sizes the private caches of a rank that has so many `planes`, and adds them to the solver's needs.
    pub(crate) fn reserve(&mut self, needs: Needs, planes: usize, allowance: MemoryAllowance) -> Needs {
        // A job that has to offload anyway gives the memo some of the memory of its frames.
        let spare = match allowance.bytes - needs.whole() {
            spare @ 0.0.. => spare,
            _ => (allowance.bytes - needs.least()).max(0.0) / 2.0,
        };
        let geometry: &Geometry = needs.geometry();
        let all_planes = geometry.planes_dim()[1];
        let useful =
            self.settings.useful_bytes(geometry) * (planes + 1).min(all_planes) as f64 / all_planes as f64;
        let queue = if self.uses_nodes { Nodes::bytes(geometry) } else { 0.0 };
        let allowed = self.cache_limit.map_or((spare - queue) / 2.0, |limit| limit as f64);
        self.settings.cache_bytes = useful.min(allowed) as usize;
        needs.beside(queue + self.settings.cache_bytes as f64)
    }

    pub(crate) fn start(self, job: &Job, worker: &Worker) -> Memoizer {
        Memoizer::new(self.settings, worker.cpu().isa(), job.memo.nodes.clone())
    }
}

fn encoder(memoization: &Memoization) -> Result<lamino_memo::Encoder> {
    let weights = match (memoization.memo_encoder, &memoization.memo_weights) {
        (Encoder::Sketch, _) => return Ok(lamino_memo::Encoder::Sketch),
        (Encoder::Cnn, None) => CnnWeights::shipped(),
        (Encoder::Cnn, Some(path)) => CnnWeights::from_bytes(&read_small_file(path)?)
            .map_err(|error| Error::Input(format!("{}: {error}", path.display())))?,
    };
    Ok(lamino_memo::Encoder::Cnn(weights))
}
