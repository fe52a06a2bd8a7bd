//! Numeric datasets of any type.

use std::fmt::Display;
use std::ops::Range;
use std::path::PathBuf;

use rust_hdf5::{DatatypeMessage, H5Dataset, ReadNumeric};

use super::guarded;
use crate::error::{Error, Result};
use crate::stack::{Source, element_count};

pub(crate) struct Dataset {
    pub(super) path: PathBuf,
    pub(super) name: String,
    pub(super) shape: Vec<usize>,
    pub(super) inner: H5Dataset,
}

trait FromF64 {
    fn from_f64(value: f64) -> Self;
}

impl FromF64 for f32 {
    fn from_f64(value: f64) -> Self {
        value as f32
    }
}

impl FromF64 for f64 {
    fn from_f64(value: f64) -> Self {
        value
    }
}

impl Dataset {
    pub(crate) fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// An error about this dataset.
    pub(crate) fn error(&self, problem: impl Display) -> Error {
        Error::input(&self.path, format_args!("{}: {problem}", self.name))
    }

    /// The file, and the words that start an error.
    pub(crate) fn origin(&self) -> (PathBuf, String) {
        (self.path.clone(), format!("{}: ", self.name))
    }

    pub(crate) fn len(&self) -> usize {
        element_count(&self.shape)
    }

    /// Every number, of which the caller knows that there are few.
    pub(crate) fn all(&self) -> Result<Vec<f64>> {
        match self.shape.first() {
            _ if self.len() == 0 => Ok(Vec::new()),
            Some(&rows) => self.rows(0..rows),
            None => guarded(|| self.inner.read_numeric_as()).map_err(|error| self.error(error)),
        }
    }

    /// A text attribute, if there is one.
    pub(crate) fn text(&self, attribute: &str) -> Result<Option<String>> {
        let failed = |error| self.error(format_args!("attribute {attribute}: {error}"));
        if !guarded(|| self.inner.attr_names()).map_err(failed)?.iter().any(|name| name == attribute) {
            return Ok(None);
        }
        guarded(|| self.inner.attr(attribute)?.read_string()).map(Some).map_err(failed)
    }

    /// A range of the first axis, whole in the others.
    fn rows<T: FromF64>(&self, range: Range<usize>) -> Result<Vec<T>> {
        use DatatypeMessage::{FixedPoint, FloatingPoint};
        let values = guarded(|| match self.inner.datatype()? {
            FixedPoint { size: 1 | 2, signed: false, .. } => self.read_as::<u16, T>(range, f64::from),
            FixedPoint { signed: false, .. } => self.read_as::<u64, T>(range, |value| value as f64),
            FixedPoint { .. } => self.read_as::<i64, T>(range, |value| value as f64),
            FloatingPoint { size: 2 | 4, .. } => self.read_as::<f32, T>(range, f64::from),
            _ => self.read_as::<f64, T>(range, |value| value),
        });
        values.map_err(|error| self.error(error))
    }

    fn read_as<S: ReadNumeric, T: FromF64>(
        &self,
        range: Range<usize>,
        widen: impl Fn(S) -> f64,
    ) -> rust_hdf5::Result<Vec<T>> {
        let mut starts = vec![0; self.shape.len()];
        let mut counts = self.shape.clone();
        starts[0] = range.start;
        counts[0] = range.len();
        let stored = self.inner.read_numeric_slice_as::<S>(&starts, &counts)?;
        Ok(stored.into_iter().map(|value| T::from_f64(widen(value))).collect())
    }
}

impl Source for Dataset {
    fn shape(&self) -> Vec<usize> {
        self.shape.clone()
    }

    fn depth(&self) -> usize {
        let compressed = guarded(|| self.inner.filters()).is_ok_and(|filters| !filters.is_empty());
        let depth = self.inner.chunk_dims().filter(|_| compressed).and_then(|chunk| chunk.first().copied());
        depth.unwrap_or(1).min(self.shape[0]).max(1)
    }

    fn read(&mut self, frames: Range<usize>) -> Result<Vec<f32>> {
        self.rows(if self.shape.len() == 2 { 0..self.shape[0] } else { frames })
    }

    fn error(&self, problem: &dyn Display) -> Error {
        Dataset::error(self, problem)
    }
}
