//! Scans and volumes in Data Exchange files.

use std::path::Path;

use ndarray::ArrayViewMut2;

use crate::angles::StoredAngles;
use crate::contents::{Contents, VIEW_AXES};
use crate::error::Result;
use crate::hdf5::File;
use crate::stack::Stack;

pub(crate) const DATA: &str = "/exchange/data";

/// Where beamlines note the size of a pixel at the sample.
const PIXEL_SIZES: [&str; 3] = [
    "/measurement/instrument/detection_system/objective/resolution",
    "/measurement/instrument/objective/resolution",
    "/measurement/instrument/detector/actual_pixel_size_x",
];

/// The scan whose views are `data`. The other parts lie beside it, under their usual names.
pub(crate) fn open(file: &File, data: &str) -> Result<Contents> {
    let views = Stack::main(file.require(data, "where Data Exchange keeps the views")?, VIEW_AXES)?;
    let group = data.rsplit_once('/').map_or("", |(group, _)| group);
    let reference = |name: &str| {
        file.find(&format!("{group}/{name}"))?
            .filter(|found| !found.shape().contains(&0))
            .map(Stack::new)
            .transpose()
    };
    let theta = format!("{group}/theta");
    let angles = file.find(&theta).and_then(|found| match found {
        Some(found) => StoredAngles::from_dataset(&found).map(Ok),
        None => Ok(Err(file.lacks(&theta, "where Data Exchange keeps the rotation angles"))),
    });
    Ok(Contents {
        flats: reference("data_white"),
        darks: reference("data_dark"),
        angles,
        pixel_size: PIXEL_SIZES.iter().find_map(|name| file.micrometres(name)),
        ..Contents::of("Data Exchange", views)
    })
}

/// A volume in /exchange/data, read a slice at a time.
pub struct VolumeFile(Stack);

impl VolumeFile {
    /// Opens the file and reads its header.
    pub fn open(path: &Path) -> Result<Self> {
        Stack::main(File::open(path)?.require(DATA, "where Data Exchange keeps the volume")?, "z, y, x")
            .map(Self)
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
