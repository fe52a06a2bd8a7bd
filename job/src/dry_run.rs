//! The memory, scratch space and time that a job would take.

use std::path::PathBuf;

use lamino_fourier::bytes;
use lamino_solver::{Forecast, MemoryPlan, Needs, Plan};
use serde::Serialize;

use crate::cluster::Supervision;
use crate::error::{Error, Result};
use crate::input::Input;
use crate::job::Job;
use crate::memo::MemoSetup;
use crate::pose::Pose;
use crate::record::sides;
use crate::settings::{Method, Number};
use crate::steps::{admit, rank_needs};

/// What a job would take. Sizes are per rank, but for those of the checkpoint and the output.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DryRun {
    /// The views, rows and columns that would be used.
    #[serde(skip)]
    pub scan: [usize; 3],
    /// The volume's z, y and x.
    pub shape: [usize; 3],
    /// The ranks that it is planned for.
    pub ranks: usize,
    /// The peak memory.
    pub estimated_bytes: u64,
    /// The peak memory with no limit.
    pub unlimited_bytes: u64,
    /// The smallest limit that would do.
    pub least_bytes: u64,
    /// The peak memory with no limit, if the sample leaves the view.
    pub wide_sample_bytes: u64,
    /// The smallest limit that would do then.
    #[serde(skip)]
    pub wide_sample_least_bytes: u64,
    /// The scratch space.
    pub scratch_bytes: u64,
    /// Where that would be.
    #[serde(skip)]
    pub scratch_folder: PathBuf,
    /// The variables that would go there.
    pub offloaded: Vec<String>,
    /// How often the scan would be read.
    pub scan_passes: usize,
    /// The size of a checkpoint, if the method has any.
    pub checkpoint_bytes: Option<u64>,
    /// The size of the volume.
    pub output_bytes: u64,
    /// The iterations that the time assumes.
    pub iterations: usize,
    /// The time, to about a factor of two.
    pub seconds: f64,
}

impl Job {
    /// Plans the job for so many ranks, or for those of its cluster, and writes nothing. Only rank 0 gets the plan.
    pub fn dry_run(self, input: impl Into<Input>, ranks: Option<usize>) -> Result<Option<DryRun>> {
        self.on_rank_zero(|| self.forecast(input.into(), ranks.unwrap_or(self.cluster.ranks())))
    }

    fn forecast(&self, input: Input, ranks: usize) -> Result<DryRun> {
        if ranks == 0 {
            return Err(Error::Input("--ranks cannot be 0; give at least 1".into()));
        }
        let settings = &self.settings;
        let worker = self.start_worker()?;
        let mut memo = MemoSetup::new(self, Supervision::is_needed(self, ranks))?;
        let (scan, selection) = self.open_scan(input)?;
        for note in scan.notes() {
            self.warn(note);
        }
        if settings.lamino_angle == Number::Auto {
            self.warn(
                "a dry run does not search for the tilt, and plans for 0; a steeper one needs more slices",
            );
        }
        let geometry =
            Pose::provisional(settings, &selection).geometry(&selection, settings.solving.shape)?;
        let allowance = self.memory_allowance();
        let [needs, wide] = Plan::needs_unseen(&worker, &geometry, &settings.solving.options(), Some(ranks))?
            .map(|needs| {
                let planes = needs.geometry().planes_dim()[1].div_ceil(ranks);
                rank_needs(needs, &selection, memo.as_mut(), planes, allowance)
            });
        let memory = self.admit_or_take_least(&needs)?;
        let scratch_folder = self.scratch_folder();
        let forecast =
            Forecast::new(worker, &geometry, &needs, &memory, &scratch_folder, settings.large.policy())?;
        let offloaded = forecast.choice.map(|choice| choice.offloaded).unwrap_or_default();
        Ok(DryRun {
            scan: selection.dim(),
            shape: sides(geometry.shape()),
            ranks,
            estimated_bytes: memory.bytes as u64,
            unlimited_bytes: needs.whole() as u64,
            least_bytes: needs.least().ceil() as u64,
            wide_sample_bytes: wide.whole() as u64,
            wide_sample_least_bytes: wide.least().ceil() as u64,
            scratch_bytes: memory.paging.map_or(0, |paging| paging.scratch_bytes),
            scratch_folder,
            offloaded: offloaded.into_iter().map(Into::into).collect(),
            scan_passes: memory.scan_passes,
            checkpoint_bytes: (settings.solving.method == Method::Tv)
                .then_some(needs.checkpoint_bytes() as u64),
            output_bytes: bytes(geometry.volume_dim()) as u64,
            iterations: forecast.iterations,
            seconds: forecast.seconds,
        })
    }

    /// Jobs are planned on smaller machines than they run on, so only a limit that was given is refused.
    fn admit_or_take_least(&self, needs: &Needs) -> Result<MemoryPlan> {
        match (admit(self.memory_allowance(), needs), needs.plan_for_limit(needs.least())) {
            (Err(refusal), Some(least)) if self.settings.machine.memory_limit.is_none() => {
                self.warn(format!("{refusal}. This is the plan for that least memory"));
                Ok(least)
            }
            (memory, _) => memory,
        }
    }
}
