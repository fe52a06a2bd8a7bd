//! The flags of a job with several ranks, and of the commands that talk to its coordinator.

use std::path::PathBuf;

use clap::Args;
use lamino_job::settings::{self, Balance};

use super::values::choice;

#[derive(Args)]
#[command(next_help_heading = "Many ranks")]
pub(crate) struct Supervising {
    /// Where rank 0 serves `lamino status` [default: a free port, on loopback if all ranks share a host]
    #[arg(long, value_name = "HOST:PORT")]
    pub(crate) coordinator_listen: Option<String>,
    /// Let the coordinator serve anybody who can connect, without a token
    #[arg(long)]
    pub(crate) allow_unauthenticated: bool,
    /// End the job when a rank has been silent for this long
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    pub(crate) rank_timeout: u32,
    /// With auto, ranks that measure as clearly faster get larger shares
    #[arg(long, value_parser = choice::<Balance>(), default_value_t = Balance::Auto)]
    pub(crate) balance: Balance,
}

impl Supervising {
    pub(super) fn settings(&self) -> settings::Supervising {
        let mut settings = settings::Supervising::default();
        settings.coordinator_listen = self.coordinator_listen.clone();
        settings.allow_unauthenticated = self.allow_unauthenticated;
        settings.rank_timeout = self.rank_timeout;
        settings.balance = self.balance;
        settings
    }
}

#[derive(Args)]
pub(crate) struct Status {
    /// The coordinator's address, which the run prints when it starts
    #[arg(value_name = "HOST:PORT")]
    pub(crate) address: String,
    /// Print one JSON object
    #[arg(long)]
    pub(crate) json: bool,
    /// A file with the run's token; with none, your own is used on this host [default: $LAMINO_TOKEN]
    #[arg(long, value_name = "FILE")]
    pub(crate) token_file: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct NodeChange {
    /// The memory node
    #[arg(value_name = "HOST:PORT")]
    pub(crate) node: String,
    /// The coordinator's address, which the run prints when it starts
    #[arg(long, value_name = "HOST:PORT")]
    pub(crate) coordinator: String,
    /// A file with the run's token; with none, your own is used on this host [default: $LAMINO_TOKEN]
    #[arg(long, value_name = "FILE")]
    pub(crate) token_file: Option<PathBuf>,
}
