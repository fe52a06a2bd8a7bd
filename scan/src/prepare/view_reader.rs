//! A scan whose corrections are settled, and whose views can be corrected on any thread.

use std::sync::Arc;

use lamino_files::InputPath;
use ndarray::{Array2, s};

use super::raw_frames::RawFrames;
use super::references::References;
use super::selection::Selection;
use super::stages::{Stages, View};
use crate::error::Result;
use crate::scan::Scan;
use crate::source::Decoding;

pub struct ViewReader {
    raw: RawFrames,
    selection: Selection,
    corrections: Arc<(Stages, References)>,
}

impl ViewReader {
    pub(super) fn new(raw: RawFrames, selection: Selection, stages: Stages, references: References) -> Self {
        Self { raw, selection, corrections: Arc::new((stages, references)) }
    }

    pub(crate) fn scan(&self) -> &Scan {
        &self.raw.scan
    }

    pub(crate) fn inputs(&self) -> Vec<InputPath> {
        self.raw.scan.inputs()
    }

    /// The line integrals of the view with this number, unless it is left out. A blank one is not finite.
    pub(crate) fn fetch(&mut self, number: usize) -> Result<Option<Decoding<Array2<f32>>>> {
        let Ok(index) = self.selection.views.binary_search(&number) else { return Ok(None) };
        let decode = self.raw.scan.views.fetch(number)?;
        let corrections = Arc::clone(&self.corrections);
        let crop = self.selection.pixels.clone();
        Ok(Some(Box::new(move || {
            let (stages, references) = &*corrections;
            let mut counts = decode()?;
            if counts.shape() != crop.cropped_sides() {
                counts = counts.slice(s![crop.rows, crop.columns]).to_owned();
            }
            let mut view = View::new(counts, index, number);
            stages.up_to_filling(&mut view, references);
            stages.after_filling(&mut view, references, false);
            Ok(view.pixels)
        })))
    }
}
