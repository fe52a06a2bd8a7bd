//! The settings that say how a job runs, and not what it computes.

use std::collections::BTreeSet;
use std::path::PathBuf;

use clap::Args;
use lamino_fourier::Isa;

use super::choices::{Balance, Device, Encoder, Policy, Reuse, Switch};
use super::limits::{check_at_least, check_range, refusal};
use super::values::{choice, without_flags};
use crate::error::{Error, Result};

/// A smaller limit is a number that lacks its unit, and would empty the folder.
const SMALLEST_FOLDER: u64 = 1 << 20;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Machine {
    /// The size of [`Job::thread_pool`](crate::Job::thread_pool). `None` is all cores.
    pub threads: Option<usize>,
    pub device: Device,
    pub simd: Isa,
    /// The most bytes to take. `None` is 90 % of what is available.
    pub memory_limit: Option<u64>,
}

impl Default for Machine {
    fn default() -> Self {
        Self { threads: None, device: Device::Auto, simd: Isa::best(), memory_limit: None }
    }
}

impl Machine {
    pub(super) fn check(&self) -> Result<()> {
        check_range("--threads", self.threads.unwrap_or(1), 1..=4096)
    }
}

/// For a job that is larger than memory, or longer than its time limit.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Large and long jobs", about = None, long_about = None)]
#[non_exhaustive]
pub struct Large {
    /// A folder on a fast disk for what does not fit in memory [default: the output's folder]
    #[arg(long, value_name = "DIR", env = "LAMINO_SCRATCH")]
    pub scratch: Option<PathBuf>,
    /// How to choose what goes to the scratch disk; greedy and lru are there for comparison
    #[arg(long, value_parser = choice::<Policy>(), default_value_t = Policy::Planned)]
    pub offload_policy: Policy,
    /// Save the solver's state here: every 10 minutes, at the end, and on SIGTERM, SIGUSR1 or Ctrl-C
    #[arg(long, value_name = "DIR")]
    pub checkpoint: Option<PathBuf>,
    /// Save after every N iterations instead of every 10 minutes
    #[arg(long, value_name = "N", requires = "checkpoint")]
    pub checkpoint_every: Option<usize>,
    /// Go on from the checkpoint, if there is one
    #[arg(long, requires = "checkpoint")]
    pub resume: bool,
}

impl Large {
    pub(super) fn check(&self) -> Result<()> {
        if self.checkpoint.is_none() && (self.resume || self.checkpoint_every.is_some()) {
            return Err(Error::Input("--resume and --checkpoint-every need --checkpoint".into()));
        }
        check_at_least("--checkpoint-every", self.checkpoint_every, 1)
    }

    pub(crate) fn policy(&self) -> lamino_solver::Policy {
        match self.offload_policy {
            Policy::Planned => lamino_solver::Policy::Planned,
            Policy::Greedy => lamino_solver::Policy::Greedy,
            Policy::Lru => lamino_solver::Policy::Lru,
        }
    }
}

/// What opens the memory nodes and the coordinator.
#[derive(Args, Clone, Debug, Default)]
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct Credentials {
    /// A file with the token of the memory nodes and the coordinator; with none, your own is used on this host [default: $LAMINO_TOKEN]
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// Use TLS, and trust this PEM certificate authority
    #[arg(long, value_name = "FILE")]
    pub tls_ca: Option<PathBuf>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Memoization {
    /// `off`, `local`, or memory nodes as `HOST:PORT` with commas between them.
    pub memo: String,
    /// A folder that keeps results for later runs, in place of memory nodes.
    pub memo_dir: Option<PathBuf>,
    /// The most bytes in that folder.
    pub memo_dir_limit: u64,
    /// The cosine above which a stored result is reused.
    pub tau: f32,
    pub memo_reuse: Reuse,
    /// What turns a chunk into a key.
    pub memo_encoder: Encoder,
    /// Weights for the `cnn` encoder. `None` is the shipped ones.
    pub memo_weights: Option<PathBuf>,
    /// The most bytes that the private caches hold.
    pub memo_cache: Option<u64>,
    /// Whether τ is raised when reuse does harm.
    pub memo_guard: Switch,
    pub credentials: Credentials,
}

impl Default for Memoization {
    fn default() -> Self {
        Self {
            memo: "off".into(),
            memo_dir: None,
            memo_dir_limit: 32 << 30,
            tau: lamino_memo::Settings::default().tau,
            memo_reuse: Reuse::Combine,
            memo_encoder: Encoder::Sketch,
            memo_weights: None,
            memo_cache: None,
            memo_guard: Switch::On,
            credentials: Credentials::default(),
        }
    }
}

impl Memoization {
    pub(super) fn check(&self) -> Result<()> {
        if (self.is_on() || self.keeps_results())
            && self.memo_weights.is_some()
            && self.memo_encoder != Encoder::Cnn
        {
            return Err(Error::Input("--memo-weights needs --memo-encoder cnn".into()));
        }
        if self.memo_dir.is_some() && self.names_nodes() {
            return Err(Error::Input(
                "--memo-dir takes the place of memory nodes; give it or --memo, not both".into(),
            ));
        }
        if self.memo_dir_limit < SMALLEST_FOLDER {
            return Err(refusal(
                "--memo-dir-limit",
                self.memo_dir_limit,
                "give at least 1MiB, with its unit",
            ));
        }
        check_range("--tau", self.tau, 0.0..=1.0)
    }

    pub(crate) fn is_on(&self) -> bool {
        self.memo != "off"
    }

    pub(crate) fn names_nodes(&self) -> bool {
        self.nodes().is_some_and(|nodes| !nodes.is_empty())
    }

    /// Whether results outlive the run.
    pub(crate) fn keeps_results(&self) -> bool {
        self.memo_dir.is_some() || self.names_nodes()
    }

    /// Whether any rule of the reuse inside the loop is not the default.
    pub(super) fn changes_rules(&self) -> bool {
        let rules = |of: &Self| (of.tau, of.memo_reuse, of.memo_encoder, of.memo_guard);
        rules(self) != rules(&Self::default())
    }

    /// The memory nodes that were named, or `None` if memoization is off.
    pub(crate) fn nodes(&self) -> Option<Vec<String>> {
        let named: BTreeSet<_> = self.memo.split(',').map(str::trim).collect();
        match self.memo.as_str() {
            "off" => None,
            "local" => Some(Vec::new()),
            _ => Some(named.into_iter().map(Into::into).collect()),
        }
    }
}

/// The coordinator, which watches the ranks.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Many ranks", about = None, long_about = None)]
#[non_exhaustive]
pub struct Supervising {
    /// Where rank 0 serves `lamino status` [default: a free port, on loopback if all ranks share a host]
    #[arg(long, value_name = "HOST:PORT")]
    pub coordinator_listen: Option<String>,
    /// Let the coordinator serve anybody who can connect, without a token
    #[arg(long)]
    pub allow_unauthenticated: bool,
    /// End the job when a rank has been silent for this long
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    pub rank_timeout: u32,
    /// With auto, ranks that measure as clearly faster get larger shares
    #[arg(long, value_parser = choice::<Balance>(), default_value_t = Balance::Auto)]
    pub balance: Balance,
}

impl Default for Supervising {
    fn default() -> Self {
        without_flags()
    }
}

impl Supervising {
    pub(super) fn check(&self) -> Result<()> {
        check_at_least("--rank-timeout", Some(self.rank_timeout as usize), 2)
    }
}
