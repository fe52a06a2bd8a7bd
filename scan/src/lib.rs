//! Reading and correcting scans, and writing volumes. docs/files.md describes the formats.

mod acquisition;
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
mod recorded;
mod scan;
mod series;
mod shifts;
mod stack;
mod table;
mod text;
mod tiff;
mod units;
mod volume;
mod zarr;

pub use acquisition::Acquisition;
pub use angles::{AngleRange, Angles};
pub use error::{Error, Result};
pub use frames::Frames;
pub use memory::{Arrays, FrameSource};
pub use open::Reading;
pub use output::{Output, RoomToWrite, write_scan};
pub use prepare::{
    LineIntegrals, Paganin, PixelMap, Preparation, RawView, Reference, References, Repairs, Rotation,
    Selection, Sharpening, WideViews, Zingers, batch, median, responds, sample, slope,
};
pub use recorded::Recorded;
pub use scan::Scan;
pub use series::files_behind;
pub use shifts::{check_shifts, read_shifts, shifts_as_text};
pub use text::{check_legible, read_text, with_ascii_forms};
pub use units::Unit;
pub use volume::VolumeFile;
