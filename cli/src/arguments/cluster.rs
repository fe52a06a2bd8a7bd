//! The flags of the commands that talk to a job's coordinator.

use std::path::PathBuf;

use clap::{ArgGroup, Args};
use lamino_job::settings::Credentials;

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

#[derive(Args)]
#[command(group(ArgGroup::new("heirs").required(true).multiple(true)))]
pub(crate) struct Drain {
    /// The memory node
    #[arg(value_name = "HOST:PORT")]
    pub(crate) node: String,
    /// The nodes that get its values [default: the others of the running job]
    #[arg(long, value_name = "HOST:PORT[,...]", value_delimiter = ',', group = "heirs")]
    pub(crate) to: Vec<String>,
    /// The coordinator of a running job that is to stop using the node
    #[arg(long, value_name = "HOST:PORT", group = "heirs")]
    pub(crate) coordinator: Option<String>,
    #[command(flatten)]
    pub(crate) credentials: Credentials,
}
