//! The flags of memoization, and the `memo` and `train-encoder` commands.

use std::path::PathBuf;

use bytesize::ByteSize;
use clap::{Args, Subcommand};
use lamino_job::settings::{self, Credentials, Encoder, Number, Reuse, Settings, Switch};

use super::cluster::{Drain, NodeChange};
use super::shared::Machine;
use lamino_job::settings::values::choice;

#[derive(Args)]
#[command(next_help_heading = "Memoization")]
pub(crate) struct Keeping {
    /// Keep dear results in this folder, and reuse those of earlier runs
    #[arg(long, value_name = "DIR")]
    pub(crate) memo_dir: Option<PathBuf>,
    /// The most that the folder holds; what was used longest ago goes first [default: 32GiB]
    #[arg(long, value_name = "SIZE", requires = "memo_dir")]
    pub(crate) memo_dir_limit: Option<ByteSize>,
    /// Keep them in memory nodes; local only reuses FFT results within this run
    #[arg(long, value_name = "off|local|HOST:PORT[,...]", default_value = "off")]
    pub(crate) memo: String,
    #[command(flatten)]
    pub(crate) credentials: Credentials,
}

#[derive(Args)]
#[command(next_help_heading = "Memoization")]
pub(crate) struct Memoization {
    #[command(flatten)]
    pub(crate) keeping: Keeping,
    /// The cosine above which an FFT result is reused inside the loop
    #[arg(long, value_name = "T", default_value_t = settings::Memoization::default().tau)]
    pub(crate) tau: f32,
    /// Combine a few stored results, or take the nearest as the mLR paper does
    #[arg(long, value_parser = choice::<Reuse>(), default_value_t = Reuse::Combine)]
    pub(crate) memo_reuse: Reuse,
    /// What turns a chunk into a key
    #[arg(long, value_parser = choice::<Encoder>(), default_value_t = Encoder::Sketch)]
    pub(crate) memo_encoder: Encoder,
    /// Weights for the cnn encoder, from train-encoder [default: the shipped ones]
    #[arg(long, value_name = "FILE")]
    pub(crate) memo_weights: Option<PathBuf>,
    /// The most that the private caches hold [default: what they can use, up to half of the spare memory]
    #[arg(long, value_name = "SIZE")]
    pub(crate) memo_cache: Option<ByteSize>,
    /// Raise τ when reuse does harm; off is only for studying the rules
    #[arg(long, value_parser = choice::<Switch>(), default_value_t = Switch::On)]
    pub(crate) memo_guard: Switch,
}

#[derive(Subcommand)]
pub(crate) enum MemoCommand {
    /// Show what a memory node holds and has done
    Status {
        /// The node
        #[arg(value_name = "HOST:PORT", default_value = "127.0.0.1:7407")]
        address: String,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        credentials: Credentials,
    },
    /// Give a running job another memory node
    Add(NodeChange),
    /// Hand a memory node's values to the others, so that it can be stopped
    Drain(Drain),
}

impl Keeping {
    pub(super) fn settings(&self) -> settings::Memoization {
        let mut settings = settings::Memoization::default();
        settings.memo = self.memo.clone();
        settings.memo_dir = self.memo_dir.clone();
        settings.memo_dir_limit = self.memo_dir_limit.map_or(settings.memo_dir_limit, |size| size.as_u64());
        settings.credentials = self.credentials.clone();
        settings
    }
}

impl Memoization {
    pub(super) fn settings(&self) -> settings::Memoization {
        let mut settings = self.keeping.settings();
        settings.tau = self.tau;
        settings.memo_reuse = self.memo_reuse;
        settings.memo_encoder = self.memo_encoder;
        settings.memo_weights = self.memo_weights.clone();
        settings.memo_guard = self.memo_guard;
        settings.memo_cache = self.memo_cache.map(|size| size.as_u64());
        settings
    }
}

#[derive(Args)]
pub(crate) struct Train {
    /// A scan to learn from [default: simulated scans at several tilts and noise levels]
    #[arg(requires = "lamino_angle")]
    pub(crate) input: Option<PathBuf>,
    /// The scan's tilt in degrees
    #[arg(long, value_name = "DEG", allow_negative_numbers = true, requires = "input")]
    pub(crate) lamino_angle: Option<f64>,
    /// The scan's rotation axis [default: columns / 2]
    #[arg(long, value_name = "PX", requires = "input")]
    pub(crate) rotation_axis: Option<f64>,
    /// Take -log after flat and dark correction
    #[arg(long, value_name = "true|false", default_value_t = true, action = clap::ArgAction::Set, hide_possible_values = true)]
    pub(crate) minus_log: bool,
    /// The weights file to write
    #[arg(short, long, value_name = "FILE", default_value = "encoder.bin")]
    pub(crate) output: PathBuf,
    /// Replace an existing file
    #[arg(long)]
    pub(crate) overwrite: bool,
    /// Steps of training
    #[arg(long, value_name = "N", default_value_t = 4000, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    pub(crate) steps: u32,
    /// Seeds the simulation, the choice of chunks and the first weights
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub(crate) seed: u64,
    #[command(flatten)]
    pub(crate) machine: Machine,
}

impl Train {
    pub(crate) fn settings(&self) -> Settings {
        let mut settings = self.machine.settings();
        settings.lamino_angle = Number::Given(self.lamino_angle.unwrap_or_default());
        settings.rotation_axis = self.rotation_axis.map(Number::Given);
        settings.preparing.minus_log = self.minus_log;
        settings
    }
}
