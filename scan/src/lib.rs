//! Reading and correcting scans, and writing volumes. docs/files.md describes the formats.

mod acquisition;
mod angles;
mod beam;
mod contents;
mod distances;
mod distortion;
mod edf;
mod edited;
mod error;
mod exchange;
mod frames;
mod hdf5;
mod key_values;
mod kind;
mod laboratory;
mod layout;
mod mask;
mod memory;
mod mosaic;
mod mrc;
mod nexus;
mod npy;
mod open;
mod output;
mod phase_maps;
mod prepare;
mod quantisation;
mod raw;
mod record;
mod recorded;
mod reordered;
mod scan;
mod series;
mod several;
mod shifts;
mod signed_counts;
mod source;
mod stack;
mod table;
mod text;
mod tiff;
mod units;
mod volume;
mod zarr;

pub use acquisition::Acquisition;
pub use angles::{AngleRange, Angles};
pub use distances::Distances;
pub use distortion::Distortion;
pub use error::{Error, Result};
pub use frames::Frames;
pub use memory::{Arrays, FrameSource};
pub use mosaic::scans_of_mosaic;
pub use open::Reading;
pub use output::{Output, RoomToWrite, write_scan};
pub use prepare::{
    Aim, Cone, ConeWarp, LineIntegrals, MissingDetail, Paganin, PixelMap, Preparation, RawView, Reference,
    References, Repairs, Rotation, Selection, Sharpening, ViewReader, WideViews, Zingers, batch, median,
    responds, sample, shifted_back, slope,
};
pub use quantisation::Quantisation;
pub use record::{FINDINGS, is_record, read_record};
pub use recorded::Recorded;
pub use scan::Scan;
pub use series::files_behind;
pub use several::several_scans;
pub use shifts::{check_shifts, read_shifts, shifts_as_text};
pub use stack::QuarterTurn;
pub use text::{check_legible, read_text, with_ascii_forms};
pub use units::Unit;
pub use volume::VolumeFile;
