//! The memory of one rank: that of its model, and what its caller holds beside.

use std::path::Path;
use std::sync::Arc;

use lamino_compute_worker::{Result, Worker};
use lamino_fourier::Geometry;

use crate::forecast::{Forecast, ScratchDisk};
use crate::memory::{Demand, MemoryPlan, RankShare, process_bytes};
use crate::model::Model;
use crate::offload::Policy;

/// The memory of one rank, by when it is needed.
#[derive(Clone, Debug)]
pub struct Needs {
    model: Arc<dyn Model>,
    demand: Arc<dyn Demand>,
    ranks: usize,
    /// What is held throughout.
    held_bytes: f64,
    /// The peak until the plan is made.
    planning_bytes: f64,
    /// What is held until then too, as far as the limit allows.
    optional_bytes: f64,
}

impl Needs {
    pub(crate) fn new(model: Arc<dyn Model>, rank: RankShare) -> Self {
        let ranks = rank.ranks();
        Self {
            demand: model.demand(rank),
            model,
            ranks,
            held_bytes: process_bytes(rank.worker, ranks),
            planning_bytes: 0.0,
            optional_bytes: 0.0,
        }
    }

    /// Takes into account that work before the plan has this peak.
    pub fn after_peak_of(self, bytes: f64) -> Self {
        Self { planning_bytes: self.planning_bytes.max(bytes), ..self }
    }

    /// Adds memory that work before the plan takes only if it can be spared.
    pub fn with_optional(self, bytes: f64) -> Self {
        Self { optional_bytes: self.optional_bytes + bytes, ..self }
    }

    /// The least peak until the plan is made.
    pub fn while_planning(&self) -> f64 {
        self.planning_bytes
    }

    /// Adds memory that the caller holds throughout.
    pub fn beside(mut self, bytes: f64) -> Self {
        self.held_bytes += bytes;
        self.planning_bytes += bytes;
        self
    }

    /// The volume that is worked on.
    pub fn geometry(&self) -> &Geometry {
        &self.model.layout().geometry
    }

    /// The bytes of a checkpoint of all ranks, if the method has any.
    pub fn checkpoint_bytes(&self) -> Option<f64> {
        self.model.checkpoint_bytes()
    }

    /// The peak with nothing offloaded and the scan read once.
    pub fn whole(&self) -> f64 {
        self.within(f64::INFINITY).bytes
    }

    /// The smallest limit that [`Self::plan_for_limit`] accepts.
    pub fn least(&self) -> f64 {
        self.within(0.0).bytes
    }

    /// The fastest way to stay within `limit` bytes, if there is any.
    pub fn plan_for_limit(&self, limit: f64) -> Option<MemoryPlan> {
        (limit >= self.least()).then(|| self.within(limit))
    }

    fn within(&self, limit: f64) -> MemoryPlan {
        let plan = self.demand.within(limit - self.held_bytes);
        let planning = (self.planning_bytes + self.optional_bytes).min(limit).max(self.planning_bytes);
        MemoryPlan { bytes: (self.held_bytes + plan.bytes).max(planning), ..plan }
    }

    /// Runs a miniature on a lone `worker`, and measures the `scratch` disk if the memory plan needs one.
    pub fn forecast(
        &self,
        worker: Worker,
        memory: &MemoryPlan,
        scratch: &Path,
        policy: Policy,
    ) -> Result<Forecast> {
        let disk = memory.paging.map(|paging| ScratchDisk { folder: scratch, policy, paging });
        self.model.forecast(worker, self.ranks, disk)
    }
}
