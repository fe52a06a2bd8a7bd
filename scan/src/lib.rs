//! Reading, correcting and aligning scans, and writing volumes. docs/files.md describes the formats.

mod align;
mod angles;
mod contents;
mod error;
mod exchange;
mod frames;
mod hdf5;
mod kind;
mod memory;
mod nexus;
mod npy;
mod output;
mod prepare;
mod raw;
mod scan;
mod stack;
mod staging;
mod text;
mod tiff;
mod zarr;

pub use align::{Alignment, Tilt, align};
pub use angles::{AngleRange, Angles, Unit};
pub use error::{Error, Result};
pub use exchange::VolumeFile;
pub use frames::Frames;
pub use memory::{Arrays, FrameSource};
pub use output::{Output, write_scan};
pub use prepare::{LineIntegrals, Paganin, Preparation, Selection, Stripes, Zingers};
pub use scan::{Reading, Scan};
pub use staging::Staged;
#[doc(hidden)]
pub use staging::parent_folder;
pub use text::read_text;
