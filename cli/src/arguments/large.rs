//! The flags of a job that is larger than memory, or longer than its time limit.

use std::path::PathBuf;

use clap::Args;
use lamino_job::settings::{self, Policy};

use super::values::choice;

#[derive(Args)]
#[command(next_help_heading = "Large and long jobs")]
pub(crate) struct Large {
    /// Print the memory, scratch space and time that the run would take
    #[arg(long)]
    pub(crate) dry_run: bool,
    /// With --dry-run: plan for this many MPI ranks
    #[arg(long, value_name = "N", requires = "dry_run")]
    pub(crate) ranks: Option<usize>,
    /// With --dry-run: print one JSON object
    #[arg(long, requires = "dry_run")]
    pub(crate) json: bool,
    /// A folder on a fast disk for what does not fit in memory [default: the output's folder]
    #[arg(long, value_name = "DIR", env = "LAMINO_SCRATCH")]
    pub(crate) scratch: Option<PathBuf>,
    /// How to choose what goes to the scratch disk; greedy and lru are there for comparison
    #[arg(long, value_parser = choice::<Policy>(), default_value_t = Policy::Planned)]
    pub(crate) offload_policy: Policy,
    /// Save the solver's state here: every 10 minutes, at the end, and on SIGTERM, SIGUSR1 or Ctrl-C
    #[arg(long, value_name = "DIR")]
    pub(crate) checkpoint: Option<PathBuf>,
    /// Save after every N iterations instead of every 10 minutes
    #[arg(long, value_name = "N", requires = "checkpoint")]
    pub(crate) checkpoint_every: Option<usize>,
    /// Go on from the checkpoint, if there is one
    #[arg(long, requires = "checkpoint")]
    pub(crate) resume: bool,
}

impl Large {
    pub(super) fn settings(&self) -> settings::Large {
        let mut settings = settings::Large::default();
        settings.scratch = self.scratch.clone();
        settings.offload_policy = self.offload_policy;
        settings.checkpoint = self.checkpoint.clone();
        settings.checkpoint_every = self.checkpoint_every;
        settings.resume = self.resume;
        settings
    }
}
