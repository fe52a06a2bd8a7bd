//! Numbers that lie in a file as they would in memory.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use ndarray::NdFloat;

use crate::error::{Error, Result};
use crate::source::{COMPLEX, Decoding, Source, decoded, element_count, frames_kept_together, phase_of};

/// The bytes that are read from a column-major file at once.
const PIECE: usize = 1 << 20;

pub(crate) fn rounded<T: NdFloat>(value: f64) -> T {
    T::from(value).expect("any float converts to any other")
}

/// How one number is stored. `kind` is NumPy's letter: `b`, `u`, `i`, `f` or `c`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct NumberType {
    pub(crate) kind: char,
    pub(crate) size: usize,
    pub(crate) big_endian: bool,
}

impl NumberType {
    pub(crate) fn checked(self) -> Result<Self, String> {
        match (self.kind, self.size) {
            ('u' | 'i', 1 | 2 | 4 | 8) | ('f', 2 | 4 | 8) | ('b', 1) | ('c', 8 | 16) => Ok(self),
            (kind, size) => Err(format!("holds numbers of type {kind}{size}; they must be real")),
        }
    }

    /// The numbers in `bytes`, for a type that passed [`Self::checked`].
    pub(crate) fn decode<T: NdFloat>(self, bytes: &[u8]) -> Vec<T> {
        match (self.kind, self.size) {
            ('c', size) => {
                let parts: Vec<f64> = Self { kind: 'f', size: size / 2, ..self }.decode(bytes);
                parts
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&[real, imaginary]| rounded(phase_of(real, imaginary)))
                    .collect()
            }
            ('u' | 'b', 1) => self.each(bytes, |bytes| u8::from_le_bytes(bytes).into()),
            ('u', 2) => self.each(bytes, |bytes| u16::from_le_bytes(bytes).into()),
            ('u', 4) => self.each(bytes, |bytes| u32::from_le_bytes(bytes).into()),
            ('u', _) => self.each(bytes, |bytes| u64::from_le_bytes(bytes) as f64),
            ('i', 1) => self.each(bytes, |bytes| i8::from_le_bytes(bytes).into()),
            ('i', 2) => self.each(bytes, |bytes| i16::from_le_bytes(bytes).into()),
            ('i', 4) => self.each(bytes, |bytes| i32::from_le_bytes(bytes).into()),
            ('i', _) => self.each(bytes, |bytes| i64::from_le_bytes(bytes) as f64),
            (_, 2) => self.each(bytes, |bytes| half::f16::from_le_bytes(bytes).into()),
            (_, 4) => self.each(bytes, |bytes| f32::from_le_bytes(bytes).into()),
            _ => self.each(bytes, f64::from_le_bytes),
        }
    }

    fn each<const N: usize, T: NdFloat>(
        self,
        bytes: &[u8],
        from_little_endian: impl Fn([u8; N]) -> f64,
    ) -> Vec<T> {
        let value = |mut stored: [u8; N]| {
            if self.big_endian {
                stored.reverse();
            }
            rounded(from_little_endian(stored))
        };
        bytes.as_chunks().0.iter().copied().map(value).collect()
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
        number.checked().map_err(|problem| Error::input(path, problem))?;
        let file = File::open(path).map_err(failed)?;
        let len = file.metadata().map_err(failed)?.len();
        let end = (element_count(&shape).saturating_mul(number.size) as u64).saturating_add(start);
        if end > len {
            let problem =
                format!("is truncated: it has {len} of the {end} bytes that its shape {shape:?} calls for");
            return Err(Error::input(path, problem));
        }
        Ok(Self { path: path.into(), file, start, number, shape, column_major })
    }

    /// Numbers in the order that they are stored.
    pub(crate) fn numbers<T: NdFloat>(&self, range: Range<usize>) -> Result<Vec<T>> {
        if self.is_complex() {
            return Err(self.error(&COMPLEX));
        }
        Ok(self.number.decode(&self.bytes_of(range)?))
    }

    fn bytes_of(&self, range: Range<usize>) -> Result<Vec<u8>> {
        let size = self.number.size;
        let mut bytes = vec![0; range.len() * size];
        let read = self.file.read_exact_at(&mut bytes, self.start + (range.start * size) as u64);
        read.map_err(|error| self.error(&format_args!("cannot be read: {error}")))?;
        Ok(bytes)
    }

    /// The rows of an array of two columns.
    pub(crate) fn pairs(&self) -> Result<Vec<[f64; 2]>> {
        let rows = self.shape[0];
        let numbers = self.numbers(0..2 * rows)?;
        if self.column_major {
            return Ok((0..rows).map(|row| [numbers[row], numbers[rows + row]]).collect());
        }
        Ok(numbers.as_chunks().0.to_vec())
    }

    fn sides(&self) -> [usize; 3] {
        let side = |from_end: usize| self.shape.iter().rev().nth(from_end).copied().unwrap_or(1);
        [side(2), side(1), side(0)]
    }
}

impl Source for RawArray {
    fn path(&self) -> &Path {
        &self.path
    }

    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn is_complex(&self) -> bool {
        self.number.kind == 'c'
    }

    /// Any frame of a column-major stack is spread over the whole file.
    fn depth(&self) -> usize {
        if self.column_major { frames_kept_together(self.sides()) } else { 1 }
    }

    fn fetch(&mut self, wanted: Range<usize>) -> Result<Decoding<Vec<f32>>> {
        let [frames, rows, columns] = self.sides();
        let pixels = rows * columns;
        if !self.column_major {
            let bytes = self.bytes_of(wanted.start * pixels..wanted.end * pixels)?;
            let number = self.number;
            return Ok(Box::new(move || Ok(number.decode(&bytes))));
        }
        let mut values = vec![0.0; wanted.len() * pixels];
        let step = (PIECE / frames).max(1);
        for first in (0..pixels).step_by(step) {
            let piece: Vec<f32> =
                self.number.decode(&self.bytes_of(first * frames..pixels.min(first + step) * frames)?);
            for (pixel, series) in (first..).zip(piece.chunks(frames)) {
                let places = values[pixel % rows * columns + pixel / rows..].iter_mut().step_by(pixels);
                places.zip(&series[wanted.clone()]).for_each(|(place, value)| *place = *value);
            }
        }
        Ok(decoded(values))
    }
}
