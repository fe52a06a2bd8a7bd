//! The commands that look for the axis, the tilt and the smoothing.

use std::path::PathBuf;

use clap::Args;
use clap::builder::ArgPredicate;
use lamino_job::settings::Number;
use lamino_job::{Settings, Sweep, Swept};

use super::memo::Keeping;
use super::shared::{Machine, Placement, Scanned};
use super::solver::Solver;
use crate::terminal::warn;
use lamino_job::settings::values::{auto, choice, finite};

/// The first of these flags that is given decides.
const IMPLIED_SWEEPS: [(&str, ArgPredicate, &str); 4] = [
    ("center_search_width", ArgPredicate::IsPresent, "axis"),
    ("center_search_step", ArgPredicate::IsPresent, "axis"),
    ("lamino_search_width", ArgPredicate::IsPresent, "tilt"),
    ("lamino_search_step", ArgPredicate::IsPresent, "tilt"),
];

#[derive(Args)]
pub(crate) struct Align {
    /// Search within 20° of this tilt and its opposite [default: from -80° to 80°]
    #[arg(long, value_name = "GUESS", allow_negative_numbers = true, value_parser = auto)]
    pub(crate) lamino_angle: Option<Number>,
    /// Print one JSON object
    #[arg(long)]
    pub(crate) json: bool,
    /// Find each view's shift, and write the shifts as text for --motion
    #[arg(short, long, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
    /// Replace that file
    #[arg(long)]
    pub(crate) overwrite: bool,
    #[command(flatten)]
    pub(crate) scan: Scanned,
    /// More scans of a mosaic, or scans to align one by one
    #[arg(value_name = "MORE", help_heading = None)]
    pub(crate) more_inputs: Vec<PathBuf>,
    #[command(flatten)]
    pub(crate) machine: Machine,
}

#[derive(Args)]
pub(crate) struct Try {
    #[command(flatten)]
    pub(crate) placement: Placement,
    /// What to vary; the tilt if only its range is given. The axis and the tilt are tried with FBP
    #[arg(long, value_parser = choice::<Swept>(), default_value_t = Swept::Axis, default_value_ifs = IMPLIED_SWEEPS)]
    pub(crate) sweep: Swept,
    /// The values to try [default: steps around the one that is given or found; for the smoothing and α, from 1/8 to 8 times it]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = finite, allow_hyphen_values = true)]
    pub(crate) values: Vec<f64>,
    /// The height of the slice in the volume, from 0 for the first to 1 for the last; auto cuts through the sample
    #[arg(long, value_name = "SHARE|auto", default_value = "auto", value_parser = auto)]
    pub(crate) nsino: Number,
    /// The folder for the slices and sheet.png [default: INPUT_try in the current folder]
    #[arg(short, long, alias = "out-path-name", value_name = "DIR")]
    pub(crate) output: Option<PathBuf>,
    /// Replace files of the same names
    #[arg(long)]
    pub(crate) overwrite: bool,
    /// How far to each side the axis is tried, in raw pixels [default: 3.5]
    #[arg(long, value_name = "PX", value_parser = finite)]
    pub(crate) center_search_width: Option<f64>,
    /// The step of the axis [default: 0.5]
    #[arg(long, value_name = "PX", value_parser = finite)]
    pub(crate) center_search_step: Option<f64>,
    /// How far to each side the tilt is tried, in degrees [default: 7]
    #[arg(long, value_name = "DEG", value_parser = finite)]
    pub(crate) lamino_search_width: Option<f64>,
    /// The step of the tilt [default: 1]
    #[arg(long, value_name = "DEG", value_parser = finite)]
    pub(crate) lamino_search_step: Option<f64>,
    #[command(flatten)]
    pub(crate) scan: Scanned,
    #[command(flatten)]
    pub(crate) solver: Solver,
    #[command(flatten)]
    pub(crate) keeping: Keeping,
    #[command(flatten)]
    pub(crate) machine: Machine,
}

impl Align {
    pub(crate) fn settings(&self) -> Settings {
        let mut settings = self.scan.settings(&self.machine);
        settings.lamino_angle = self.lamino_angle.unwrap_or_default();
        if settings.reading.mosaic {
            settings.reading.more_scans.clone_from(&self.more_inputs);
        }
        settings
    }
}

impl Try {
    pub(crate) fn settings(&self) -> Settings {
        let mut settings = self.scan.settings(&self.machine);
        self.placement.apply(&self.scan, &mut settings);
        self.solver.apply(&mut settings);
        settings.memoization = self.keeping.settings();
        settings
    }

    pub(crate) fn sweep(&self) -> Sweep {
        if self.lamino_search_width.or(self.lamino_search_step).is_some() && self.sweep != Swept::Tilt {
            warn(format_args!(
                "this sweeps the {}; --lamino-search-width and -step are for --sweep tilt",
                self.sweep
            ));
        }
        Sweep {
            swept: self.sweep,
            values: self.values.clone(),
            nsino: self.nsino,
            folder: self.output.clone().unwrap_or_else(|| self.scan.named("_try")),
            overwrite: self.overwrite,
            center_search_width: self.center_search_width.unwrap_or(3.5),
            center_search_step: self.center_search_step.unwrap_or(0.5),
            lamino_search_width: self.lamino_search_width.unwrap_or(7.0),
            lamino_search_step: self.lamino_search_step.unwrap_or(1.0),
        }
    }
}
