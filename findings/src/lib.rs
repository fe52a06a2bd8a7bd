//! What is found out about a scan, as plain data that can be saved and given back.
//!
//! Views, flats and darks are known by their numbers in the scan, from 0. Every number is finite.

mod binning;
mod fit;
mod frames;
mod noise;
mod pose;

pub use binning::{binned_place, unbinned_place};
pub use fit::{Check, Doubt};
pub use frames::{Fault, LateFlats, ReferenceFindings, Saturation, ViewFindings, ZingerThreshold};
pub use noise::Noise;
pub use pose::{Alignment, Origin, Origins, Pose, Shifts};
