//! Where the parts of a scan are.

use std::path::Path;

use lamino_scan::{Angles, Unit};
use serde::Serialize;

use super::AngleUnit;
use super::limits::check_positive;
use crate::error::{Error, Result};
use crate::machine::MemoryAllowance;

/// Where to find what a scan does not hold, or holds in an unusual place.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Reading {
    /// A file of angles, or a range of degrees such as `0:360`.
    pub angles: Option<String>,
    /// The unit of the angles, whatever their file says.
    pub angle_unit: Option<AngleUnit>,
    /// A file, folder or pattern with the flats.
    pub flat_file_name: Option<String>,
    /// A file, folder or pattern with the darks.
    pub dark_file_name: Option<String>,
    /// The HDF5 dataset with the views, or with all frames.
    pub data_path: Option<String>,
    /// The HDF5 dataset with the flats.
    pub flat_path: Option<String>,
    /// The HDF5 dataset with the darks.
    pub dark_path: Option<String>,
    /// The HDF5 dataset with the angles.
    pub angles_path: Option<String>,
    /// The HDF5 dataset that tells views, flats and darks apart.
    pub image_key_path: Option<String>,
    /// The side of a pixel at the sample, in micrometres.
    pub pixel_size: Option<f64>,
}

impl Reading {
    pub(crate) fn check(&self) -> Result<()> {
        check_positive("--pixel-size", self.pixel_size)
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
