//! The groups of flags that several commands have.

use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use clap::Args;
use clap::builder::BoolishValueParser;
use lamino_job::settings::{Device, Insisted, Number, Preparing, Reading};
use lamino_job::{Isa, Settings};

use lamino_job::settings::values::{auto, auto_or_none, choice};

#[derive(Args)]
pub(crate) struct Placement {
    /// The tilt of the rotation axis in degrees; 0 is tomography [default: found]
    #[arg(long, value_name = "DEG|auto", value_parser = auto, allow_negative_numbers = true)]
    pub(crate) lamino_angle: Option<Number>,
    /// The column of the rotation axis on the raw detector; none is columns / 2 [default: found, or else that]
    #[arg(long, value_name = "PX|auto|none", value_parser = axis, allow_negative_numbers = true)]
    pub(crate) rotation_axis: Option<Number>,
    /// Take --lamino-angle only as a guess
    #[arg(long, hide_short_help = true)]
    auto: bool,
    /// What was found in this scan before: the file of --stats, or what align --json prints
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    findings: Option<PathBuf>,
    /// With auto, the axis is found whatever --rotation-axis says
    #[arg(long, value_name = "MODE", value_parser = ["manual", "auto"], hide_short_help = true)]
    rotation_axis_auto: Option<String>,
}

/// TomocuPy writes -1 for an axis that is not known. To the settings, -1 is the middle.
const NOT_KNOWN: f64 = f64::NEG_INFINITY;

fn axis(text: &str) -> Result<Number, &'static str> {
    match auto(text) {
        Ok(Number::Given(-1.0)) => Ok(Number::Given(NOT_KNOWN)),
        Err(_) if text == "none" => Ok(Number::Given(-1.0)),
        other => other,
    }
}

/// A scan, and all that is done to it before it is reconstructed.
#[derive(Args)]
pub(crate) struct Scanned {
    /// The scan: HDF5 (Data Exchange or NeXus), Zarr, .npy, or TIFF or EDF as a file, a folder or a quoted pattern
    pub(crate) input: PathBuf,
    /// A TOML file of long flags, or a volume whose run is to be repeated
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    preparing: Preparing,
    /// Undo the detector's roll: turn each view counterclockwise about its centre by this many degrees [default: auto]
    #[arg(long, help_heading = "Preparing", value_name = "DEG|auto|none", value_parser = auto_or_none, allow_negative_numbers = true)]
    rotate_proj_angle: Option<Number>,
    /// Put back views that have moved: find each one's shift, or read rows and columns from a file [default: auto]
    #[arg(long, help_heading = "Preparing", value_name = "none|auto|FILE")]
    motion: Option<String>,
    /// Take -log after flat and dark correction; false for line integrals that their file does not mark [default: true]
    #[arg(long, help_heading = "Preparing", value_name = "true|false", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    minus_log: Option<bool>,
}

impl Scanned {
    pub(super) fn settings(&self, machine: &Machine) -> Settings {
        let mut settings = machine.settings();
        settings.reading = self.reading.clone();
        let preparing = &mut settings.preparing;
        preparing.clone_from(&self.preparing);
        preparing.rotate_proj_angle = self.rotate_proj_angle.unwrap_or(preparing.rotate_proj_angle);
        if let Some(motion) = &self.motion {
            preparing.motion.clone_from(motion);
        }
        preparing.minus_log = self.minus_log.unwrap_or(preparing.minus_log);
        settings.insisted = Insisted {
            minus_log: self.minus_log == Some(true),
            roll: self.rotate_proj_angle == Some(Number::Auto),
            motion: self.motion.as_deref() == Some("auto"),
        };
        settings
    }

    pub(crate) fn named(&self, ending: &str) -> PathBuf {
        named(&self.input, ending)
    }
}

/// A name in the current folder: the scan's, with this ending.
pub(super) fn named(input: &Path, ending: &str) -> PathBuf {
    let whole = input
        .canonicalize()
        .ok()
        .filter(|path| path.is_dir() && path.extension().is_none_or(|end| end != "zarr"));
    let mut name = whole.as_deref().map_or(input.file_stem(), Path::file_name).unwrap_or_default().to_owned();
    if !input.exists()
        && let Some((start, _)) = name.to_string_lossy().split_once(['*', '?', '['])
    {
        let start = start.trim_end_matches(['_', '-', '.']);
        name = if start.is_empty() { "scan" } else { start }.to_owned().into();
    }
    name.push(ending);
    name.into()
}

#[derive(Args)]
#[command(next_help_heading = "Machine")]
pub(crate) struct Machine {
    /// Threads to use [default: all cores]
    #[arg(long, value_name = "N")]
    pub(crate) threads: Option<usize>,
    /// Where to compute; auto takes the GPUs if there are any
    #[arg(long, value_parser = choice::<Device>(), default_value_t = Device::Auto)]
    pub(crate) device: Device,
    /// Vector instructions: avx512, avx2, neon or portable
    #[arg(long, value_name = "SET|auto", default_value = "auto", env = "LAMINO_SIMD")]
    pub(crate) simd: Isa,
    /// The most memory to take, such as 2GiB; recon offloads the rest [default: 90 % of what is available]
    #[arg(long, value_name = "SIZE")]
    pub(crate) memory_limit: Option<ByteSize>,
    /// Run as one process, even where the environment says that mpiexec or srun started several
    #[arg(long)]
    pub(crate) alone: bool,
}

impl Machine {
    /// The default settings, on this machine.
    pub(crate) fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        settings.machine.threads = self.threads;
        settings.machine.device = self.device;
        settings.machine.simd = self.simd;
        settings.machine.memory_limit = self.memory_limit.map(|size| size.as_u64());
        settings
    }
}

impl Placement {
    pub(super) fn apply(&self, scan: &Scanned, settings: &mut Settings) {
        settings.lamino_angle = self.lamino_angle.unwrap_or(Number::Auto);
        let finds_axis = self.rotation_axis_auto.as_deref() == Some("auto");
        let axis = self.rotation_axis.filter(|&axis| axis != Number::Given(NOT_KNOWN));
        settings.rotation_axis = if finds_axis { Some(Number::Auto) } else { axis };
        settings.findings.clone_from(&self.findings);
        if self.auto {
            settings.tilt_is_guess = true;
            settings.insisted.roll |= scan.rotate_proj_angle.is_none();
            settings.insisted.motion |= scan.motion.is_none();
        }
    }
}
