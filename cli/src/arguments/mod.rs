//! The command line.

mod cluster;
mod config;
mod input;
mod large;
mod memo;
mod search;
mod solver;

use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use clap::{Arg, Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use lamino_fourier::Isa;
use lamino_scan::{Preparation, Scan};
use serde::Serialize;
use serde_json::{Value, json};

use crate::failure::{Result, say};
pub(crate) use cluster::{NodeChange, Status, Supervising};
pub(crate) use input::{Preparing, Reading};
pub(crate) use large::Large;
pub(crate) use memo::{Credentials, MemoCommand, Memoization, Train};
pub(crate) use search::{Align, Try};
pub(crate) use solver::Solver;

/// Turns an X-ray laminography scan into a volume.
#[derive(Parser)]
#[command(name = "lamino", version, args_override_self = true)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Reconstruct a volume from a scan
    Recon(Box<Recon>),
    /// Simulate a scan, reconstruct it two ways, and draw the results beside the truth
    Demo(Demo),
    /// Describe a scan
    Info(Info),
    /// Find the rotation axis and the tilt
    Align(Box<Align>),
    /// Reconstruct one slice for a range of the axis, the tilt or α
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
    #[command(flatten)]
    pub(crate) machine: Machine,
}

#[derive(Args)]
pub(crate) struct Devices {
    /// Print one JSON object
    #[arg(long)]
    pub(crate) json: bool,
}

#[derive(Args)]
pub(crate) struct Info {
    /// The scan: HDF5 (Data Exchange or NeXus), TIFF, a folder of TIFFs, or .npy
    pub(crate) input: PathBuf,
    /// Print one JSON object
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
    /// An HDF5 file with a (z, y, x) volume in /exchange/data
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
    /// With none the detector is periodic, as in the solver; with auto nothing wraps around it
    #[arg(long, value_enum, default_value_t = Pad::None)]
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
    /// NAME.h5, NAME.zarr, NAME.tiff, or a folder for TIFF slices [default: INPUT_rec.h5 in the current folder]
    #[arg(short, long, value_name = "OUT")]
    pub(crate) output: Option<PathBuf>,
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
    #[command(flatten)]
    pub(crate) solver: Solver,
    #[command(flatten)]
    pub(crate) large: Large,
    #[command(flatten)]
    pub(crate) memoization: Memoization,
    #[command(flatten)]
    pub(crate) supervising: Supervising,
    #[command(flatten)]
    pub(crate) machine: Machine,
}

#[derive(Args)]
pub(crate) struct Placement {
    /// The tilt of the rotation axis in degrees; 0 is tomography
    #[arg(long, value_name = "DEG|auto", value_parser = tilt, allow_negative_numbers = true)]
    pub(crate) lamino_angle: Auto,
    /// The column of the rotation axis on the raw detector [default: columns / 2]
    #[arg(long, value_name = "PX|auto", value_parser = auto, allow_negative_numbers = true)]
    pub(crate) rotation_axis: Option<Auto>,
}

/// A scan, and all that is done to it before it is reconstructed.
#[derive(Args)]
pub(crate) struct Scanned {
    /// The scan: HDF5 (Data Exchange or NeXus), TIFF, a folder of TIFFs, or .npy
    pub(crate) input: PathBuf,
    /// A TOML file of options, named as the long flags; the command line overrides it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    pub(crate) preparing: Preparing,
}

impl Scanned {
    pub(crate) fn open(&self) -> Result<(Scan, Preparation)> {
        Ok((self.reading.open(&self.input)?, self.preparing.preparation()))
    }

    /// The files that are read, which no output may replace.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
        self.reading.files(&self.input).into_iter().chain(self.config.clone()).collect()
    }

    /// A name in the current folder: the scan's, with this ending.
    pub(crate) fn named(&self, ending: &str) -> PathBuf {
        let whole = self.input.canonicalize().ok().filter(|path| path.is_dir());
        let mut name =
            whole.as_deref().map_or(self.input.file_stem(), Path::file_name).unwrap_or_default().to_owned();
        name.push(ending);
        name.into()
    }

    /// What an output records of these flags.
    pub(crate) fn parameters(&self) -> Value {
        json!({ "reading": self.reading, "preparing": self.preparing, "minus_log": self.preparing.minus_log })
    }
}

