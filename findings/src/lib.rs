//! What is found out about a scan, as plain data that can be saved and given back.
//!
//! Views, flats and darks are known by their numbers in the scan, from 0. Every number is finite.

mod binning;
mod findings;
mod fit;
mod frames;
mod mosaic;
mod noise;
mod perspective;
mod pose;
mod sample;
mod slab;
mod surface;
mod true_surfaces;

pub use binning::{binned_place, unbinned_place};
pub use findings::{Findings, Flags, FrameFindings, ScanHashes, difference, flag_differences};
pub use fit::{Check, Doubt};
pub use frames::{Fault, FlatSeries, LateFlats, ReferenceFindings, Saturation, ViewFindings};
pub use mosaic::{MosaicFindings, MosaicLayout, Seam, Window};
pub use noise::{Blur, Noise};
pub use perspective::Perspective;
pub use pose::{Alignment, AngleCorrection, LostFrames, Masks, Origin, Origins, Pose, Remedies, Shifts};
pub use sample::{Band, Bulk, Sample, Shadow, Weights};
pub use slab::Slab;
pub use surface::Surface;
pub use true_surfaces::TrueSurfaces;
