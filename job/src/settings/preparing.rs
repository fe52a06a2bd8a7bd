//! What is done to the views before they are reconstructed.

use std::f64::consts::TAU;
use std::ops::RangeInclusive;
use std::path::Path;

use lamino_estimate::Stripes;
use lamino_scan::{Paganin, Preparation, Zingers};
use serde::{Serialize, Serializer};

use super::limits::{check_finite, check_positive, check_range, refusal};
use super::{FileType, Number, PhaseMethod, StripeMethod};
use crate::error::{Error, Result};

/// The corrections, and the part of the scan to use. An end of -1 is the scan's own.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Preparing {
    /// Blocks of 2^N x 2^N pixels are averaged.
    pub binning: u8,
    /// How the stripes that become rings are removed.
    pub remove_stripe_method: StripeMethod,
    /// Whether -log follows the flat and dark correction.
    pub minus_log: bool,
    /// The first row to use.
    pub start_row: usize,
    /// The row after the last one to use.
    pub end_row: i64,
    /// The first column to use.
    pub start_column: usize,
    /// The column after the last one to use.
    pub end_column: i64,
    /// The first view to use.
    pub start_proj: usize,
    /// The view after the last one to use.
    pub end_proj: i64,
    /// Views to leave out, counted from 0.
    pub exclude_views: Vec<RangeInclusive<usize>>,
    /// Angles to leave out, in radians from low to high.
    pub blocked_views: Vec<[f64; 2]>,
    /// The width of the median that finds zingers. 0 is off.
    pub dezinger: u8,
    /// The counts above that median that make a zinger. `None` suits them to the noise.
    #[serde(serialize_with = "threshold_or_highest")]
    pub dezinger_threshold: Option<f64>,
    /// The wavelet levels of `fw`.
    pub fw_level: u8,
    /// How far a wide stripe or a bad pixel must stand out for `vo-all`.
    pub vo_all_snr: f64,
    /// The median's width for wide stripes.
    pub vo_all_la_size: u16,
    /// The median's width for narrow stripes.
    pub vo_all_sm_size: u16,
    /// How phase contrast is undone.
    pub retrieve_phase_method: PhaseMethod,
    /// The X-rays' energy in keV.
    pub energy: Option<f64>,
    /// From the sample to the detector, in millimetres.
    pub propagation_distance: Option<f64>,
    /// `1 / (4π² δ/β)`.
    pub retrieve_phase_alpha: f64,
    /// δ/β, in place of `retrieve_phase_alpha`.
    pub retrieve_phase_delta_beta: Option<f64>,
    /// The degrees by which each view is turned counterclockwise.
    #[serde(serialize_with = "given_or_zero")]
    pub rotate_proj_angle: Number,
    /// `none`, `auto`, or a file with each view's shift.
    pub motion: String,
    /// How far each view's picture has moved, in raw rows and columns. With these, `motion` is not used.
    #[serde(skip)]
    pub shifts: Option<Vec<[f64; 2]>>,
    /// Whether flats from before and after the views are interpolated. `None` does so if they differ.
    pub flat_linear: Option<bool>,
    /// Whether the axis is near an edge, so that a turn sees twice the detector's width.
    pub file_type: FileType,
}

fn threshold_or_highest<S: Serializer>(counts: &Option<f64>, to: S) -> std::result::Result<S::Ok, S::Error> {
    to.serialize_f64(counts.unwrap_or(Preparing::HIGHEST_THRESHOLD))
}

fn given_or_zero<S: Serializer>(number: &Number, to: S) -> std::result::Result<S::Ok, S::Error> {
    to.serialize_f64(number.given().unwrap_or(0.0))
}

impl Default for Preparing {
    fn default() -> Self {
        Self {
            binning: 0,
            remove_stripe_method: StripeMethod::None,
            minus_log: true,
            start_row: 0,
            end_row: -1,
            start_column: 0,
            end_column: -1,
            start_proj: 0,
            end_proj: -1,
            exclude_views: Vec::new(),
            blocked_views: Vec::new(),
            dezinger: 0,
            dezinger_threshold: None,
            fw_level: 3,
            vo_all_snr: 3.0,
            vo_all_la_size: 61,
            vo_all_sm_size: 21,
            retrieve_phase_method: PhaseMethod::None,
            energy: None,
            propagation_distance: None,
            retrieve_phase_alpha: 1e-3,
            retrieve_phase_delta_beta: None,
            rotate_proj_angle: Number::Given(0.0),
            motion: "none".into(),
            shifts: None,
            flat_linear: None,
            file_type: FileType::Standard,
        }
    }
}

impl Preparing {
    /// The dezinger's threshold, unless the noise allows a lower one.
    pub(crate) const HIGHEST_THRESHOLD: f64 = 5000.0;

    pub(crate) fn finds_motion(&self) -> bool {
        self.shifts.is_none() && self.motion == "auto"
    }

    pub(crate) fn motion_file(&self) -> Option<&Path> {
        (self.shifts.is_none() && !["none", "auto"].contains(&self.motion.as_str()))
            .then(|| Path::new(&self.motion))
    }

    /// Whether the views are matched to a volume, for their motion or their roll.
    pub(crate) fn registers(&self) -> bool {
        self.finds_motion() || self.rotate_proj_angle == Number::Auto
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
        check_range("--dezinger", self.dezinger, 0..=31)?;
        check_positive("--dezinger-threshold", self.dezinger_threshold)?;
        check_range("--fw-level", self.fw_level, 1..=12)?;
        check_positive("--vo-all-snr", self.vo_all_snr)?;
        check_range("--vo-all-la-size", self.vo_all_la_size, 3..=2001)?;
        check_range("--vo-all-sm-size", self.vo_all_sm_size, 3..=2001)?;
        check_positive("--energy", self.energy)?;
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
            zingers: (self.dezinger > 0).then_some(Zingers { width: self.dezinger.into(), threshold }),
            paganin: self.paganin().filter(|_| self.retrieve_phase_method == PhaseMethod::Paganin),
            minus_log: self.minus_log,
            roll: self.rotate_proj_angle.given().unwrap_or(0.0),
            bin: 1 << self.binning,
        }
    }

    pub(crate) fn stripes(&self) -> Option<Stripes> {
        Some(match self.remove_stripe_method {
            StripeMethod::None => return None,
            StripeMethod::Fw => Stripes::Wavelet { levels: self.fw_level.into() },
            StripeMethod::VoAll => Stripes::Sorting {
                snr: self.vo_all_snr as f32,
                large: self.vo_all_la_size.into(),
                small: self.vo_all_sm_size.into(),
            },
        })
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
