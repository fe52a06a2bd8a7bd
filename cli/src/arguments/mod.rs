//! The command line.

mod cluster;
mod config;
pub(crate) mod keywords;
mod memo;
mod planning;
mod recorded;
mod search;
mod series;
mod shared;
mod solver;
mod tips;
mod tomocupy;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use lamino_job::settings::values::choice;
use lamino_job::settings::{Large, Number, Pad, Reading, Supervising};
use lamino_job::{Outputs, Result, Settings};

use crate::terminal::say;
pub(crate) use cluster::{Drain, NodeChange, Status};
pub(crate) use memo::{MemoCommand, Memoization, Train};
pub(crate) use planning::Planning;
pub(crate) use search::{Align, Try};
pub(crate) use series::scans_named;
use shared::{Machine, Placement, Scanned};
use solver::{Showing, Solver};

/// Turns an X-ray laminography scan into a volume.
#[derive(Parser)]
#[command(name = "lamino", version, args_override_self = true)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Reconstruct a volume from a scan, or from each of several
    Recon(Box<Recon>),
    /// Simulate a scan, reconstruct it two ways, and draw the results beside the truth
    Demo(Demo),
    /// Describe a scan
    Info(Info),
    /// Find the rotation axis, the tilt, the roll and the motion
    Align(Box<Align>),
    /// Reconstruct a slice and a side view for a range of the axis, the tilt, the smoothing or α
    Try(Box<Try>),
    /// Compute the line integrals of a volume, with the views of a scan
    Project(Project),
    /// List the CPU and the GPUs, and check each GPU against the CPU
    Devices(Devices),
    /// Show the progress of a running job
    Status(Status),
    /// Ask a memory node, or change those of a running job
    #[command(subcommand)]
    Memo(MemoCommand),
    /// Train the cnn encoder on chunks from solver runs
    TrainEncoder(Train),
    /// Print a script that makes a shell complete lamino's flags
    Completions {
        #[arg(value_enum)]
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub(crate) struct Demo {
    /// The folder for the files [default: lamino-demo, numbered if that exists]
    #[arg(short, long, value_name = "DIR")]
    pub(crate) output: Option<PathBuf>,
    /// Replace the files of an earlier demo
    #[arg(long)]
    pub(crate) overwrite: bool,
    /// Simulate a circuit board that is far wider than the view, in place of a chip package
    #[arg(long)]
    pub(crate) plate: bool,
    /// The plate's detector columns
    #[arg(long, value_name = "N", default_value_t = 256, requires = "plate")]
    pub(crate) size: usize,
    /// Its detector rows [default: the size]
    #[arg(long, value_name = "N", requires = "plate")]
    pub(crate) rows: Option<usize>,
    /// Its views [default: the size]
    #[arg(long, value_name = "N", requires = "plate")]
    pub(crate) views: Option<usize>,
    /// Its thickness in voxels [default: about a quarter of the rows]
    #[arg(long, value_name = "N", requires = "plate")]
    pub(crate) thickness: Option<usize>,
    /// The degrees by which it is mounted askew [default: 0]
    #[arg(long, value_name = "DEGREES", requires = "plate", allow_negative_numbers = true)]
    pub(crate) lean: Option<f64>,
    /// The height of its arch, in thicknesses [default: 0]
    #[arg(long, value_name = "SHARE", requires = "plate", allow_negative_numbers = true)]
    pub(crate) bend: Option<f64>,
    /// The width of the detector's blur in pixels [default: 0]
    #[arg(long, value_name = "PX", requires = "plate", allow_negative_numbers = true)]
    pub(crate) blur: Option<f64>,
    /// Scan it in a cone beam
    #[arg(long, requires = "plate", conflicts_with_all = ["mosaic", "troubled"])]
    pub(crate) cone: bool,
    /// Scan it as a mosaic of two by two
    #[arg(long, requires = "plate", conflicts_with = "troubled")]
    pub(crate) mosaic: bool,
    /// Write only the plate's scan and its truth
    #[arg(long, requires = "plate")]
    pub(crate) scan_only: bool,
    /// Write only those, with an axis off the middle, jitter, a decaying beam and some blank views
    #[arg(long, requires = "plate")]
    pub(crate) troubled: bool,
    #[command(flatten)]
    pub(crate) machine: Machine,
}

#[derive(Args)]
pub(crate) struct Devices {
    /// Print one JSON object
    #[arg(long, conflicts_with = "check")]
    pub(crate) json: bool,
    /// Test the GPUs against direct sums, time a cube and a plate beside the CPU, and write a report
    #[arg(long)]
    pub(crate) check: bool,
    /// The columns of that plate, and the side of the cube up to 512
    #[arg(long, value_name = "N", default_value_t = 512, requires = "check")]
    pub(crate) size: usize,
    /// The report
    #[arg(short, long, value_name = "FILE", default_value = "gpu-report.txt", requires = "check")]
    pub(crate) output: PathBuf,
    /// Replace the report if it exists
    #[arg(long, requires = "check")]
    pub(crate) overwrite: bool,
}

#[derive(Args)]
pub(crate) struct Info {
    /// The scan: HDF5 (Data Exchange or NeXus), Zarr, .npy, or TIFF or EDF as a file, a folder or a quoted pattern
    pub(crate) input: PathBuf,
    /// More scans
    #[arg(value_name = "MORE")]
    pub(crate) more_inputs: Vec<PathBuf>,
    /// Print one JSON object for each scan
    #[arg(long)]
    pub(crate) json: bool,
    /// A TOML file of options, named as the long flags; the command line overrides it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) reading: Reading,
}

#[derive(Args)]
pub(crate) struct Project {
    /// A (z, y, x) volume, in any format that recon writes
    pub(crate) volume: PathBuf,
    /// The scan whose detector and angles to use
    #[arg(long, value_name = "SCAN")]
    pub(crate) like: PathBuf,
    /// The tilt of the rotation axis in degrees; 0 is tomography
    #[arg(long, value_name = "DEG", allow_negative_numbers = true)]
    pub(crate) lamino_angle: f64,
    /// The detector column of the rotation axis [default: columns / 2]
    #[arg(long, value_name = "PX", allow_negative_numbers = true)]
    pub(crate) rotation_axis: Option<f64>,
    /// The HDF5 file to write
    #[arg(short, long, value_name = "OUT.h5")]
    pub(crate) output: PathBuf,
    /// Replace an existing output
    #[arg(long)]
    pub(crate) overwrite: bool,
    /// With auto, what leaves the view is lost; with none the detector is periodic, as in the solver
    #[arg(long, value_parser = choice::<Pad>(), default_value_t = Pad::Auto)]
    pub(crate) pad: Pad,
    #[command(flatten)]
    pub(crate) reading: Reading,
    #[command(flatten)]
    pub(crate) machine: Machine,
}

#[derive(Args)]
pub(crate) struct Recon {
    #[command(flatten)]
    pub(crate) placement: Placement,
    /// NAME.h5, .zarr, .tiff, .ome.tiff or .npy, or a folder for TIFF slices [default: INPUT_rec.h5 in the current folder]
    #[arg(short, long, alias = "out-path-name", value_name = "OUT")]
    pub(crate) output: Option<PathBuf>,
    /// The format of an output whose name does not give one; tiff is a folder of slices, and tiff-stack one file
    #[arg(long, value_enum, value_name = "FORMAT", hide_short_help = true)]
    save_format: Option<SaveFormat>,
    /// Replace existing outputs
    #[arg(long)]
    pub(crate) overwrite: bool,
    /// Write timings, the objective and the parameters as JSON
    #[arg(long, value_name = "FILE.json")]
    pub(crate) stats: Option<PathBuf>,
    /// Print only warnings and errors
    #[arg(short, long)]
    pub(crate) quiet: bool,
    #[command(flatten)]
    pub(crate) scan: Scanned,
    /// More scans of a mosaic, or of a series. A series may also be named by its folder, and its output is a folder
    #[arg(value_name = "MORE", help_heading = None)]
    pub(crate) more_inputs: Vec<PathBuf>,
    /// Pass over a scan whose volume is there already
    #[arg(long, help_heading = "Several scans")]
    pub(crate) skip_existing: bool,
    /// Find one tilt, axis and grid for all scans, so that their volumes can be subtracted
    #[arg(long, help_heading = "Several scans")]
    same_setup: bool,
    /// Those that were given and shape the volume.
    #[arg(skip)]
    flags: BTreeMap<String, String>,
    /// Only `--memo off` on the command line keeps the scans of a series apart.
    #[arg(skip)]
    shares_results: bool,
    #[command(flatten)]
    solver: Solver,
    #[command(flatten)]
    showing: Showing,
    #[command(flatten)]
    pub(crate) planning: Planning,
    #[command(flatten)]
    pub(crate) large: Large,
    #[command(flatten)]
    pub(crate) memoization: Memoization,
    #[command(flatten)]
    pub(crate) supervising: Supervising,
    #[command(flatten)]
    pub(crate) machine: Machine,
}

#[derive(Clone, Copy, ValueEnum)]
enum SaveFormat {
    Tiff,
    TiffStack,
    OmeTiff,
    Npy,
    #[value(alias = "h5nolinks")]
    H5,
    Zarr,
}

impl SaveFormat {
    /// `name` with this format's ending, unless it has that of a format already.
    fn complete(self, name: PathBuf) -> PathBuf {
        if Self::is_in_name(&name) { name } else { self.with_ending(name) }
    }

    fn is_in_name(name: &Path) -> bool {
        const KNOWN: [&str; 7] = ["h5", "hdf5", "hdf", "zarr", "tif", "tiff", "npy"];
        name.extension().is_some_and(|end| KNOWN.iter().any(|known| end.eq_ignore_ascii_case(known)))
    }

    fn with_ending(self, name: PathBuf) -> PathBuf {
        let mut name = name.components().collect::<PathBuf>().into_os_string();
        name.push(match self {
            Self::Tiff => "/",
            Self::TiffStack => ".tiff",
            Self::OmeTiff => ".ome.tiff",
            Self::Npy => ".npy",
            Self::H5 => ".h5",
            Self::Zarr => ".zarr",
        });
        name.into()
    }
}

impl Project {
    pub(crate) fn settings(&self) -> Settings {
        let mut settings = self.machine.settings();
        settings.lamino_angle = Number::Given(self.lamino_angle);
        settings.rotation_axis = self.rotation_axis.map(Number::Given);
        settings.reading = self.reading.clone();
        settings
    }
}

impl Recon {
    pub(crate) fn settings(&self) -> Settings {
        let mut settings = self.scan.settings(&self.machine);
        self.placement.apply(&self.scan, &mut settings);
        self.solver.apply(&mut settings);
        self.showing.apply(&mut settings);
        settings.flags = Some(self.flags.clone());
        settings.large = self.large.clone();
        settings.memoization = self.memoization.settings();
        settings.supervising = self.supervising.clone();
        if settings.reading.mosaic {
            settings.reading.more_scans.clone_from(&self.more_inputs);
        }
        settings
    }

    pub(crate) fn outputs(&self) -> Outputs {
        let volume = match (self.output.clone(), self.save_format) {
            (output, Some(format)) => format.complete(output.unwrap_or_else(|| self.scan.named("_rec"))),
            (output, None) => output.unwrap_or_else(|| self.scan.named("_rec.h5")),
        };
        let mut outputs = Outputs::new(volume);
        outputs.stats = self.stats.clone();
        outputs.layers = self.showing.layers.clone();
        outputs.overwrite = self.overwrite;
        outputs
    }
}

impl Arguments {
    /// Takes what only the order and the source of the words tell.
    fn complete(&mut self, matches: &ArgMatches) -> Result<()> {
        let Some((_, given)) = matches.subcommand() else { return Ok(()) };
        match &mut self.command {
            Command::Recon(recon) => {
                recon.flags = recorded::shaping_flags(&command(), given);
                recon.shares_results = recon.memoization.keeping.memo != "off"
                    || given.value_source("memo") != Some(ValueSource::CommandLine);
                series::check_side_by_side(given)
            }
            Command::Align(_) | Command::Info(_) => series::check_side_by_side(given),
            _ => Ok(()),
        }
    }
}

/// Reads the command line, and the file that its `--config` names. A mistake in the flags ends the process.
pub(crate) fn parse(words: Vec<OsString>) -> Result<Command> {
    let command = command();
    let words = tomocupy::translate(&command, words)?;
    let (words, config) = config::expand(&command, words)?;
    let mention_config = || {
        if let Some(path) = &config {
            say(format_args!("with the options in {}:", path.display()));
        }
    };
    let parsed = command
        .try_get_matches_from(words)
        .and_then(|matches| Ok((Arguments::from_arg_matches(&matches)?, matches)));
    let (mut arguments, matches) = parsed.unwrap_or_else(|mut error| {
        tips::correct(&mut error);
        if error.use_stderr() {
            mention_config();
        }
        error.exit()
    });
    arguments.complete(&matches)?;
    let checked = match &arguments.command {
        Command::Recon(recon) => recon.settings().check(),
        Command::Try(sweep) => sweep.settings().check(),
        Command::Align(align) => align.settings().check(),
        _ => Ok(()),
    };
    checked.inspect_err(|_| mention_config())?;
    Ok(arguments.command)
}

/// The whole command line, whose `-h` shows only what a newcomer needs.
pub(crate) fn command() -> clap::Command {
    const EVERYDAY: [&str; 12] = [
        "angles",
        "flat_file_name",
        "dark_file_name",
        "binning",
        "remove_stripe_method",
        "method",
        "smoothing",
        "alpha",
        "shape",
        "dry_run",
        "checkpoint",
        "memory_limit",
    ];
    let trim = |flag: Arg| {
        let rare = flag.get_help_heading().is_some() && !EVERYDAY.contains(&flag.get_id().as_str());
        let is_hidden = rare || flag.is_hide_short_help_set();
        flag.hide_short_help(is_hidden)
    };
    ["recon", "try", "align"]
        .into_iter()
        .fold(Arguments::command(), |all, name| all.mut_subcommand(name, |one| one.mut_args(trim)))
}
