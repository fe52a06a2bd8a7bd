//! What is done to the views before they are reconstructed.

use std::f64::consts::TAU;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::BoolishValueParser;
use lamino_estimate::Stripes;
use lamino_findings::Blur;
use lamino_scan::{Paganin, Preparation, Zingers};
use serde::{Serialize, Serializer};

use super::choices::{AngleCorrecting, FileType, PhaseMethod, StripeMethod};
use super::limits::{check_finite, check_positive, check_range, refusal};
use super::values::{
    Blocked, Number, auto_or_none, blocked, choice, file_type, finite, views, without_flags,
};
use crate::error::{Error, Result};

/// The corrections, and the part of the scan to use. An end of -1 is the scan's own.
#[derive(Args, Clone, Debug, Serialize)]
#[command(next_help_heading = "Preparing", about = None, long_about = None)]
#[non_exhaustive]
pub struct Preparing {
    /// Average blocks of 2^N x 2^N pixels; the axis stays in raw pixels
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub binning: u8,
    /// Remove the stripes that become rings; auto is vo-all if the scan has any
    #[arg(long, value_parser = choice::<StripeMethod>(), value_name = "METHOD", default_value_t = StripeMethod::Auto)]
    pub remove_stripe_method: StripeMethod,
    /// Whether -log is taken after flat and dark correction. It is not for a file that records that it holds line integrals.
    #[arg(skip = true)]
    pub minus_log: bool,
    /// The first row to use
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub start_row: usize,
    /// The row after the last one to use; -1 is the end
    #[arg(long, value_name = "N", default_value_t = -1, allow_negative_numbers = true)]
    pub end_row: i64,
    /// The first column to use
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub start_column: usize,
    /// The column after the last one to use; -1 is the end
    #[arg(long, value_name = "N", default_value_t = -1, allow_negative_numbers = true)]
    pub end_column: i64,
    /// The first view to use
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub start_proj: usize,
    /// The view after the last one to use; -1 is the end
    #[arg(long, value_name = "N", default_value_t = -1, allow_negative_numbers = true)]
    pub end_proj: i64,
    /// Views to leave out, counted from 0, such as 3,10-12
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = views)]
    pub exclude_views: Vec<RangeInclusive<usize>>,
    /// Angles to leave out, in radians modulo π as in TomocuPy, such as [[0,1.2],[3,3.14]]
    #[arg(long, value_name = "RANGES|none", default_value = "none", value_parser = blocked)]
    pub blocked_views: Blocked,
    /// Replace pixels that stand out from the median of a window this wide; auto is 3 if the scan has zingers
    #[arg(long, value_name = "auto|none|PX", default_value = "auto", value_parser = auto_or_none)]
    #[serde(serialize_with = "whole_or_zero")]
    pub dezinger: Number,
    /// The counts above that median that make a zinger; unless it is given, it is lowered to suit the noise [default: 5000]
    #[arg(long, value_name = "COUNTS", value_parser = finite)]
    #[serde(serialize_with = "threshold_or_highest")]
    pub dezinger_threshold: Option<f64>,
    /// The width of the detector's blur to undo, in raw pixels; auto finds it in the noise of the flats
    #[arg(long, value_name = "auto|none|PX", default_value = "auto", value_parser = auto_or_none, allow_negative_numbers = true)]
    #[serde(serialize_with = "number_or_auto")]
    pub detector_blur: Number,
    /// Undo the distortion of the lens, with the centre and the factors that Discorpy writes
    #[arg(long, value_name = "FILE")]
    pub distortion: Option<PathBuf>,
    /// fw: the wavelet levels; stripes up to about 2^N pixels wide are removed
    #[arg(long, value_name = "N", default_value_t = 3)]
    pub fw_level: u8,
    /// vo-all: how far a wide stripe or a bad pixel must stand out
    #[arg(long, value_name = "RATIO", default_value_t = 3.0, value_parser = finite)]
    pub vo_all_snr: f64,
    /// vo-all: the median's width for wide stripes
    #[arg(long, value_name = "PX", default_value_t = 61)]
    pub vo_all_la_size: u16,
    /// vo-all: the median's width for narrow stripes
    #[arg(long, value_name = "PX", default_value_t = 21)]
    pub vo_all_sm_size: u16,
    /// Undo phase contrast; paganin needs --energy, --propagation-distance and the pixel size
    #[arg(long, value_parser = choice::<PhaseMethod>(), value_name = "METHOD", default_value_t = PhaseMethod::None)]
    pub retrieve_phase_method: PhaseMethod,
    /// The X-rays' energy in keV
    #[arg(long, value_name = "KEV", value_parser = finite, required_if_eq("retrieve_phase_method", "paganin"))]
    pub energy: Option<f64>,
    /// From the sample to the detector, in millimetres
    #[arg(long, value_name = "MM", value_parser = finite, required_if_eq("retrieve_phase_method", "paganin"))]
    pub propagation_distance: Option<f64>,
    /// Smaller is smoother; it is 1 / (4π² δ/β)
    #[arg(long, value_name = "A", default_value_t = 1e-3, value_parser = finite)]
    pub retrieve_phase_alpha: f64,
    /// δ/β of the material, in place of --retrieve-phase-alpha
    #[arg(long, value_name = "RATIO", value_parser = finite, conflicts_with = "retrieve_phase_alpha")]
    pub retrieve_phase_delta_beta: Option<f64>,
    /// The degrees by which each view is turned counterclockwise.
    #[arg(skip = Number::Auto)]
    #[serde(serialize_with = "given_or_zero")]
    pub rotate_proj_angle: Number,
    /// `none`, `auto`, or a file with each view's shift.
    #[arg(skip = "auto")]
    pub motion: String,
    /// How far each view's picture has moved, in raw rows and columns. With these, `motion` is not used.
    #[arg(skip)]
    #[serde(skip)]
    pub shifts: Option<Vec<[f64; 2]>>,
    /// Interpolate between the flats from before and after the views [default: if they differ]
    #[arg(long, value_name = "true|false", num_args = 0..=1, default_missing_value = "true",
          value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    pub flat_linear: Option<bool>,
    /// double_fov is a full turn with the axis near an edge, which sees up to twice the detector's width
    #[arg(long, value_parser = file_type(), value_name = "TYPE", default_value_t = FileType::Auto)]
    pub file_type: FileType,
    /// With auto, the views decide on the sense of rotation, on a unit that is not given, and on files that are missing
    #[arg(long, value_parser = choice::<AngleCorrecting>(), default_value_t = AngleCorrecting::Auto)]
    pub correct_angles: AngleCorrecting,
}

