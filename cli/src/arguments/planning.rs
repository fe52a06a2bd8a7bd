//! The flags of a dry run.

use clap::Args;

#[derive(Args)]
#[command(next_help_heading = "Large and long jobs")]
pub(crate) struct Planning {
    /// Print the memory, scratch space and time that the run would take
    #[arg(long)]
    pub(crate) dry_run: bool,
    /// With --dry-run: plan for this many MPI ranks
    #[arg(long, value_name = "N", requires = "dry_run")]
    pub(crate) ranks: Option<usize>,
    /// With --dry-run: print one JSON object
    #[arg(long, requires = "dry_run")]
    pub(crate) json: bool,
}
