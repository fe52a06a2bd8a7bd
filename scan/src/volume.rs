//! Reading volumes.

use std::path::Path;

use lamino_files::InputPath;
use ndarray::ArrayViewMut2;

use crate::error::Result;
use crate::exchange::DATA;
use crate::hdf5::File;
use crate::kind::FileKind;
use crate::layout::Scale;
use crate::open::folder_as_input;
use crate::record::read_record;
use crate::stack::Stack;
use crate::{series, zarr};

/// A volume in any format that Lamino writes, read a slice at a time.
pub struct VolumeFile {
    slices: Stack,
    folder: Option<InputPath>,
}

impl VolumeFile {
    pub fn open(path: &Path) -> Result<Self> {
        let slices = match FileKind::of(path) {
            FileKind::Folder => series::open_folder(path, &series::GivenApart::default())?.views?,
            FileKind::Tiff | FileKind::Edf | FileKind::Npy | FileKind::Mrc => series::open_file(path)?,
            FileKind::Zarr => zarr::open(path, None, None)?.views?,
            FileKind::Other => Stack::main(
                File::open(path)?.require(DATA, "where Data Exchange keeps the volume")?,
                "z, y, x",
            )?,
        };
        let slices = slices.of_real_numbers()?.scaled(to_per_voxel(path));
        Ok(Self { slices, folder: folder_as_input(path) })
    }

    pub fn inputs(&self) -> Vec<InputPath> {
        self.slices.source.inputs().into_iter().chain(self.folder.clone()).collect()
    }

    /// The memory that reading it takes.
    pub fn bytes(&self) -> f64 {
        self.slices.bytes()
    }

    /// Slices, rows and columns.
    pub fn dim(&self) -> [usize; 3] {
        self.slices.dim()
    }

    /// Reads slice `z`, which must be finite.
    pub fn read(&mut self, z: usize, mut out: ArrayViewMut2<f32>) -> Result<()> {
        out.assign(&self.slices.frame(z)?);
        match out.indexed_iter().find(|(_, value)| !value.is_finite()) {
            Some(((y, x), value)) => {
                Err(self.slices.error(format_args!("voxel ({z}, {y}, {x}) is {value}; all must be finite")))
            }
            None => Ok(()),
        }
    }
}

/// For a volume whose record says that its values are per centimetre.
fn to_per_voxel(path: &Path) -> Option<Scale> {
    let record = read_record(path)
        .filter(|record| record["unit"].as_str().is_some_and(|unit| unit.ends_with("/cm")))?;
    Scale::new(record["voxel_size_um"].as_f64().map(|size| size / 1e4), None)
}
