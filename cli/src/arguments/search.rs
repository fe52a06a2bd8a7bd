//! The commands that look for the axis, the tilt and α.

use std::path::PathBuf;

use clap::Args;

use super::{Machine, Placement, Scanned, Solver, Swept, finite, positive};

#[derive(Args)]
pub(crate) struct Align {
    /// Search within 20° of this tilt [default: from -80° to 80°]
    #[arg(long, value_name = "GUESS", allow_negative_numbers = true, value_parser = super::tilt)]
    pub(crate) lamino_angle: Option<super::Auto>,
    /// Print one JSON object
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    pub(crate) scan: Scanned,
    #[command(flatten)]
    pub(crate) machine: Machine,
}

#[derive(Args)]
pub(crate) struct Try {
    #[command(flatten)]
    pub(crate) placement: Placement,
    /// What to vary. The axis and the tilt are tried with FBP
    #[arg(long, value_enum, default_value_t = Swept::Axis)]
    pub(crate) sweep: Swept,
    /// The values to try [default: steps around the given one; for α, from 1/8 to 8 times it]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = finite, allow_hyphen_values = true)]
    pub(crate) values: Vec<f64>,
    /// The height of the slice in the volume, from 0 for the first to 1 for the last
    #[arg(long, value_name = "SHARE", default_value_t = 0.5, value_parser = share)]
    pub(crate) nsino: f64,
    /// The folder for the slices and sheet.png [default: INPUT_try in the current folder]
    #[arg(short, long, value_name = "DIR")]
    pub(crate) output: Option<PathBuf>,
    /// Replace files of the same names
    #[arg(long)]
    pub(crate) overwrite: bool,
    /// How far to each side the axis is tried, in raw pixels
    #[arg(long, value_name = "PX", default_value_t = 3.5, value_parser = positive)]
    pub(crate) center_search_width: f64,
    /// The step of the axis
    #[arg(long, value_name = "PX", default_value_t = 0.5, value_parser = positive)]
    pub(crate) center_search_step: f64,
    /// How far to each side the tilt is tried, in degrees
    #[arg(long, value_name = "DEG", default_value_t = 7.0, value_parser = positive)]
    pub(crate) lamino_search_width: f64,
    /// The step of the tilt
    #[arg(long, value_name = "DEG", default_value_t = 1.0, value_parser = positive)]
    pub(crate) lamino_search_step: f64,
    #[command(flatten)]
    pub(crate) scan: Scanned,
    #[command(flatten)]
    pub(crate) solver: Solver,
    #[command(flatten)]
    pub(crate) machine: Machine,
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("give a number from 0 to 1")
}
