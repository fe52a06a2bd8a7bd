//! A stack whose frames are changed as they are decoded.

use std::fmt::Display;
use std::ops::Range;
use std::path::Path;

use lamino_files::InputPath;
use ndarray::ArrayViewMut2;

use crate::error::{Error, Result};
use crate::source::{Decoding, Source};

/// It is given a frame as it is stored, before any flip is undone.
pub(crate) type Edit = Box<dyn FnOnce(ArrayViewMut2<f32>) + Send>;

pub(crate) struct Edited<MakeEdit> {
    pub(crate) source: Box<dyn Source>,
    /// The stored frames that belong to the stack, in rising order.
    pub(crate) chosen: Vec<usize>,
    pub(crate) sides: [usize; 2],
    /// Is given a frame's place among those.
    pub(crate) make_edit: MakeEdit,
}

impl<MakeEdit: FnMut(usize) -> Result<Edit>> Source for Edited<MakeEdit> {
    fn path(&self) -> &Path {
        self.source.path()
    }

    fn shape(&self) -> &[usize] {
        self.source.shape()
    }

    fn depth(&self) -> usize {
        self.source.depth()
    }

    fn fetch(&mut self, frames: Range<usize>) -> Result<Decoding<Vec<f32>>> {
        let edit_of =
            |frame: usize| self.chosen.binary_search(&frame).ok().map(&mut self.make_edit).transpose();
        let edits = frames.clone().map(edit_of).collect::<Result<Vec<_>>>()?;
        let decode = self.source.fetch(frames)?;
        let sides = self.sides;
        Ok(Box::new(move || {
            let mut values = decode()?;
            for (frame, edit) in values.chunks_exact_mut(sides[0] * sides[1]).zip(edits) {
                if let Some(edit) = edit {
                    edit(ArrayViewMut2::from_shape(sides, frame).expect("it has that many pixels"));
                }
            }
            Ok(values)
        }))
    }

    /// Each thread may hold a few frames more for an edit.
    fn chunk_len(&self) -> usize {
        self.source.chunk_len().max(2 * rayon::current_num_threads() * self.sides[0] * self.sides[1])
    }

    fn inputs(&self) -> Vec<InputPath> {
        self.source.inputs()
    }

    fn missing_chunks(&self) -> Option<String> {
        self.source.missing_chunks()
    }

    fn error(&self, problem: &dyn Display) -> Error {
        self.source.error(problem)
    }
}
