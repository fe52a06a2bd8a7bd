//! Where results go, and in which format.

use std::path::{Path, PathBuf, is_separator};

use serde_json::Value;

use crate::error::{Error, Result};
use crate::frames::Frames;
use crate::hdf5::Writer;
use crate::staging::{Staged, flushing};
use crate::{npy, tiff, zarr};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Hdf5,
    Npy,
    OmeTiff,
    TiffFile,
    TiffFolder,
    Zarr,
}

/// A place for a result that has been checked and not yet written.
#[derive(Debug)]
pub struct Output {
    path: PathBuf,
    format: Format,
    overwrite: bool,
}

impl Output {
    /// Picks the format from the name, and checks that the result could be written there.
    pub fn new(path: &Path, overwrite: bool) -> Result<Self> {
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
        match format {
            Format::TiffFolder => check_folder(&path).and_then(|()| Staged::check_place(&path, overwrite))?,
            Format::Zarr => check_zarr(&path).and_then(|()| Staged::check_place(&path, overwrite))?,
            _ => Staged::check(&path, overwrite)?,
        }
        Ok(Self { path, format, overwrite })
    }

    /// Where the result will be.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The name of a companion file, such as `x.png` for `x.h5` or for the folder `x`.
    pub fn beside(&self, extension: &str) -> PathBuf {
        let mut name =
            if self.format == Format::TiffFolder { self.path.clone() } else { self.path.with_extension("") }
                .into_os_string();
        name.push(format!(".{extension}"));
        name.into()
    }

    /// Whether the result is an HDF5 file.
    pub fn is_hdf5(&self) -> bool {
        self.format == Format::Hdf5
    }

    /// Writes slices indexed (y, x), with a JSON object of parameters.
    pub fn write_volume(&self, mut slices: Frames, parameters: &Value) -> Result<Staged> {
        Staged::write(&self.path, self.overwrite, |path| match self.format {
            Format::Hdf5 => {
                let writer = Writer::create(path, parameters)?;
                writer.acquisition(&slices.acquisition)?;
                flushing(path, || writer.frames("data", "z:y:x", &mut slices))?;
                Ok(writer.finish()?)
            }
            Format::Npy => flushing(path, || npy::write(path, &mut slices)),
            Format::OmeTiff => tiff::write_ome(path, &mut slices, parameters),
            Format::TiffFile => tiff::write_file(path, &mut slices, parameters),
            Format::Zarr => {
                check_zarr(&self.path)?;
                zarr::write(path, &mut slices, parameters)
            }
            Format::TiffFolder => {
                check_folder(&self.path)?;
                tiff::write_folder(path, &mut slices, parameters)
            }
        })
    }
}

/// Writes a Data Exchange scan: its views, and its flats and darks if it has them.
pub fn write_scan(
    output: &Output,
    views: Frames,
    references: Option<[Frames; 2]>,
    degrees: &[f64],
    parameters: &Value,
) -> Result<Staged> {
    Staged::write(&output.path, output.overwrite, |path| {
        let writer = Writer::create(path, parameters)?;
        let [flats, darks] = references.map_or([None, None], |references| references.map(Some));
        let write = |name, axes, frames: Option<Frames>| match frames {
            Some(mut frames) => writer.frames(name, axes, &mut frames),
            None => Ok(()),
        };
        write("data", "theta:y:x", Some(views))?;
        write("data_white", "theta_white:y:x", flats)?;
        write("data_dark", "theta_dark:y:x", darks)?;
        writer.angles(degrees)?;
        Ok(writer.finish()?)
    })
}

/// Replacing a folder deletes what is in it, so it must hold nothing but an earlier result.
fn check_folder(path: &Path) -> Result<()> {
    if path.file_name().is_none() || path.exists() && !path.is_dir() {
        return Err(Error::input(
            path,
            "cannot become a folder of TIFF slices; give a new name, or one ending in .h5",
        ));
    }
    let names = std::fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.file_name());
    match names.into_iter().find(|name| !tiff::is_ours(&name.to_string_lossy())) {
        Some(name) => Err(Error::input(
            path,
            format_args!("already exists and holds {name:?}, which is no slice; choose a new folder"),
        )),
        None => Ok(()),
    }
}

fn check_zarr(path: &Path) -> Result<()> {
    let empty = std::fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_none());
    match !path.exists() || empty || zarr::is_ours(path) {
        true => Ok(()),
        false => Err(Error::input(
            path,
            "already exists, and holds more than a volume from Lamino; choose a new name",
        )),
    }
}
