//! Reading and correcting scans, and writing volumes. docs/files.md describes the formats.

mod angles;
mod correction;
mod error;
mod exchange;
mod frames;
mod hdf5;
mod output;
mod staging;
mod tiff;

pub use correction::LineIntegrals;
pub use error::{Error, Result};
pub use exchange::{Scan, VolumeFile};
pub use frames::Frames;
pub use output::{Output, write_scan};
pub use staging::Staged;