fn threshold_or_highest<S: Serializer>(counts: &Option<f64>, to: S) -> std::result::Result<S::Ok, S::Error> {
    to.serialize_f64(counts.unwrap_or(Preparing::HIGHEST_THRESHOLD))
}

fn number_or_auto<S: Serializer>(number: &Number, to: S) -> std::result::Result<S::Ok, S::Error> {
    match number {
        Number::Auto => to.serialize_str("auto"),
        Number::Given(number) => to.serialize_f64(*number),
    }
}

fn whole_or_zero<S: Serializer>(number: &Number, to: S) -> std::result::Result<S::Ok, S::Error> {
    to.serialize_u8(number.given().unwrap_or(0.0) as u8)
}

fn given_or_zero<S: Serializer>(number: &Number, to: S) -> std::result::Result<S::Ok, S::Error> {
    to.serialize_f64(number.given().unwrap_or(0.0))
}

impl Default for Preparing {
    fn default() -> Self {
        without_flags()
    }
}

impl Preparing {
    /// The dezinger's threshold, unless the noise allows a lower one.
    pub(crate) const HIGHEST_THRESHOLD: f64 = 5000.0;

    /// The window's width, if zingers are known to be removed.
    pub(crate) fn zinger_width(&self) -> Option<usize> {
        self.dezinger.given().map(|width| width as usize).filter(|&width| width > 0)
    }

    pub(crate) fn finds_motion(&self) -> bool {
        self.shifts.is_none() && self.motion == "auto"
    }

    pub(crate) fn motion_file(&self) -> Option<&Path> {
        (self.shifts.is_none() && !["none", "auto"].contains(&self.motion.as_str()))
            .then(|| Path::new(&self.motion))
    }

