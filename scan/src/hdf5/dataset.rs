//! Numeric datasets of any type.

use std::fmt::Display;
use std::ops::Range;
use std::path::PathBuf;

use lamino_files::InputPath;
use rust_hdf5::{ByteOrder, DatatypeMessage, H5Dataset, ReadNumeric};

use super::sources::VirtualSources;
use super::trail::Trail;
use super::{chunks, filters, guarded};
use crate::error::{Error, Result};
use crate::raw::{FromF64, NumberType};
use crate::stack::{Source, element_count, missing_chunk_warning};

pub(crate) struct Dataset {
    pub(super) path: PathBuf,
    pub(super) name: String,
    pub(super) shape: Vec<usize>,
    pub(super) inner: H5Dataset,
    pub(super) sources: Option<Box<VirtualSources>>,
    pub(super) trail: Trail,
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
        chunks::check_small(self)?;
        match self.len() {
            0 => Ok(Vec::new()),
            _ => self.rows(0..self.shape.first().copied().unwrap_or(1)),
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

    /// A numeric attribute, if there is one.
    pub(crate) fn numbers(&self, attribute: &str) -> Option<Vec<f64>> {
        super::fields::attribute_numbers(&guarded(|| self.inner.attr(attribute)).ok()?)
    }

    /// The unit of its numbers, as the file spells it.
    pub(crate) fn unit(&self) -> Result<Option<String>> {
        for attribute in ["units", "unit", "Units", "Unit"] {
            if let Some(unit) = self.text(attribute)? {
                return Ok(Some(unit));
            }
        }
        Ok(None)
    }

    pub(super) fn number_type(&self) -> Result<NumberType> {
        use DatatypeMessage::{FixedPoint, FloatingPoint};
        let (kind, size, order) =
            match guarded(|| self.inner.datatype()).map_err(|error| self.error(error))? {
                FixedPoint { signed: true, size, byte_order, .. } => ('i', size, byte_order),
                FixedPoint { signed: false, size, byte_order, .. } => ('u', size, byte_order),
                FloatingPoint { size, byte_order, .. } => ('f', size, byte_order),
                other => return Err(self.error(format_args!("holds {other}; it must hold real numbers"))),
            };
        NumberType { kind, size: size as usize, big_endian: order == ByteOrder::BigEndian }
            .checked()
            .map_err(|problem| self.error(problem))
    }

    /// A range of the first axis, whole in the others.
    pub(super) fn rows<T: FromF64>(&self, range: Range<usize>) -> Result<Vec<T>> {
        if let Some(sources) = &self.sources {
            return sources.rows(self, range);
        }
        let values = self.stored_rows(range.clone())?;
        if let Some(chunk) = chunks::first_unwritten(self, range, &values) {
            let place = format!("{}: {}", self.path.display(), self.name);
            self.trail.note_missing(missing_chunk_warning(place, format_args!("{chunk:?}")));
        }
        Ok(values)
    }

    fn stored_rows<T: FromF64>(&self, range: Range<usize>) -> Result<Vec<T>> {
        use DatatypeMessage::{Enum, FixedPoint, FloatingPoint};
        if let Some(values) = filters::rows_unless_library_reads_them(self, range.clone())? {
            return Ok(values);
        }
        let values = guarded(|| match self.inner.datatype()? {
            FixedPoint { size: 1 | 2, signed: false, .. } => self.read_as::<u16, T>(range, f64::from),
            FixedPoint { signed: false, .. } => self.read_as::<u64, T>(range, |value| value as f64),
            FixedPoint { .. } | Enum { .. } => self.read_as::<i64, T>(range, |value| value as f64),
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
        let stored = if self.shape.is_empty() {
            self.inner.read_numeric_as::<S>()?
        } else {
            let mut starts = vec![0; self.shape.len()];
            let mut counts = self.shape.clone();
            starts[0] = range.start;
            counts[0] = range.len();
            self.inner.read_numeric_slice_as::<S>(&starts, &counts)?
        };
        Ok(stored.into_iter().map(|value| T::from_f64(widen(value))).collect())
    }
}

impl Source for Dataset {
    fn shape(&self) -> Vec<usize> {
        self.shape.clone()
    }

    fn depth(&self) -> usize {
        let compressed = guarded(|| self.inner.filters()).is_ok_and(|filters| !filters.is_empty());
        let depth = match &self.sources {
            Some(sources) => Some(sources.depth()),
            None => self.inner.chunk_dims().filter(|_| compressed).and_then(|chunk| chunk.first().copied()),
        };
        depth.unwrap_or(1).min(self.shape[0]).max(1)
    }

    fn read(&mut self, frames: Range<usize>) -> Result<Vec<f32>> {
        self.rows(if self.shape.len() == 2 { 0..self.shape[0] } else { frames })
    }

    fn chunk_len(&self) -> usize {
        let own = || self.inner.chunk_dims().map_or(0, |chunk| element_count(&chunk));
        self.sources.as_ref().map_or_else(own, |sources| sources.chunk_len)
    }

    fn inputs(&self) -> Vec<InputPath> {
        self.trail.files().into_iter().map(InputPath::File).collect()
    }

    fn missing_chunks(&self) -> Option<String> {
        self.trail.missing_chunks()
    }

    fn error(&self, problem: &dyn Display) -> Error {
        Dataset::error(self, problem)
    }
}