#[derive(Args)]
#[command(next_help_heading = "Machine")]
pub(crate) struct Machine {
    /// Threads to use [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    pub(crate) threads: Option<u16>,
    /// Where to compute; auto takes the GPUs if there are any
    #[arg(long, value_enum, default_value_t = Device::Auto)]
    pub(crate) device: Device,
    /// Vector instructions: avx512, avx2, neon or portable
    #[arg(long, value_name = "SET|auto", default_value = "auto", env = "LAMINO_SIMD")]
    pub(crate) simd: Isa,
    /// The most memory to take, such as 2GiB; recon offloads the rest [default: 90 % of what is available]
    #[arg(long, value_name = "SIZE")]
    pub(crate) memory_limit: Option<ByteSize>,
}

/// `None` is automatic.
#[derive(Clone, Copy)]
pub(crate) struct Auto(pub(crate) Option<f64>);

/// Declares a choice whose words are the same on the command line and in JSON.
macro_rules! choices {
    ($($name:ident { $($variant:ident),* })*) => {$(
        #[derive(Clone, Copy, PartialEq, Eq, Serialize, ValueEnum)]
        #[serde(rename_all = "kebab-case")]
        pub(crate) enum $name { $($variant),* }
    )*};
}

choices! {
    Method { Tv, Fbp }
    Filter { Ramp, Shepp, Hann, Parzen }
    Pad { Auto, None }
    Pipeline { Plain, Cancelled, Convolution }
    Switch { On, Off }
    Device { Auto, Cpu, Cuda }
    Balance { Auto, Even }
    AngleUnit { Degrees, Radians }
    StripeMethod { None, Fw, VoAll }
    PhaseMethod { None, Paganin }
    Swept { Axis, Tilt, Alpha }
    Policy { Planned, Greedy, Lru }
    Reuse { Combine, Nearest }
    Encoder { Sketch, Cnn }
}

/// Reads the command line, and the file that its `--config` names. A mistake in the flags ends the process.
pub(crate) fn parse() -> Result<Command> {
    let command = command();
    let (words, config) = config::expand(&command, std::env::args_os().collect())?;
    let parsed =
        command.try_get_matches_from(words).and_then(|matches| Arguments::from_arg_matches(&matches));
    let arguments = parsed.unwrap_or_else(|error| {
        if let Some(path) = config.filter(|_| error.use_stderr()) {
            say(format_args!("with the options in {}:", path.display()));
        }
        error.exit()
    });
    Ok(arguments.command)
}

/// The whole command line, whose `-h` shows only what a newcomer needs.
pub(crate) fn command() -> clap::Command {
    const EVERYDAY: [&str; 11] = [
        "angles",
        "flat_file_name",
        "dark_file_name",
        "binning",
        "remove_stripe_method",
        "method",
        "alpha",
        "shape",
        "dry_run",
        "checkpoint",
        "memory_limit",
    ];
    let trim = |flag: Arg| {
        let rare = flag.get_help_heading().is_some() && !EVERYDAY.contains(&flag.get_id().as_str());
        flag.hide_short_help(rare)
    };
    ["recon", "try", "align"]
        .into_iter()
        .fold(Arguments::command(), |all, name| all.mut_subcommand(name, |one| one.mut_args(trim)))
}

fn finite(text: &str) -> std::result::Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
        .ok_or("give a number, with a point for decimals")
}

fn positive(text: &str) -> std::result::Result<f64, &'static str> {
    finite(text)
        .ok()
        .filter(|number| (1e-12..=1e12).contains(number))
        .ok_or("give a number above 0, with a point for decimals")
}

fn auto(text: &str) -> std::result::Result<Auto, &'static str> {
    if text == "auto" {
        Ok(Auto(None))
    } else {
        finite(text)
            .map(|number| Auto(Some(number)))
            .map_err(|_| "give auto, or a number with a point for decimals")
    }
}

fn tilt(text: &str) -> std::result::Result<Auto, &'static str> {
    auto(text)
        .ok()
        .filter(|tilt| tilt.0.is_none_or(|tilt| tilt.abs() < 90.0))
        .ok_or("give auto, or a tilt between -90° and 90°, where 0° is tomography")
}
