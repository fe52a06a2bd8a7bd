//! Numeric datasets of any type.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use lamino_files::InputPath;
use ndarray::NdFloat;
use rust_hdf5::types::{Complex32, Complex64, H5Type};
use rust_hdf5::{DatatypeMessage, ReadNumeric};

use super::chunks;
use super::file::File;
use super::filters::StoredChunks;
use super::header::{Header, guarded};
use super::sources::{SourceLayout, SourceName, VirtualSources};
use super::trail::Trail;
use crate::error::{Error, Result};
use crate::layout::{AxisOrder, Scale, axis_names, order_of};
use crate::raw::rounded;
use crate::source::{
    COMPLEX, Decoding, MAX_FRAMES, Source, decoded, element_count, missing_chunk_warning, phase_of,
};

/// A scan may have a source for each frame, and a process only so many open files.
const MOST_OPEN: usize = 32;

pub(crate) struct Dataset {
    pub(super) header: Header,
    trail: Rc<Trail>,
    /// The links and sources that have led here.
    hops: usize,
    sources: Option<VirtualSources>,
    open_sources: RefCell<HashMap<SourceName, Dataset>>,
}

impl File {
    pub(crate) fn find(&self, name: &str) -> Result<Option<Dataset>> {
        Dataset::open(self, name, 0)
    }

    /// The dataset, or an error that lists what the file has instead.
    pub(crate) fn require(&self, name: &str, meaning: &str) -> Result<Dataset> {
        self.find(name)?.ok_or_else(|| Error::input(&self.path, self.lacks(name, meaning)))
    }
}

impl Dataset {
    fn open(file: &File, name: &str, hops: usize) -> Result<Option<Self>> {
        let Some(header) = file.header(name, hops)? else { return Ok(None) };
        let trail = file.trail.clone();
        let mut dataset = Self { header, trail, hops, sources: None, open_sources: RefCell::default() };
        let layout_of = |source: &SourceName| dataset.with_source(source, |found| Ok(found.layout()));
        dataset.sources = VirtualSources::find(&dataset.header, layout_of)?;
        Ok(Some(dataset))
    }

    fn layout(&self) -> SourceLayout {
        let depth = if self.shape().len() == 3 { self.depth() } else { 1 };
        SourceLayout { shape: self.shape().into(), depth, chunk_len: self.chunk_len() }
    }

    fn with_source<T>(&self, source: &SourceName, action: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let mut open = self.open_sources.borrow_mut();
        if !open.contains_key(source) {
            let (path, name) = source;
            let missing =
                || self.header.error(format_args!("its source {name} is missing from {}", path.display()));
            let found =
                Self::open(&File::open_on(&self.trail, path)?, name, self.hops + 1)?.ok_or_else(missing)?;
            if open.len() == MOST_OPEN {
                open.clear();
            }
            open.insert(source.clone(), found);
        }
        action(&open[source])
    }

    /// The file, and the words that start an error.
    pub(crate) fn origin(&self) -> (PathBuf, String) {
        (self.header.path.clone(), format!("{}: ", self.header.name))
    }

    pub(crate) fn len(&self) -> usize {
        self.header.len()
    }

    /// A list with at most one number for each frame. An error calls them `what`.
    pub(crate) fn list(&self, what: &str) -> Result<Vec<f64>> {
        match self.len() {
            ..=MAX_FRAMES => self.all(),
            len => Err(self.header.error(format_args!("has {len} {what}; the limit is {MAX_FRAMES}"))),
        }
    }

    /// Every number, of which the caller knows that there are few.
    pub(crate) fn all(&self) -> Result<Vec<f64>> {
        if self.is_complex() {
            return Err(self.header.error(COMPLEX));
        }
        chunks::check_small(&self.header, self.chunk_len())?;
        match self.len() {
            0 => Ok(Vec::new()),
            _ => self.rows(0..self.header.shape.first().copied().unwrap_or(1))?(),
        }
    }

    /// A range of the first axis, whole in the others.
    fn rows<T: NdFloat>(&self, range: Range<usize>) -> Result<Decoding<Vec<T>>> {
        if let Some(sources) = &self.sources {
            let rows_of = |source: &SourceName, rows| self.with_source(source, |found| found.rows(rows));
            return match sources.only_source(&self.header, &range) {
                Some((source, rows)) => rows_of(source, rows),
                None => {
                    sources.rows(&self.header, range, |source, rows| rows_of(source, rows)?()).map(decoded)
                }
            };
        }
        let (decode, is_complete): (Decoding<Vec<T>>, _) =
            match StoredChunks::fetch(&self.header, range.clone())? {
                Some(chunks) => {
                    let (path, words) = self.origin();
                    let is_complete = chunks.is_complete();
                    let failed = move |error| Error::input(&path, format_args!("{words}{error}"));
                    (Box::new(|| chunks.decode().map_err(failed)), is_complete)
                }
                None => (self.rows_of_library(range.clone())?, self.header.inner.chunk_dims().is_none()),
            };
        if is_complete {
            return Ok(decode);
        }
        let values = decode()?;
        if let Some(chunk) = chunks::first_unwritten(&self.header, range, &values) {
            let place = format!("{}: {}", self.header.path.display(), self.header.name);
            self.trail.missing_chunks.get_or_init(|| missing_chunk_warning(place, format_args!("{chunk:?}")));
        }
        Ok(decoded(values))
    }

