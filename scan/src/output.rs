//! Where results go, and in which format.

use std::fs::File;
use std::path::{Path, PathBuf, is_separator};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use lamino_files::{Claims, Staged, Target, uncache};
use serde_json::Value;

use crate::error::{Error, Result};
use crate::frames::Frames;
use crate::hdf5::Writer;
use crate::{npy, tiff, zarr};

/// About the most that headers and parameters add to a volume, and to a slice that is a file of its own.
const HEADER_BYTES: f64 = 128e3;
const SLICE_FILE_BYTES: f64 = 12e3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Hdf5,
    Layers,
    Npy,
    OmeTiff,
    TiffFile,
    TiffFolder,
    Zarr,
}

/// The bytes of disk that writing a volume takes. They differ if it is compressed.
#[derive(Clone, Copy, Debug)]
pub struct RoomToWrite {
    /// However well it compresses.
    pub least: f64,
    /// However badly.
    pub most: f64,
}

/// A place for a result that has been checked and not yet written.
#[derive(Debug)]
pub struct Output {
    target: Target,
    format: Format,
}

impl Output {
    /// Picks the format from the name, and checks that the result could be written there.
    pub fn new(claims: &mut Claims, path: &Path) -> Result<Self> {
        let extension = path.extension().map(|extension| extension.to_string_lossy().to_lowercase());
        let is_ome = Path::new(path.file_stem().unwrap_or_default())
            .extension()
            .is_some_and(|end| end.eq_ignore_ascii_case("ome"));
        let format = match extension.as_deref() {
            Some("zarr") => Format::Zarr,
            _ if path.to_string_lossy().ends_with(is_separator) => Format::TiffFolder,
            Some("h5" | "hdf5" | "hdf") => Format::Hdf5,
            Some("npy") if !path.is_dir() => Format::Npy,
            Some("tif" | "tiff") if is_ome && !path.is_dir() => Format::OmeTiff,
            Some("tif" | "tiff") if !path.is_dir() => Format::TiffFile,
            // In a name such as alpha_0.5, what follows the dot is no extension.
            Some(other) if other.starts_with(char::is_alphabetic) && !path.is_dir() => {
                let problem = format!(
                    "cannot write .{other}; end the name in .h5, .zarr, .tiff, .ome.tiff or .npy, or in / for a folder of TIFF slices"
                );
                return Err(Error::input(path, problem));
            }
            _ => Format::TiffFolder,
        };
        let path: PathBuf = path.components().collect();
        let target = match format {
            Format::TiffFolder => claims.folder(&path, tiff::is_part_of_volume)?,
            Format::Zarr => claims.folder(&path, zarr::is_part_of_volume)?,
            _ => claims.file(&path)?,
        };
        Ok(Self { target, format })
    }

    /// A folder for the layers of a plate, which [`Self::write_volume`] takes as its slices.
    pub fn for_layers(claims: &mut Claims, folder: &Path) -> Result<Self> {
        let folder: PathBuf = folder.components().collect();
        Ok(Self { target: claims.folder(&folder, tiff::is_part_of_layers)?, format: Format::Layers })
    }

    /// An HDF5 file in another folder, for a volume that could not be written here. It is only to be kept aside.
    pub fn spare_in(&self, folder: &Path) -> Self {
        Self { target: self.target.spare(&folder.join("volume.h5")), format: Format::Hdf5 }
    }

    pub fn path(&self) -> &Path {
        self.target.path()
    }

    /// The folder whose disk takes the result.
    pub fn folder(&self) -> &Path {
        self.target.folder()
    }

    /// The path without the ending that gives its format.
    pub fn stem(&self) -> PathBuf {
        if self.format == Format::TiffFolder { self.path().into() } else { self.path().with_extension("") }
    }

    pub fn is_hdf5(&self) -> bool {
        self.format == Format::Hdf5
    }

    /// Whether the format has a place for anything but the values.
    pub fn holds_record(&self) -> bool {
        self.format != Format::Npy
    }

    /// For a volume of so many slices, rows and columns, with so many bytes for each voxel.
    pub fn room_to_write(&self, dim: [usize; 3], voxel_bytes: usize) -> RoomToWrite {
        let share = voxel_bytes as f64 / size_of::<f32>() as f64;
        let plain = share * lamino_fourier::bytes(dim) + HEADER_BYTES;
        let exactly = |bytes: f64| RoomToWrite { least: bytes, most: bytes };
        match self.format {
            Format::Zarr => {
                let least = zarr::scratch_bytes(dim) + HEADER_BYTES;
                RoomToWrite { least, most: least + share * zarr::uncompressed_bytes(dim) }
            }
            Format::TiffFolder => exactly(plain + SLICE_FILE_BYTES * dim[0] as f64),
            _ => exactly(plain),
        }
    }

    /// Writes slices indexed (y, x), with a JSON object of parameters.
    pub fn write_volume(&self, mut slices: Frames, parameters: &Value) -> Result<Staged> {
        self.target.stage(|path| match self.format {
            Format::Hdf5 => {
                let writer = Writer::create(path, parameters)?;
                writer.acquisition(&slices.acquisition)?;
                flushing(path, || writer.frames("data", "z:y:x", &mut slices))?;
                Ok(writer.finish()?)
            }
            Format::Layers => tiff::write_layers(path, &mut slices, parameters),
            Format::Npy => flushing(path, || npy::write(path, &mut slices)),
            Format::OmeTiff => flushing(path, || tiff::write_ome(path, &mut slices, parameters)),
            Format::TiffFile => flushing(path, || tiff::write_file(path, &mut slices, parameters)),
            Format::Zarr => zarr::write(path, &mut slices, parameters),
            Format::TiffFolder => tiff::write_folder(path, &mut slices, parameters),
        })
    }
}

/// Writes a Data Exchange scan: its views, and its flats and darks if it has them.
pub fn write_scan(
    output: &Output,
    mut views: Frames,
    references: Option<[Frames; 2]>,
    degrees: &[f64],
    parameters: &Value,
) -> Result<Staged> {
    output.target.stage(|path| {
        let writer = Writer::create(path, parameters)?;
        writer.frames("data", "theta:y:x", &mut views)?;
        if let Some([mut flats, mut darks]) = references {
            writer.frames("data_white", "theta_white:y:x", &mut flats)?;
            writer.frames("data_dark", "theta_dark:y:x", &mut darks)?;
        }
        writer.angles(degrees)?;
        Ok(writer.finish()?)
    })
}

/// Sends a file to its disk while `write` is still adding to it, so that little is left to wait for at the end.
/// What has arrived leaves the page cache. The writer then gets the same few pages again, which is far quicker.
fn flushing<T>(path: &Path, write: impl FnOnce() -> T) -> T {
    let (writing, finished) = channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            // The writer's own last sync reports any failure.
            while finished.recv_timeout(Duration::from_millis(5)) == Err(RecvTimeoutError::Timeout) {
                let _ = File::open(path).and_then(|file| uncache(&file));
            }
        });
        let _writing = writing;
        write()
    })
}
