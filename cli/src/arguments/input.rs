//! The flags that say where a scan's parts are, and how to prepare it. They have TomocuPy's names where it has them.

use std::ops::RangeInclusive;

use clap::builder::BoolishValueParser;
use clap::{ArgAction, Args};
use lamino_job::settings::{self, AngleUnit, FileType, Number, PhaseMethod, StripeMethod};

use super::values::{auto, choice, finite};

#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub(crate) struct Reading {
    /// A text, .npy or HDF5 file of angles, or degrees as START:STOP (stops one step short),
    /// START:STOP:inclusive or START:STOP:STEP
    #[arg(long, value_name = "FILE|RANGE", allow_hyphen_values = true)]
    angles: Option<String>,
    /// The unit of the angles [default: what their file says, or else judged by their span]
    #[arg(long, value_parser = choice::<AngleUnit>())]
    angle_unit: Option<AngleUnit>,
    /// A file, folder or quoted pattern with the flats
    #[arg(long, value_name = "FILE")]
    flat_file_name: Option<String>,
    /// A file, folder or quoted pattern with the darks
    #[arg(long, value_name = "FILE")]
    dark_file_name: Option<String>,
    /// The HDF5 dataset with the views, or with all frames
    #[arg(long, value_name = "PATH")]
    data_path: Option<String>,
    /// The HDF5 dataset with the flats
    #[arg(long, value_name = "PATH")]
    flat_path: Option<String>,
    /// The HDF5 dataset with the darks
    #[arg(long, value_name = "PATH")]
    dark_path: Option<String>,
    /// The HDF5 dataset with the angles
    #[arg(long, value_name = "PATH")]
    angles_path: Option<String>,
    /// The HDF5 dataset that marks frames as views (0), flats (1), darks (2) or invalid (3)
    #[arg(long, value_name = "PATH")]
    image_key_path: Option<String>,
    /// The side of a pixel at the sample, in micrometres [default: what the file says]
    #[arg(long, value_name = "UM", value_parser = finite)]
    pixel_size: Option<f64>,
}

impl Reading {
    pub(crate) fn settings(&self) -> settings::Reading {
        let mut settings = settings::Reading::default();
        settings.angles = self.angles.clone();
        settings.flat_file_name = self.flat_file_name.clone();
        settings.dark_file_name = self.dark_file_name.clone();
        settings.data_path = self.data_path.clone();
        settings.flat_path = self.flat_path.clone();
        settings.dark_path = self.dark_path.clone();
        settings.angles_path = self.angles_path.clone();
        settings.image_key_path = self.image_key_path.clone();
        settings.angle_unit = self.angle_unit;
        settings.pixel_size = self.pixel_size;
        settings
    }
}