    fn rows_of_library<T: NdFloat>(&self, range: Range<usize>) -> Result<Decoding<Vec<T>>> {
        use DatatypeMessage::{Compound, Enum, FixedPoint, FloatingPoint};
        let values = guarded(|| match self.header.inner.datatype()? {
            Compound { size: 8, .. } if self.is_complex() => {
                self.read_phases(range, |value: Complex32| phase_of(value.re.into(), value.im.into()))
            }
            Compound { .. } if self.is_complex() => {
                self.read_phases(range, |value: Complex64| phase_of(value.re, value.im))
            }
            FixedPoint { size: 1 | 2, signed: false, .. } => self.read_as::<u16, T>(range, f64::from),
            FixedPoint { signed: false, .. } => self.read_as::<u64, T>(range, |value| value as f64),
            FixedPoint { .. } | Enum { .. } => self.read_as::<i64, T>(range, |value| value as f64),
            FloatingPoint { size: 2 | 4, .. } => self.read_as::<f32, T>(range, f64::from),
            _ => self.read_as::<f64, T>(range, |value| value),
        });
        values.map_err(|error| self.header.error(error))
    }

    fn read_phases<S: H5Type + Send + 'static, T: NdFloat>(
        &self,
        range: Range<usize>,
        phase: impl Fn(S) -> f64 + Send + 'static,
    ) -> rust_hdf5::Result<Decoding<Vec<T>>> {
        let [starts, counts] = self.selection(range);
        let stored = self.header.inner.read_slice::<S>(&starts, &counts)?;
        Ok(Box::new(move || Ok(stored.into_iter().map(|value| rounded(phase(value))).collect())))
    }

    /// The starts and the counts of a range of the first axis.
    fn selection(&self, range: Range<usize>) -> [Vec<usize>; 2] {
        let mut starts = vec![0; self.header.shape.len()];
        let mut counts = self.header.shape.clone();
        starts[0] = range.start;
        counts[0] = range.len();
        [starts, counts]
    }

    fn read_as<S: ReadNumeric + Send + 'static, T: NdFloat>(
        &self,
        range: Range<usize>,
        widen: impl Fn(S) -> f64 + Send + 'static,
    ) -> rust_hdf5::Result<Decoding<Vec<T>>> {
        let stored = if self.header.shape.is_empty() {
            self.header.inner.read_numeric_as::<S>()?
        } else {
            let [starts, counts] = self.selection(range);
            self.header.inner.read_numeric_slice_as::<S>(&starts, &counts)?
        };
        Ok(Box::new(move || Ok(stored.into_iter().map(|value| rounded(widen(value))).collect())))
    }
}

impl Source for Dataset {
    fn path(&self) -> &Path {
        &self.header.path
    }

    fn shape(&self) -> &[usize] {
        &self.header.shape
    }

    fn depth(&self) -> usize {
        let compressed = guarded(|| self.header.inner.filters()).is_ok_and(|filters| !filters.is_empty());
        let own = || self.header.inner.chunk_dims().filter(|_| compressed)?.first().copied();
        let depth = self.sources.as_ref().map_or_else(own, |sources| Some(sources.depth));
        depth.unwrap_or(1).min(self.header.shape[0]).max(1)
    }

    fn fetch(&mut self, frames: Range<usize>) -> Result<Decoding<Vec<f32>>> {
        self.rows(if self.header.shape.len() == 2 { 0..self.header.shape[0] } else { frames })
    }

    fn chunk_len(&self) -> usize {
        let own = || self.header.inner.chunk_dims().map_or(0, |chunk| element_count(&chunk));
        self.sources.as_ref().map_or_else(own, |sources| sources.chunk_len)
    }

    /// h5py and MATLAB write two floats, of which the real part is the first.
    fn is_complex(&self) -> bool {
        let Ok(DatatypeMessage::Compound { size, members }) = guarded(|| self.header.inner.datatype()) else {
            return false;
        };
        let is_half = |datatype: &DatatypeMessage| matches!(datatype, DatatypeMessage::FloatingPoint { size: own @ (4 | 8), .. } if 2 * own == size);
        matches!(&members[..], [real, imaginary] if real.name.starts_with('r') && real.offset == 0 && is_half(&real.datatype) && is_half(&imaginary.datatype))
    }

    /// Data Exchange lists the axes in one attribute, and CIL gives each its own.
    fn axis_order(&self) -> AxisOrder {
        let text = |attribute: &str| self.text(attribute).ok().flatten();
        let apart = || ["dim0", "dim1", "dim2"].into_iter().filter_map(text).collect();
        order_of(&text("axes").map_or_else(apart, |list| axis_names(&list)))
    }

    fn scale(&self) -> Option<Scale> {
        Scale::in_attributes(|attribute| self.numbers(attribute).filter(|numbers| numbers.len() == 1)?.pop())
    }

    fn inputs(&self) -> Vec<InputPath> {
        self.trail.files.borrow().iter().cloned().map(InputPath::File).collect()
    }

    fn missing_chunks(&self) -> Option<String> {
        self.trail.missing_chunks.get().cloned()
    }

    fn error(&self, problem: &dyn Display) -> Error {
        self.header.error(problem)
    }
}
