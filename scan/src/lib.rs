//! Reading, correcting and aligning scans, and writing volumes. docs/files.md describes the formats.

mod acquisition;
mod align;
mod angles;
mod contents;
mod edf;
mod error;
mod exchange;
mod frames;
mod hdf5;
mod kind;
mod memory;
mod nexus;
mod npy;
mod open;
mod output;
mod prepare;
mod raw;
mod scan;
mod series;
mod stack;
mod staging;
mod text;
mod tiff;
mod units;
mod volume;
mod zarr;

pub use acquisition::Acquisition;
pub use align::{Alignment, Tilt, align};
pub use angles::{AngleRange, Angles, Unit};
pub use error::{Error, Result};
pub use frames::Frames;
pub use memory::{Arrays, FrameSource};
pub use output::{Output, write_scan};
pub use prepare::{LineIntegrals, Paganin, Preparation, Selection, Stripes, Zingers};
pub use scan::{Reading, Scan};
pub use series::files_behind;
pub use staging::Staged;
#[doc(hidden)]
pub use staging::parent_folder;
pub use text::read_text;
#[doc(hidden)]
pub use text::with_ascii_forms;
pub use volume::VolumeFile;
