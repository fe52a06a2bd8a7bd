//! Scans and volumes in Data Exchange files.

use std::path::Path;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Zip};

use crate::angles;
use crate::error::{Error, Result};
use crate::hdf5::{Dataset, File};

/// A header that claims more than this is refused before anything is read.
const MAX_FRAMES: usize = 1 << 20;
const MAX_FRAME_PIXELS: usize = 1 << 30;

/// A stack of frames, of which a 2-D dataset is one.
pub(crate) struct Stack {
    dataset: Dataset,
    dim: [usize; 3],
    depth: usize,
    /// The frames last decompressed together, and the first one's index.
    held: Option<(usize, Vec<f32>)>,
}

impl Stack {
    fn new(dataset: Dataset) -> Result<Self> {
        let (dim, depth) = match *dataset.shape() {
            [rows, columns] => ([1, rows, columns], 1),
            [frames, rows, columns] => ([frames, rows, columns], dataset.depth()),
            ref other => {
                return Err(
                    dataset.error(format_args!("has shape {other:?}; it must be a stack of 2-D frames"))
                );
            }
        };
        if dim[0] > MAX_FRAMES || dim[1].saturating_mul(dim[2]) > MAX_FRAME_PIXELS {
            let limit = format!("{MAX_FRAMES} frames of {MAX_FRAME_PIXELS} pixels");
            return Err(
                dataset.error(format_args!("shape {dim:?} is too large for memory; the limit is {limit}"))
            );
        }
        Ok(Self { dataset, dim, depth, held: None })
    }

    /// The main dataset of a file, which must have three axes and something in it.
    fn main(file: &File, meaning: &str, axes: &str) -> Result<Self> {
        let dataset = file.require("/exchange/data", meaning)?;
        if dataset.shape().len() != 3 || dataset.shape().contains(&0) {
            return Err(dataset
                .error(format_args!("has shape {:?}; it must be ({axes}), none empty", dataset.shape())));
        }
        Self::new(dataset)
    }

    pub(crate) fn frame(&mut self, index: usize) -> Result<ArrayView2<'_, f32>> {
        let ([frames, rows, columns], first) = (self.dim, index / self.depth * self.depth);
        let range =
            if self.dataset.shape().len() == 2 { 0..rows } else { first..frames.min(first + self.depth) };
        let held = self.held.take().filter(|(held, _)| *held == first);
        let (_, values) = self
            .held
            .insert(held.map_or_else(|| self.dataset.read(range).map(|values| (first, values)), Ok)?);
        ArrayView2::from_shape((rows, columns), &values[(index - first) * rows * columns..])
            .map_err(|error| self.dataset.error(error))
    }

    /// The mean of each pixel's finite values, or NaN if it has none.
    pub(crate) fn mean(&mut self) -> Result<Array2<f32>> {
        let mut sums = Array2::from_elem((self.dim[1], self.dim[2]), (0.0, 0.0));
        for index in 0..self.dim[0] {
            Zip::from(&mut sums).and(self.frame(index)?).for_each(|(sum, count), &value| {
                if value.is_finite() {
                    (*sum, *count) = (*sum + f64::from(value), *count + 1.0);
                }
            });
        }
        self.held = None;
        Ok(sums.mapv(|(sum, count)| (sum / count) as f32))
    }

    /// A frame may pass through eight bytes a pixel on its way to four.
    fn bytes(&self) -> f64 {
        12.0 * self.depth as f64 * (self.dim[1] * self.dim[2]) as f64
    }
}

/// A raw scan. Opening it reads only its header and angles.
pub struct Scan {
    pub(crate) file: File,
    pub(crate) views: Stack,
    pub(crate) flats: Option<Stack>,
    pub(crate) darks: Option<Stack>,
    angles: Vec<f64>,
    notes: Vec<String>,
}

impl Scan {
    /// Opens a Data Exchange file and checks that its parts agree.
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path)?;
        let views = Stack::main(&file, "the views", "views, rows, columns")?;
        let reference = |name| {
            let stack = file
                .find(name)?
                .filter(|dataset| !dataset.shape().contains(&0))
                .map(Stack::new)
                .transpose()?;
            match stack {
                Some(Stack { dataset, dim: [_, rows, columns], .. }) if [rows, columns] != views.dim[1..] => {
                    let [_, wanted_rows, wanted_columns] = views.dim;
                    Err(dataset.error(format_args!(
                        "frames are {rows} x {columns}, but the views are {wanted_rows} x {wanted_columns}"
                    )))
                }
                stack => Ok(stack),
            }
        };
        let (flats, darks) = (reference("/exchange/data_white")?, reference("/exchange/data_dark")?);

        let theta = file.require("/exchange/theta", "the rotation angles")?;
        let count = theta.shape().iter().fold(1_usize, |count, &side| count.saturating_mul(side));
        if count != views.dim[0] || theta.shape().is_empty() {
            return Err(theta.error(format_args!(
                "has {count} angles for {} views; it needs one for each view",
                views.dim[0]
            )));
        }
        let (angles, note) =
            angles::to_degrees(theta.read(0..theta.shape()[0])?, theta.text("units")?.as_deref())
                .map_err(|problem| theta.error(problem))?;
        Ok(Self { file, views, flats, darks, angles, notes: note.into_iter().collect() })
    }

    /// Views, rows and columns.
    pub fn dim(&self) -> [usize; 3] {
        self.views.dim
    }

    /// The number of flat frames.
    pub fn flats(&self) -> usize {
        self.flats.as_ref().map_or(0, |stack| stack.dim[0])
    }

    /// The number of dark frames.
    pub fn darks(&self) -> usize {
        self.darks.as_ref().map_or(0, |stack| stack.dim[0])
    }

    /// The rotation of each view, in degrees.
    pub fn angles(&self) -> &[f64] {
        &self.angles
    }

    /// What had to be assumed about the file.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The memory that reading and correcting it takes.
    pub fn bytes(&self) -> f64 {
        let stacks = [Some(&self.views), self.flats.as_ref(), self.darks.as_ref()];
        stacks.into_iter().flatten().map(Stack::bytes).fold(0.0, f64::max)
            + 32.0 * (self.dim()[1] * self.dim()[2]) as f64
    }

    pub(crate) fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::input(self.file.path(), problem)
    }
}

/// A volume in /exchange/data, read a slice at a time.
pub struct VolumeFile(Stack);

impl VolumeFile {
    /// Opens the file and reads its header.
    pub fn open(path: &Path) -> Result<Self> {
        Stack::main(&File::open(path)?, "the volume", "z, y, x").map(Self)
    }

    /// Slices, rows and columns.
    pub fn dim(&self) -> [usize; 3] {
        self.0.dim
    }

    /// Reads slice `z`, which must be finite.
    pub fn read(&mut self, z: usize, mut out: ArrayViewMut2<f32>) -> Result<()> {
        out.assign(&self.0.frame(z)?);
        match out.indexed_iter().find(|(_, value)| !value.is_finite()) {
            Some(((y, x), value)) => Err(self
                .0
                .dataset
                .error(format_args!("voxel ({z}, {y}, {x}) is {value}; all must be finite"))),
            None => Ok(()),
        }
    }
}