#[derive(Args)]
#[command(next_help_heading = "Preparing")]
pub(crate) struct Preparing {
    /// Average blocks of 2^N x 2^N pixels; the axis stays in raw pixels
    #[arg(long, value_name = "N", default_value_t = 0)]
    binning: u8,
    /// Remove the stripes that become rings
    #[arg(long, value_parser = choice::<StripeMethod>(), value_name = "METHOD", default_value_t = StripeMethod::None)]
    remove_stripe_method: StripeMethod,
    /// Take -log after flat and dark correction; false for data that already holds line integrals
    #[arg(long, value_name = "true|false", default_value_t = true, action = ArgAction::Set,
          value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    minus_log: bool,
    /// The first row to use
    #[arg(long, value_name = "N", default_value_t = 0)]
    start_row: usize,
    /// The row after the last one to use; -1 is the end
    #[arg(long, value_name = "N", default_value_t = -1, allow_negative_numbers = true)]
    end_row: i64,
    /// The first column to use
    #[arg(long, value_name = "N", default_value_t = 0)]
    start_column: usize,
    /// The column after the last one to use; -1 is the end
    #[arg(long, value_name = "N", default_value_t = -1, allow_negative_numbers = true)]
    end_column: i64,
    /// The first view to use
    #[arg(long, value_name = "N", default_value_t = 0)]
    start_proj: usize,
    /// The view after the last one to use; -1 is the end
    #[arg(long, value_name = "N", default_value_t = -1, allow_negative_numbers = true)]
    end_proj: i64,
    /// Views to leave out, counted from 0, such as 3,10-12
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = views)]
    exclude_views: Vec<RangeInclusive<usize>>,
    /// Angles to leave out, in radians modulo π as in TomocuPy, such as [[0,1.2],[3,3.14]]
    #[arg(long, value_name = "RANGES|none", default_value = "none", value_parser = blocked)]
    blocked_views: Blocked,
    /// Replace pixels that stand out from the median of a window this wide; 0 is off
    #[arg(long, value_name = "PX", default_value_t = 0)]
    dezinger: u8,
    /// The counts above that median that make a zinger; unless it is given, it is lowered to suit the noise [default: 5000]
    #[arg(long, value_name = "COUNTS", value_parser = finite)]
    dezinger_threshold: Option<f64>,
    /// fw: the wavelet levels; stripes up to about 2^N pixels wide are removed
    #[arg(long, value_name = "N", default_value_t = 3)]
    fw_level: u8,
    /// vo-all: how far a wide stripe or a bad pixel must stand out
    #[arg(long, value_name = "RATIO", default_value_t = 3.0, value_parser = finite)]
    vo_all_snr: f64,
    /// vo-all: the median's width for wide stripes
    #[arg(long, value_name = "PX", default_value_t = 61)]
    vo_all_la_size: u16,
    /// vo-all: the median's width for narrow stripes
    #[arg(long, value_name = "PX", default_value_t = 21)]
    vo_all_sm_size: u16,
    /// Undo phase contrast; paganin needs --energy, --propagation-distance and the pixel size
    #[arg(long, value_parser = choice::<PhaseMethod>(), value_name = "METHOD", default_value_t = PhaseMethod::None)]
    retrieve_phase_method: PhaseMethod,
    /// The X-rays' energy in keV
    #[arg(long, value_name = "KEV", value_parser = finite, required_if_eq("retrieve_phase_method", "paganin"))]
    energy: Option<f64>,
    /// From the sample to the detector, in millimetres
    #[arg(long, value_name = "MM", value_parser = finite, required_if_eq("retrieve_phase_method", "paganin"))]
    propagation_distance: Option<f64>,
    /// Smaller is smoother; it is 1 / (4π² δ/β)
    #[arg(long, value_name = "A", default_value_t = 1e-3, value_parser = finite)]
    retrieve_phase_alpha: f64,
    /// δ/β of the material, in place of --retrieve-phase-alpha
    #[arg(long, value_name = "RATIO", value_parser = finite, conflicts_with = "retrieve_phase_alpha")]
    retrieve_phase_delta_beta: Option<f64>,
    /// Undo the detector's roll: turn each view counterclockwise about its centre by this many degrees [default: 0]
    #[arg(long, value_name = "DEG|auto", value_parser = auto, allow_negative_numbers = true)]
    pub(super) rotate_proj_angle: Option<Number>,
    /// Put back views that have moved: find each one's shift, or read rows and columns from a file [default: none]
    #[arg(long, value_name = "none|auto|FILE")]
    pub(super) motion: Option<String>,
    /// Interpolate between the flats from before and after the views [default: if they differ]
    #[arg(long, value_name = "true|false", num_args = 0..=1, default_missing_value = "true",
          value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    flat_linear: Option<bool>,
    /// double_fov is a full turn with the axis near an edge, which sees up to twice the detector's width
    #[arg(long, value_parser = choice::<FileType>(), value_name = "TYPE", default_value_t = FileType::Standard)]
    file_type: FileType,
}

/// In radians.
#[derive(Clone)]
struct Blocked(Vec<[f64; 2]>);

fn blocked(text: &str) -> Result<Blocked, &'static str> {
    const FORM: &str = "give none, or pairs of radians from low to high such as [[0,1.2],[3,3.14]]";
    let words = text.split(['[', ']', ',', ' ']).filter(|word| !word.is_empty() && text != "none");
    let numbers: Vec<_> = words.map(finite).collect::<Result<_, _>>().map_err(|_| FORM)?;
    match numbers.as_chunks() {
        (pairs, []) if pairs.iter().all(|[from, to]| from <= to) => Ok(Blocked(pairs.into())),
        _ => Err(FORM),
    }
}

fn views(text: &str) -> Result<RangeInclusive<usize>, &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = first.trim().parse().ok().zip(last.trim().parse().ok()).map(|(first, last)| first..=last);
    range.filter(|range| !range.is_empty()).ok_or("give views and ranges of views, such as 3,10-12")
}

impl Preparing {
    pub(super) fn settings(&self) -> settings::Preparing {
        let mut settings = settings::Preparing::default();
        settings.binning = self.binning;
        settings.remove_stripe_method = self.remove_stripe_method;
        settings.minus_log = self.minus_log;
        settings.start_row = self.start_row;
        settings.end_row = self.end_row;
        settings.start_column = self.start_column;
        settings.end_column = self.end_column;
        settings.start_proj = self.start_proj;
        settings.end_proj = self.end_proj;
        settings.exclude_views = self.exclude_views.clone();
        settings.dezinger = self.dezinger;
        settings.dezinger_threshold = self.dezinger_threshold;
        settings.fw_level = self.fw_level;
        settings.vo_all_snr = self.vo_all_snr;
        settings.vo_all_la_size = self.vo_all_la_size;
        settings.vo_all_sm_size = self.vo_all_sm_size;
        settings.retrieve_phase_method = self.retrieve_phase_method;
        settings.energy = self.energy;
        settings.propagation_distance = self.propagation_distance;
        settings.retrieve_phase_alpha = self.retrieve_phase_alpha;
        settings.retrieve_phase_delta_beta = self.retrieve_phase_delta_beta;
        settings.rotate_proj_angle = self.rotate_proj_angle.unwrap_or(settings.rotate_proj_angle);
        settings.motion = self.motion.clone().unwrap_or(settings.motion);
        settings.flat_linear = self.flat_linear;
        settings.file_type = self.file_type;
        settings.blocked_views = self.blocked_views.0.clone();
        settings
    }
}
