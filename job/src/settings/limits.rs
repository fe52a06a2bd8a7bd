//! Checks of single settings, whose messages name the flag, the value and what would work.

use std::fmt::Display;
use std::ops::RangeInclusive;

use crate::error::{Error, Result};

pub(super) fn refusal(flag: &str, value: impl Display, remedy: impl Display) -> Error {
    Error::Input(format!("{flag} cannot be {value}; {remedy}"))
}

pub(crate) fn check_range<T: PartialOrd + Display>(
    flag: &str,
    value: T,
    allowed: RangeInclusive<T>,
) -> Result<()> {
    if allowed.contains(&value) {
        return Ok(());
    }
    Err(refusal(flag, value, format_args!("give a number from {} to {}", allowed.start(), allowed.end())))
}

pub(super) fn check_at_least(flag: &str, value: Option<usize>, least: usize) -> Result<()> {
    match value {
        Some(value) if value < least => Err(refusal(flag, value, format_args!("give at least {least}"))),
        _ => Ok(()),
    }
}

pub(crate) fn check_positive(flag: &str, value: impl Into<Option<f64>>) -> Result<()> {
    match value.into() {
        Some(value) if !(1e-12..=1e12).contains(&value) => Err(refusal(flag, value, "give a number above 0")),
        _ => Ok(()),
    }
}

pub(super) fn check_finite(flag: &str, value: f64) -> Result<()> {
    if value.is_finite() { Ok(()) } else { Err(refusal(flag, value, "give a finite number")) }
}

pub(super) fn check_tilt(tilt: f64) -> Result<()> {
    if tilt.abs() < 90.0 {
        return Ok(());
    }
    Err(refusal("--lamino-angle", tilt, "give auto, or a tilt between -90° and 90°, where 0° is tomography"))
}
