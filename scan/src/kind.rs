//! What sort of file a path holds.

use std::path::Path;

use crate::error::{Error, Result};

pub(crate) const NPY_MAGIC: &[u8] = b"\x93NUMPY";
const MRC_MAGIC_AT: usize = 208;

/// Formats that Lamino does not read: their endings, their name, and a way to convert them.
const FOREIGN: [(&str, &str, &str); 11] = [
    ("txrm txm xrm", "Zeiss's TXRM", "read it with DXchange's read_txrm, and save it as .npy"),
    ("dcm dicom diconde", "DICOM", "read it with pydicom, and save it as .npy"),
    ("fits fit fts", "FITS", "read it with Astropy, and save it as .npy"),
    ("cbf", "CBF", "fabio-convert turns it into EDF"),
    ("dm3 dm4 nd2 czi lif", "a microscope's own format", "bfconvert of Bio-Formats turns it into TIFF"),
    ("nii nrrd nhdr mha mhd", "NIfTI, NRRD or MetaImage", "read it with SimpleITK, and save it as .npy"),
    ("mat", "MATLAB's format before version 7.3", "save it with -v7.3, and name its array with --data-path"),
    ("png jpg jpeg bmp jp2", "PNG, JPEG or BMP", "ImageJ saves a sequence of them as one TIFF"),
    ("zip npz gz bz2 xz tar 7z", "an archive", "unpack it first"),
    ("raw bin vol", "raw data with no header", "read it with NumPy's fromfile, and save it as .npy"),
    ("mrc mrcs st ali", "MRC from before the year 2000", "IMOD's newstack writes it anew"),
];

/// The format that a file's name suggests, if Lamino does not read that, and what to do about it.
pub(crate) fn foreign_format(path: &Path) -> Option<String> {
    let ending = path.extension()?.to_str()?.to_lowercase();
    let (_, name, remedy) =
        FOREIGN.iter().find(|(endings, ..)| endings.split(' ').any(|own| own == ending))?;
    Some(format!("seems to be {name}, which Lamino does not read; {remedy}"))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileKind {
    Folder,
    Tiff,
    Edf,
    Npy,
    Mrc,
    Zarr,
    /// HDF5, unless opening it shows otherwise.
    Other,
}

impl FileKind {
    /// By content, since names mislead.
    pub(crate) fn of(path: &Path) -> Self {
        let head = if path.is_file() {
            first_bytes(path, MRC_MAGIC_AT as u64 + 4).unwrap_or_default()
        } else {
            Vec::new()
        };
        match head[..] {
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Self::Tiff,
            _ if head.starts_with(NPY_MAGIC) => Self::Npy,
            _ if head.get(MRC_MAGIC_AT..).is_some_and(|rest| rest.starts_with(b"MAP"))
                && head[..16].contains(&0)
                && !head.starts_with(b"\x89HDF") =>
            {
                Self::Mrc
            }
            _ if head[..head.len().min(8)].trim_ascii_start().starts_with(b"{") => Self::Edf,
            _ if is_zarr(path) => Self::Zarr,
            _ if path.is_dir() => Self::Folder,
            _ => Self::Other,
        }
    }
}

/// Whether a folder is a Zarr array or group, of version 2 or 3.
pub(crate) fn is_zarr(folder: &Path) -> bool {
    [".zarray", ".zgroup", "zarr.json"].iter().any(|name| folder.join(name).is_file())
}

pub(crate) fn first_bytes(path: &Path, most: u64) -> Result<Vec<u8>> {
    lamino_files::first_bytes(path, most)
        .map_err(|error| Error::input(path, format_args!("cannot be read: {error}")))
}
