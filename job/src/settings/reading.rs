//! Where the parts of a scan are.

use std::path::{Path, PathBuf};

use clap::Args;
use lamino_scan::{Angles, Recorded, Unit};
use serde::Serialize;

use super::choices::{AngleUnit, DetectorPlane};
use super::limits::{check_positive, check_range};
use super::values::{DetectorDistance, choice, detector_distance, finite};
use crate::error::{Error, Result};
use crate::machine::MemoryAllowance;

/// In micrometres. No X-ray picture has finer pixels, so less is a size in centimetres or metres.
const SMALLEST_PIXEL: f64 = 1e-3;

/// Where to find what a scan does not hold, or holds in an unusual place.
#[derive(Args, Clone, Debug, Default, Serialize)]
#[command(next_help_heading = "Reading", about = None, long_about = None)]
#[non_exhaustive]
pub struct Reading {
    /// A text, .npy or HDF5 file of angles, or degrees as START:STOP (stops one step short),
    /// START:STOP:inclusive or START:STOP:STEP
    #[arg(long, value_name = "FILE|RANGE", allow_hyphen_values = true)]
    pub angles: Option<String>,
    /// The unit of the angles [default: what their file says, or else judged by their span]
    #[arg(long, value_parser = choice::<AngleUnit>())]
    pub angle_unit: Option<AngleUnit>,
    /// A file, folder or quoted pattern with the flats
    #[arg(long, value_name = "FILE")]
    pub flat_file_name: Option<String>,
    /// A file, folder or quoted pattern with the darks
    #[arg(long, value_name = "FILE")]
    pub dark_file_name: Option<String>,
    /// The HDF5 dataset with the views, or with all frames
    #[arg(long, value_name = "PATH")]
    pub data_path: Option<String>,
    /// The HDF5 dataset with the flats
    #[arg(long, value_name = "PATH")]
    pub flat_path: Option<String>,
    /// The HDF5 dataset with the darks
    #[arg(long, value_name = "PATH")]
    pub dark_path: Option<String>,
    /// The HDF5 dataset with the angles
    #[arg(long, value_name = "PATH")]
    pub angles_path: Option<String>,
    /// The HDF5 dataset that marks frames as views (0), flats (1), darks (2) or invalid (3)
    #[arg(long, value_name = "PATH")]
    pub image_key_path: Option<String>,
    /// The side of a pixel in micrometres: at the sample, or on the detector if a distance is given [default: what the file says]
    #[arg(long, value_name = "UM", value_parser = finite)]
    pub pixel_size: Option<f64>,
    /// A pixel's height over its width [default: what the file says, or else 1]
    #[arg(long, value_name = "RATIO", value_parser = finite)]
    pub pixel_aspect: Option<f64>,
    /// From the source of a cone beam to the sample, in millimetres; it needs --detector-distance [default: what the file says]
    #[arg(long, value_name = "MM", value_parser = finite)]
    pub source_distance: Option<f64>,
    /// From that source to the detector, in millimetres; none takes the beam as parallel [default: what the file says]
    #[arg(long, value_name = "MM|none", value_parser = detector_distance)]
    pub detector_distance: Option<DetectorDistance>,
    /// upright faces the beam; parallel lies along the plate and does not turn, as in the inspection of circuit boards
    #[arg(long, value_parser = choice::<DetectorPlane>(), default_value_t = DetectorPlane::Upright)]
    pub detector_plane: DetectorPlane,
    /// A file that is zero at the pixels to leave out, with one frame or one for each view; none finds no mask either [default: auto]
    #[arg(long, value_name = "FILE|auto|none")]
    pub mask: Option<String>,
    /// The views are maps of phase, complex or wrapped or not, each with an offset and a ramp of its own
    #[arg(long)]
    pub phase_maps: bool,
    /// Join the scans into one, as the windows of a large detector; name each, a quoted pattern, or their folder
    #[arg(long)]
    pub mosaic: bool,
    /// The scans of a mosaic after the first.
    #[arg(skip)]
    #[serde(skip)]
    pub more_scans: Vec<PathBuf>,
    /// The part of --rotate-proj-angle that is done as the frames are read.
    #[arg(skip)]
    #[serde(skip)]
    pub quarter_turn: Option<lamino_scan::QuarterTurn>,
}

impl Reading {
    pub(crate) fn check(&self) -> Result<()> {
        let oblong = Recorded::MOST_OBLONG;
        check_range("--pixel-aspect", self.pixel_aspect.unwrap_or(1.0), oblong.recip()..=oblong)?;
        if let Some(size) = self.pixel_size.filter(|size| (f64::MIN_POSITIVE..SMALLEST_PIXEL).contains(size))
        {
            return Err(Error::Input(format!(
                "--pixel-size is in micrometres, and a pixel size of {size} µm is below a nanometre"
            )));
        }
        if let Some(DetectorDistance::Millimetres(distance)) = self.detector_distance {
            check_positive("--source-distance", self.source_distance)?;
            check_positive("--detector-distance", distance)?;
        }
        check_positive("--pixel-size", self.pixel_size)
    }

    /// The scans in a folder, or among the matches of a pattern. There are none if the name is that of one scan.
    pub fn several_scans(&self, name: &Path) -> Result<Vec<PathBuf>> {
        Ok(lamino_scan::several_scans(name, &self.for_scan(MemoryAllowance::new(None, 1))?))
    }

    /// Whether the user has said what unit the angles have. A range is in degrees.
    pub(crate) fn settles_unit(&self) -> bool {
        self.angle_unit.is_some()
            || matches!(self.angles.as_deref().map(file_or_range), Some(Ok(Angles::Range(_))))
    }

    pub(crate) fn for_scan(&self, allowance: MemoryAllowance) -> Result<lamino_scan::Reading> {
        Ok(lamino_scan::Reading {
            memory: Some(allowance.for_tables()),
            angles: self.angles.as_deref().map(file_or_range).transpose()?,
            unit: self.angle_unit.map(|unit| match unit {
                AngleUnit::Degrees => Unit::Degrees,
                AngleUnit::Radians => Unit::Radians,
            }),
            flat_file: self.flat_file_name.as_ref().map(Into::into),
            dark_file: self.dark_file_name.as_ref().map(Into::into),
            data_path: self.data_path.clone(),
            flat_path: self.flat_path.clone(),
            dark_path: self.dark_path.clone(),
            angles_path: self.angles_path.clone(),
            key_path: self.image_key_path.clone(),
            pixel_size: self.pixel_size,
            pixel_aspect: self.pixel_aspect,
            source_distance: self.source_distance.filter(|&distance| distance > 0.0),
            detector_distance: match self.detector_distance {
                Some(DetectorDistance::Millimetres(distance)) => Some(distance),
                _ => None,
            },
            mask_file: self
                .mask
                .as_ref()
                .filter(|mask| !["auto", "none"].contains(&mask.as_str()))
                .map(Into::into),
            ignores_own_mask: self.mask.as_deref() == Some("none"),
            has_phase_maps: self.phase_maps,
            turn: self.quarter_turn,
            is_beam_parallel: self.detector_distance == Some(DetectorDistance::None),
            is_parallel_to_plate: self.detector_plane == DetectorPlane::Parallel,
        })
    }
}

fn file_or_range(text: &str) -> Result<Angles> {
    if !text.contains(':') || Path::new(text).exists() {
        return Ok(Angles::File(text.into()));
    }
    match text.parse() {
        Ok(range) => Ok(Angles::Range(range)),
        Err(forms) => Err(Error::Input(format!("--angles {text} is neither a file nor a range; {forms}"))),
    }
}
