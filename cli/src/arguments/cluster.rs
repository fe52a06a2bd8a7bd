//! The flags of the commands that talk to a job's coordinator.

use std::path::PathBuf;

use clap::Args;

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