    pub(super) fn check(&self) -> Result<()> {
        check_range("--binning", self.binning, 0..=8)?;
        for (flag, end) in
            [("--end-row", self.end_row), ("--end-column", self.end_column), ("--end-proj", self.end_proj)]
        {
            if end < -1 {
                return Err(refusal(flag, end, "give a number from 0 up, or -1 for the end"));
            }
        }
        if let Some(range) = self.blocked_views.iter().find(|[from, to]| !(from..=&f64::MAX).contains(&to)) {
            return Err(refusal("--blocked-views", format!("{range:?}"), "give radians from low to high"));
        }
        if let Some(width) =
            self.dezinger.given().filter(|width| width.fract() != 0.0 || !(0.0..=31.0).contains(width))
        {
            return Err(refusal("--dezinger", width, "give auto, none, or a whole number from 0 to 31"));
        }
        check_positive("--dezinger-threshold", self.dezinger_threshold)?;
        check_range("--detector-blur", self.detector_blur.given().unwrap_or(0.0), 0.0..=Blur::WIDEST)?;
        check_range("--fw-level", self.fw_level, 1..=12)?;
        check_positive("--vo-all-snr", self.vo_all_snr)?;
        check_range("--vo-all-la-size", self.vo_all_la_size, 3..=2001)?;
        check_range("--vo-all-sm-size", self.vo_all_sm_size, 3..=2001)?;
        check_positive("--energy", self.energy)?;
        if let Some(energy) = self.energy.filter(|&energy| energy > 1000.0) {
            return Err(Error::Input(format!(
                "--energy is in keV, and {energy} keV is beyond any X-ray source for imaging"
            )));
        }
        check_positive("--propagation-distance", self.propagation_distance)?;
        check_positive("--retrieve-phase-alpha", self.retrieve_phase_alpha)?;
        check_positive("--retrieve-phase-delta-beta", self.retrieve_phase_delta_beta)?;
        check_finite("--rotate-proj-angle", self.rotate_proj_angle.given().unwrap_or(0.0))?;
        if self.retrieve_phase_method == PhaseMethod::Paganin && self.paganin().is_none() {
            return Err(Error::Input(
                "--retrieve-phase-method paganin needs --energy and --propagation-distance".into(),
            ));
        }
        Ok(())
    }

    pub(crate) fn preparation(&self) -> Preparation {
        let threshold = self.dezinger_threshold.unwrap_or(Self::HIGHEST_THRESHOLD) as f32;
        Preparation {
            views: (self.start_proj, self.end_proj.try_into().ok()),
            rows: (self.start_row, self.end_row.try_into().ok()),
            columns: (self.start_column, self.end_column.try_into().ok()),
            excluded: self.exclude_views.clone(),
            blocked: self
                .blocked_views
                .iter()
                .map(|[from, to]| from.to_degrees()..=to.to_degrees())
                .collect(),
            zingers: self.zinger_width().map(|width| Zingers { width, threshold }),
            distortion: None,
            paganin: self.paganin().filter(|_| self.retrieve_phase_method == PhaseMethod::Paganin),
            minus_log: self.minus_log,
            roll: self.rotate_proj_angle.given().unwrap_or(0.0),
            bin: 1 << self.binning,
        }
    }

    /// The way that is asked for, or else the one for stripes that are found.
    pub(crate) fn stripes(&self) -> Stripes {
        match self.remove_stripe_method {
            StripeMethod::Fw => Stripes::Wavelet { levels: self.fw_level.into() },
            _ => Stripes::Sorting {
                snr: self.vo_all_snr as f32,
                large: self.vo_all_la_size.into(),
                small: self.vo_all_sm_size.into(),
            },
        }
    }

    pub(crate) fn asks_for_destriping(&self) -> bool {
        matches!(self.remove_stripe_method, StripeMethod::Fw | StripeMethod::VoAll)
    }

    fn paganin(&self) -> Option<Paganin> {
        let from_alpha = 1.0 / (TAU.powi(2) * self.retrieve_phase_alpha);
        Some(Paganin {
            energy: self.energy?,
            distance: self.propagation_distance?,
            delta_beta: self.retrieve_phase_delta_beta.unwrap_or(from_alpha),
        })
    }
}
