//! Scans that are in memory, or behind the caller's own reader.

use std::ops::Range;
use std::path::Path;

use lamino_files::InputPath;
use ndarray::{ArrayBase, Axis, Data, Ix3};

use crate::angles::StoredAngles;
use crate::contents::{Contents, VIEW_AXES};
use crate::error::Result;
use crate::source::{Decoding, Source, decoded};
use crate::stack::Stack;

/// A stack of frames that is read one frame at a time.
pub trait FrameSource: Send {
    /// Frames, rows and columns.
    fn dim(&self) -> [usize; 3];

    /// The values of one frame, row by row, or why they cannot be had.
    fn frame(&mut self, index: usize) -> Result<Vec<f32>, String>;
}

impl<S: Data<Elem = f32> + Send> FrameSource for ArrayBase<S, Ix3> {
    fn dim(&self) -> [usize; 3] {
        [0, 1, 2].map(|axis| self.len_of(Axis(axis)))
    }

    fn frame(&mut self, index: usize) -> Result<Vec<f32>, String> {
        let frame = self.index_axis(Axis(0), index);
        Ok(frame.as_slice().map_or_else(|| frame.iter().copied().collect(), <[f32]>::to_vec))
    }
}

/// The parts of a scan that is in no file.
pub struct Arrays {
    views: Box<dyn FrameSource>,
    flats: Option<Box<dyn FrameSource>>,
    darks: Option<Box<dyn FrameSource>>,
    pub(crate) mask: Option<Box<dyn FrameSource>>,
    degrees: Vec<f64>,
}

impl Arrays {
    /// What messages call such a scan, in place of a file's name.
    pub const NAME: &str = "the scan in memory";

    /// Views indexed (view, row, column), and the rotation of each.
    pub fn new(views: impl FrameSource + 'static, degrees: Vec<f64>) -> Self {
        Self { views: Box::new(views), flats: None, darks: None, mask: None, degrees }
    }

    /// Adds frames of the open beam.
    pub fn with_flats(self, flats: impl FrameSource + 'static) -> Self {
        Self { flats: Some(Box::new(flats)), ..self }
    }

    /// Adds frames with no beam.
    pub fn with_darks(self, darks: impl FrameSource + 'static) -> Self {
        Self { darks: Some(Box::new(darks)), ..self }
    }

    /// Leaves out the pixels at which this is zero. It has one frame, or one for each view.
    pub fn with_mask(self, mask: impl FrameSource + 'static) -> Self {
        Self { mask: Some(Box::new(mask)), ..self }
    }

    pub(crate) fn contents(self) -> Result<Contents> {
        let views =
            Stack::main(Named { name: "the views", dim: self.views.dim(), frames: self.views }, VIEW_AXES)?;
        Ok(Contents {
            flats: self.flats.map(|flats| stack_of("the flats", flats)).transpose(),
            darks: self.darks.map(|darks| stack_of("the darks", darks)).transpose(),
            angles: Ok(Ok(StoredAngles::from_array(Path::new("theta"), self.degrees, Some("degrees")))),
            ..Contents::new("arrays", Ok(views))
        })
    }
}

pub(crate) fn stack_of(name: &'static str, frames: Box<dyn FrameSource>) -> Result<Stack> {
    Stack::new(Named { name, dim: frames.dim(), frames })
}

struct Named {
    name: &'static str,
    dim: [usize; 3],
    frames: Box<dyn FrameSource>,
}

impl Source for Named {
    fn path(&self) -> &Path {
        Path::new(self.name)
    }

    fn shape(&self) -> &[usize] {
        &self.dim
    }

    fn fetch(&mut self, frames: Range<usize>) -> Result<Decoding<Vec<f32>>> {
        self.frames.frame(frames.start).map(decoded).map_err(|problem| self.error(&problem))
    }

    fn inputs(&self) -> Vec<InputPath> {
        Vec::new()
    }
}
