//! The frames of several files as one stack.

use std::ops::Range;
use std::path::{Path, PathBuf};

use lamino_files::InputPath;
use ndarray::{Array2, s};

use crate::error::{Error, Result};
use crate::source::{Decoding, Source};
use crate::stack::Stack;

struct Joined<F> {
    /// What the user named.
    path: PathBuf,
    files: Vec<PathBuf>,
    /// The number of frames up to the end of each file.
    ends: Vec<usize>,
    dim: [usize; 3],
    /// The rows and columns of each file's frames.
    sides: Vec<[usize; 2]>,
    is_complex: bool,
    inputs: Vec<InputPath>,
    numbers_at_once: usize,
    missing_chunks: Option<String>,
    open_file: F,
    /// Only one file is open at a time, since there may be thousands.
    open: Option<(usize, Stack)>,
}

/// `path` is what errors about all of the files name.
pub(crate) fn join(
    path: &Path,
    files: Vec<PathBuf>,
    open_file: impl Fn(&Path) -> Result<Stack> + 'static,
) -> Result<Stack> {
    join_padded(path, files, false, open_file)
}

/// The same. If it `pads`, smaller frames lie in the middle of the largest, with NaN around them.
pub(crate) fn join_padded(
    path: &Path,
    files: Vec<PathBuf>,
    pads: bool,
    open_file: impl Fn(&Path) -> Result<Stack> + 'static,
) -> Result<Stack> {
    let mut sides = Vec::new();
    let mut is_complex = false;
    if let [only] = &files[..] {
        return open_file(only);
    }
    let mut ends = Vec::new();
    let mut dim = None;
    let mut inputs = Vec::new();
    let mut numbers_at_once = 0;
    for file in &files {
        let stack = open_file(file)?;
        inputs.extend(stack.source.inputs());
        numbers_at_once = stack.numbers_at_once().max(numbers_at_once);
        let [frames, rows, columns] = stack.dim();
        let [before, first_rows, first_columns] = dim.unwrap_or([0, rows, columns]);
        if [rows, columns] != [first_rows, first_columns] && !pads {
            let problem =
                format!("is {rows} x {columns}, but the frames before it are {first_rows} x {first_columns}");
            return Err(Error::input(file, problem));
        }
        ends.push(before + frames);
        sides.push([rows, columns]);
        is_complex |= stack.source.is_complex();
        dim = Some([before + frames, rows.max(first_rows), columns.max(first_columns)]);
    }
    Stack::new(Joined {
        path: path.into(),
        files,
        ends,
        dim: dim.unwrap_or_default(),
        sides,
        is_complex,
        inputs,
        numbers_at_once,
        missing_chunks: None,
        open_file,
        open: None,
    })
}

impl<F: Fn(&Path) -> Result<Stack>> Source for Joined<F> {
    fn path(&self) -> &Path {
        &self.path
    }

    fn shape(&self) -> &[usize] {
        &self.dim
    }

    fn fetch(&mut self, frames: Range<usize>) -> Result<Decoding<Vec<f32>>> {
        let file = self.ends.partition_point(|&end| end <= frames.start);
        let first = file.checked_sub(1).map_or(0, |before| self.ends[before]);
        let stack = match self.open.take() {
            Some((open, stack)) if open == file => stack,
            _ => (self.open_file)(&self.files[file])?,
        };
        let [rows, columns] = self.sides[file];
        if stack.dim() != [self.ends[file] - first, rows, columns] {
            return Err(Error::input(&self.files[file], "changed while the scan was being read"));
        }
        let (_, stack) = self.open.insert((file, stack));
        let decode = stack.fetch(frames.start - first)?;
        self.missing_chunks = self.missing_chunks.take().or_else(|| stack.source.missing_chunks());
        let sides = [self.dim[1], self.dim[2]];
        Ok(Box::new(move || Ok(padded(decode()?, sides).into_raw_vec_and_offset().0)))
    }

    fn is_complex(&self) -> bool {
        self.is_complex
    }

    fn chunk_len(&self) -> usize {
        self.numbers_at_once
    }

    fn inputs(&self) -> Vec<InputPath> {
        self.inputs.clone()
    }

    fn missing_chunks(&self) -> Option<String> {
        self.missing_chunks.clone()
    }
}

fn padded(frame: Array2<f32>, sides: [usize; 2]) -> Array2<f32> {
    if frame.shape() == sides {
        return frame;
    }
    let [top, left] = [0, 1].map(|axis| sides[axis] / 2 - frame.shape()[axis] / 2);
    let mut whole = Array2::from_elem(sides, f32::NAN);
    whole.slice_mut(s![top..top + frame.nrows(), left..left + frame.ncols()]).assign(&frame);
    whole
}
