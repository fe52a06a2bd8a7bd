//! The frames of several files as one stack.

use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::stack::{Source, Stack};

struct Joined<F> {
    /// What the user named.
    path: PathBuf,
    files: Vec<PathBuf>,
    /// The number of frames up to the end of each file.
    ends: Vec<usize>,
    sides: [usize; 2],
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
    if let [only] = &files[..] {
        return open_file(only);
    }
    let mut ends = Vec::new();
    let mut sides = None;
    for file in &files {
        let [frames, rows, columns] = open_file(file)?.dim();
        let [first_rows, first_columns] = *sides.get_or_insert([rows, columns]);
        if [rows, columns] != [first_rows, first_columns] {
            let problem =
                format!("is {rows} x {columns}, but the frames before it are {first_rows} x {first_columns}");
            return Err(Error::input(file, problem));
        }
        ends.push(ends.last().unwrap_or(&0) + frames);
    }
    Stack::new(Joined {
        path: path.into(),
        files,
        ends,
        sides: sides.unwrap_or_default(),
        open_file,
        open: None,
    })
}

impl<F: Fn(&Path) -> Result<Stack>> Source for Joined<F> {
    fn shape(&self) -> Vec<usize> {
        vec![self.ends.last().copied().unwrap_or(0), self.sides[0], self.sides[1]]
    }

    fn read(&mut self, frames: Range<usize>) -> Result<Vec<f32>> {
        let file = self.ends.partition_point(|&end| end <= frames.start);
        let first = file.checked_sub(1).map_or(0, |before| self.ends[before]);
        let stack = match self.open.take() {
            Some((open, stack)) if open == file => stack,
            _ => (self.open_file)(&self.files[file])?,
        };
        if stack.dim() != [self.ends[file] - first, self.sides[0], self.sides[1]] {
            return Err(Error::input(&self.files[file], "changed while the scan was being read"));
        }
        let (_, stack) = self.open.insert((file, stack));
        Ok(stack.frame(frames.start - first)?.to_owned().into_raw_vec_and_offset().0)
    }

    fn error(&self, problem: &dyn Display) -> Error {
        Error::input(&self.path, problem)
    }
}
