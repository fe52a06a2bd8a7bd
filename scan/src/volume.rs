//! Reading volumes.

use std::path::Path;

use ndarray::ArrayViewMut2;

use crate::error::Result;
use crate::exchange::DATA;
use crate::hdf5::File;
use crate::kind::FileKind;
use crate::stack::Stack;
use crate::{series, zarr};

/// A volume in any format that Lamino writes, read a slice at a time.
pub struct VolumeFile(Stack);

impl VolumeFile {
    /// Opens the file and reads its header.
    pub fn open(path: &Path) -> Result<Self> {
        let slices = match FileKind::of(path) {
            FileKind::Folder => series::open_folder(path, &series::GivenApart::default())?.views?,
            FileKind::Tiff | FileKind::Edf | FileKind::Npy => series::open_file(path)?,
            FileKind::Zarr => zarr::open(path, None, None)?.views?,
            FileKind::Other => Stack::main(
                File::open(path)?.require(DATA, "where Data Exchange keeps the volume")?,
                "z, y, x",
            )?,
        };
        Ok(Self(slices))
    }

    /// Slices, rows and columns.
    pub fn dim(&self) -> [usize; 3] {
        self.0.dim()
    }

    /// Reads slice `z`, which must be finite.
    pub fn read(&mut self, z: usize, mut out: ArrayViewMut2<f32>) -> Result<()> {
        out.assign(&self.0.frame(z)?);
        match out.indexed_iter().find(|(_, value)| !value.is_finite()) {
            Some(((y, x), value)) => {
                Err(self.0.error(format_args!("voxel ({z}, {y}, {x}) is {value}; all must be finite")))
            }
            None => Ok(()),
        }
    }
}
