//! A stack whose axes are stored in another order than frames, rows and columns.

use std::fmt::Display;
use std::ops::Range;
use std::path::Path;

use lamino_files::InputPath;
use ndarray::{Array3, ArrayView3, Axis, Slice};

use crate::error::{Error, Result};
use crate::layout::AxisOrder;
use crate::source::{Decoding, Source, decoded, element_count, frames_kept_together};

pub(crate) struct Reordered {
    source: Box<dyn Source>,
    stored: [usize; 3],
    stored_depth: usize,
    order: AxisOrder,
    shape: [usize; 3],
}

impl Reordered {
    /// `stored` and `stored_depth` are the sides of the source, and the frames that it reads together.
    pub(crate) fn new(
        source: Box<dyn Source>,
        stored: [usize; 3],
        stored_depth: usize,
        order: AxisOrder,
    ) -> Self {
        Self { source, stored, stored_depth, order, shape: order.map(|axis| stored[axis]) }
    }

    /// Each frame is spread over the whole source.
    fn gather(&mut self, frames: Range<usize>) -> Result<Vec<f32>> {
        let mut gathered = Array3::zeros([frames.len(), self.shape[1], self.shape[2]]);
        let along_source = Axis(if self.order[1] == 0 { 1 } else { 2 });
        for first in (0..self.stored[0]).step_by(self.stored_depth) {
            let part = first..self.stored[0].min(first + self.stored_depth);
            let values = self.source.fetch(part.clone())?()?;
            let stored = ArrayView3::from_shape([part.len(), self.stored[1], self.stored[2]], &values)
                .map_err(|_| self.error(&"it is incomplete"))?;
            let reordered = stored.permuted_axes(self.order);
            gathered
                .slice_axis_mut(along_source, part.into())
                .assign(&reordered.slice_axis(Axis(0), Slice::from(frames.clone())));
        }
        Ok(gathered.into_raw_vec_and_offset().0)
    }
}

impl Source for Reordered {
    fn path(&self) -> &Path {
        self.source.path()
    }

    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn depth(&self) -> usize {
        if self.order[0] == 0 { self.stored_depth } else { frames_kept_together(self.shape) }
    }

    fn fetch(&mut self, frames: Range<usize>) -> Result<Decoding<Vec<f32>>> {
        if self.order[0] != 0 {
            return self.gather(frames).map(decoded);
        }
        let sides = [frames.len(), self.stored[1], self.stored[2]];
        let order = self.order;
        let incomplete = self.error(&format_args!("frame {} is incomplete", frames.start));
        let decode = self.source.fetch(frames)?;
        Ok(Box::new(move || {
            let values = decode()?;
            let stored = ArrayView3::from_shape(sides, &values).map_err(|_| incomplete)?;
            Ok(stored.permuted_axes(order).iter().copied().collect())
        }))
    }

    /// What is read from the source is held beside the frames.
    fn chunk_len(&self) -> usize {
        let of_source = element_count(&[self.stored_depth, self.stored[1], self.stored[2]]);
        let own = element_count(&[self.depth(), self.shape[1], self.shape[2]]);
        self.source.chunk_len().max(of_source).saturating_add(own)
    }

    fn is_complex(&self) -> bool {
        self.source.is_complex()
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
