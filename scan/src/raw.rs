//! Arrays that lie in a file as they would in memory: those of .npy files and of ImageJ's stacks.

use std::fmt::Display;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::stack::Source;

/// The bytes that are read from a column-major file at once, and about those of the frames that are kept.
const PIECE: usize = 1 << 20;
const KEPT: usize = 64 << 20;

/// How one number is stored. `kind` is NumPy's letter: `u`, `i` or `f`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct NumberType {
    pub(crate) kind: char,
    pub(crate) size: usize,
    pub(crate) big_endian: bool,
}

impl NumberType {
    fn is_known(self) -> bool {
        matches!((self.kind, self.size), ('u' | 'i', 1 | 2 | 4 | 8) | ('f', 2 | 4 | 8))
    }

    #[inline]
    fn value(self, bytes: &[u8]) -> f64 {
        let join = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits =
            if self.big_endian { bytes.iter().fold(0, join) } else { bytes.iter().rev().fold(0, join) };
        let unused = 64 - 8 * self.size;
        match (self.kind, self.size) {
            ('u', _) => bits as f64,
            ('i', _) => ((bits << unused) as i64 >> unused) as f64,
            (_, 2) => half::f16::from_bits(bits as u16).into(),
            (_, 4) => f32::from_bits(bits as u32).into(),
            _ => f64::from_bits(bits),
        }
    }
}

pub(crate) struct RawArray {
    path: PathBuf,
    file: File,
    start: u64,
    number: NumberType,
    shape: Vec<usize>,
    column_major: bool,
}

impl RawArray {
    /// Checks that the file holds all that its header promises.
    pub(crate) fn new(
        path: &Path,
        start: u64,
        number: NumberType,
        shape: Vec<usize>,
        column_major: bool,
    ) -> Result<Self> {
        let failed = |error| Error::input(path, format_args!("cannot be opened: {error}"));
        if !number.is_known() {
            return Err(Error::input(
                path,
                format_args!("holds numbers of type {}{}; they must be real", number.kind, number.size),
            ));
        }
        let file = File::open(path).map_err(failed)?;
        let len = file.metadata().map_err(failed)?.len();
        let end = shape
            .iter()
            .fold(number.size as u64, |bytes, &side| bytes.saturating_mul(side as u64))
            .saturating_add(start);
        if end > len {
            return Err(Error::input(
                path,
                format_args!(
                    "is truncated: it has {len} of the {end} bytes that its shape {shape:?} calls for"
                ),
            ));
        }
        Ok(Self { path: path.into(), file, start, number, shape, column_major })
    }

    /// Numbers in the order that they are stored.
    pub(crate) fn numbers<T>(&self, range: Range<usize>, convert: impl Fn(f64) -> T) -> Result<Vec<T>> {
        let size = self.number.size;
        let mut bytes = vec![0; range.len() * self.number.size];
        let read = self.file.read_exact_at(&mut bytes, self.start + (range.start * size) as u64);
        read.map_err(|error| self.error(&format_args!("cannot be read: {error}")))?;
        Ok(bytes.chunks_exact(size).map(|bytes| convert(self.number.value(bytes))).collect())
    }

    fn sides(&self) -> [usize; 3] {
        let side = |from_end: usize| self.shape.iter().rev().nth(from_end).copied().unwrap_or(1);
        [side(2), side(1), side(0)]
    }
}

impl Source for RawArray {
    fn shape(&self) -> Vec<usize> {
        self.shape.clone()
    }

    /// Any frame of a column-major stack is spread over the whole file.
    fn depth(&self) -> usize {
        let [frames, rows, columns] = self.sides();
        if self.column_major { (KEPT / 4 / rows / columns).max(frames / 32).clamp(1, frames) } else { 1 }
    }

    fn read(&mut self, wanted: Range<usize>) -> Result<Vec<f32>> {
        let [frames, rows, columns] = self.sides();
        let pixels = rows * columns;
        if !self.column_major {
            return self.numbers(wanted.start * pixels..wanted.end * pixels, |value| value as f32);
        }
        let mut values = vec![0.0; wanted.len() * pixels];
        let step = (PIECE / frames).max(1);
        for first in (0..pixels).step_by(step) {
            let piece =
                self.numbers(first * frames..pixels.min(first + step) * frames, |value| value as f32)?;
            for (pixel, series) in (first..).zip(piece.chunks(frames)) {
                let places = values[pixel % rows * columns + pixel / rows..].iter_mut().step_by(pixels);
                places.zip(&series[wanted.clone()]).for_each(|(place, value)| *place = *value);
            }
        }
        Ok(values)
    }

    fn error(&self, problem: &dyn Display) -> Error {
        Error::input(&self.path, problem)
    }
}
