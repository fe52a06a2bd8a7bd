//! The command line.

mod cluster;
mod large;
mod memo;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use bytesize::ByteSize;
use clap::builder::BoolishValueParser;
use clap::{ArgAction, Args, Parser, Subcommand, ValueEnum};
use lamino_fourier::{Geometry, Isa, Shape};
use lamino_scan::Scan;
use lamino_solver::Options;
use serde::Serialize;

use crate::failure::Result;
pub(crate) use cluster::{NodeChange, Status, Supervising};
pub(crate) use large::Large;
pub(crate) use memo::{Credentials, MemoCommand, Memoization, Train};

/// Turns an X-ray laminography scan into a volume.
#[derive(Parser)]
#[command(name = "lamino", version, args_override_self = true)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Reconstruct a volume from a scan
    Recon(Box<Recon>),
    /// Simulate a scan, reconstruct it two ways, and draw the results beside the truth
    Demo(Demo),
    /// Describe a scan
    Info(Info),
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
    /// A Data Exchange HDF5 file
    pub(crate) input: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    pub(crate) json: bool,
}

#[derive(Args)]
pub(crate) struct Project {
    /// An HDF5 file with a (z, y, x) volume in /exchange/data
    pub(crate) volume: PathBuf,
    /// The scan whose detector and angles to use
    #[arg(long, value_name = "SCAN")]
    pub(crate) like: PathBuf,
    #[command(flatten)]
    pub(crate) alignment: Alignment,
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
    pub(crate) machine: Machine,
}

#[derive(Args)]
pub(crate) struct Recon {
    /// A Data Exchange HDF5 file
    pub(crate) input: PathBuf,
    #[command(flatten)]
    pub(crate) alignment: Alignment,
    /// NAME.h5, NAME.tiff, or a folder for TIFF slices [default: INPUT_rec.h5 in the current folder]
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
    /// The volume to write [default: all that the detector sees]
    #[arg(long, value_name = "Z,Y,X", value_parser = shape, help_heading = "Reconstruction")]
    pub(crate) shape: Option<Shape>,
    /// Take -log after flat and dark correction; false for data that already holds line integrals
    #[arg(long, value_name = "true|false", default_value_t = true, action = ArgAction::Set,
          value_parser = BoolishValueParser::new(), hide_possible_values = true, help_heading = "Reconstruction")]
    pub(crate) minus_log: bool,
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
pub(crate) struct Alignment {
    /// The tilt of the rotation axis in degrees; 0 is tomography
    #[arg(long, value_name = "DEG", allow_negative_numbers = true)]
    pub(crate) lamino_angle: f64,
    /// The detector column of the rotation axis [default: columns / 2]
    #[arg(long, value_name = "PX", allow_negative_numbers = true)]
    pub(crate) rotation_axis: Option<f64>,
}

impl Alignment {
    /// The geometry of a scan, with the default volume unless a shape is given.
    pub(crate) fn geometry(&self, scan: &Scan, shape: Option<Shape>) -> Result<Geometry> {
        let [_, rows, columns] = scan.dim();
        let shape = shape.unwrap_or_else(|| Shape::seen_by(rows, columns, self.lamino_angle));
        let axis = self.rotation_axis.unwrap_or((columns / 2) as f64);
        Ok(Geometry::new(shape, rows, columns, scan.angles(), self.lamino_angle, axis)?)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Reconstruction")]
pub(crate) struct Solver {
    /// Total variation, or filtered back-projection
    #[arg(long, value_enum, default_value_t = Method::Tv)]
    pub(crate) method: Method,
    /// The weight of the total variation: larger is smoother; auto takes it from the noise
    #[arg(long, value_name = "A|auto", default_value = "auto", value_parser = alpha, allow_negative_numbers = true)]
    pub(crate) alpha: Alpha,
    /// The filter of FBP, from sharpest to smoothest
    #[arg(long, value_enum, default_value_t = Filter::Shepp)]
    pub(crate) fbp_filter: Filter,
    /// With auto, work on a larger detector and volume if the sample needs them
    #[arg(long, value_enum, default_value_t = Pad::Auto)]
    pub(crate) pad: Pad,
    /// Run exactly this many iterations [default: until converged]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    pub(crate) iterations: Option<NonZeroUsize>,
    /// CG steps per iteration [default: 2, or 4 without the preconditioner]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    pub(crate) inner: Option<NonZeroUsize>,
    /// How L*L is applied; all give the same volume
    #[arg(long, value_enum, default_value_t = Pipeline::Convolution, help_heading = "Solver")]
    pub(crate) pipeline: Pipeline,
    /// With off, the plain CG and balanced ρ of the mLR paper
    #[arg(long, value_enum, default_value_t = Switch::On, help_heading = "Solver")]
    pub(crate) preconditioner: Switch,
}

impl Solver {
    pub(crate) fn options(&self) -> Options {
        let mut options = Options::default();
        options.method = match self.method {
            Method::Tv => lamino_solver::Method::Tv,
            Method::Fbp => lamino_solver::Method::Fbp(match self.fbp_filter {
                Filter::Ramp => lamino_solver::Filter::Ramp,
                Filter::Shepp => lamino_solver::Filter::Shepp,
                Filter::Hann => lamino_solver::Filter::Hann,
                Filter::Parzen => lamino_solver::Filter::Parzen,
            }),
        };
        options.pipeline = match self.pipeline {
            Pipeline::Plain => lamino_compute_worker::Pipeline::Plain,
            Pipeline::Cancelled => lamino_compute_worker::Pipeline::Cancelled,
            Pipeline::Convolution => lamino_compute_worker::Pipeline::Convolution,
        };
        options.alpha = self.alpha.0;
        options.pad = self.pad == Pad::Auto;
        options.iterations = self.iterations.map(NonZeroUsize::get);
        options.inner = self.inner.map(NonZeroUsize::get);
        options.preconditioner = self.preconditioner == Switch::On;
        options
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
pub(crate) struct Alpha(pub(crate) Option<f64>);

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
    Policy { Planned, Greedy, Lru }
    Reuse { Combine, Nearest }
    Encoder { Sketch, Cnn }
}

fn alpha(text: &str) -> std::result::Result<Alpha, &'static str> {
    match text.parse::<f64>() {
        Ok(value) if (0.0..=1e30).contains(&value) => Ok(Alpha(Some(value))),
        _ if text == "auto" => Ok(Alpha(None)),
        _ => Err("give auto, or a number from 0 up such as 0.1"),
    }
}

fn shape(text: &str) -> std::result::Result<Shape, &'static str> {
    let sides: Option<Vec<NonZeroUsize>> =
        text.split([',', 'x']).map(|side| side.trim().parse().ok()).collect();
    match sides.as_deref() {
        Some(&[z, y, x]) => Ok(Shape::new(z.get(), y.get(), x.get())),
        _ => Err("give three whole numbers from 1 up, such as 64,512,512"),
    }
}
