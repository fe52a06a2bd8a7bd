//! Numbers in a file, as each format gives them to a stack.

use std::fmt::Display;
use std::ops::Range;
use std::path::Path;

use lamino_files::InputPath;

use crate::error::{Error, Result};
use crate::layout::{AxisOrder, PLAIN_ORDER, Scale};

/// A header that claims more than this is refused before anything is read.
pub(crate) const MAX_FRAMES: usize = 1 << 20;
pub(crate) const MAX_FRAME_PIXELS: usize = 1 << 30;

pub(crate) const COMPLEX: &str =
    "holds complex numbers; they must be real, unless they are the views and --phase-maps is given";

pub(crate) fn phase_of(real: f64, imaginary: f64) -> f64 {
    if real == 0.0 && imaginary == 0.0 { f64::NAN } else { imaginary.atan2(real) }
}

/// The part of reading a frame that needs no file, so that any thread can do it.
pub(crate) type Decoding<T> = Box<dyn FnOnce() -> Result<T> + Send>;

/// For what has been decoded already.
pub(crate) fn decoded<T: Send + 'static>(values: T) -> Decoding<T> {
    Box::new(|| Ok(values))
}

/// Numbers in a file: frames, rows and columns, or the rows and columns of one frame.
pub(crate) trait Source {
    /// What errors name.
    fn path(&self) -> &Path;

    fn shape(&self) -> &[usize];

    /// How many frames are stored together, and so cost no more to read than one.
    fn depth(&self) -> usize {
        1
    }

    /// One such group of frames, in row-major order.
    fn fetch(&mut self, frames: Range<usize>) -> Result<Decoding<Vec<f32>>>;

    /// The most numbers that are decoded at once, if that may be more than such a group has.
    fn chunk_len(&self) -> usize {
        0
    }

    /// Whether its numbers are complex. It then gives their phase, or NaN where they are zero.
    fn is_complex(&self) -> bool {
        false
    }

    /// For an array of three axes.
    fn axis_order(&self) -> AxisOrder {
        PLAIN_ORDER
    }

    fn scale(&self) -> Option<Scale> {
        None
    }

    /// Every file that reading it touches, links and their targets included.
    fn inputs(&self) -> Vec<InputPath> {
        vec![InputPath::File(self.path().into())]
    }

    /// A warning, if parts that have been read were never stored.
    fn missing_chunks(&self) -> Option<String> {
        None
    }

    fn error(&self, problem: &dyn Display) -> Error {
        Error::input(self.path(), problem)
    }
}

/// The words of [`Source::missing_chunks`].
pub(crate) fn missing_chunk_warning(place: impl Display, example: impl Display) -> String {
    format!(
        "{place}: chunks such as {example} are not stored, and read as the fill value. \
         Unless they held nothing else, the scan is incomplete, and the volume is wrong; copy it again"
    )
}

/// The product of the sides, which a damaged header cannot make overflow.
pub(crate) fn element_count(shape: &[usize]) -> usize {
    shape.iter().fold(1, |count, &side| count.saturating_mul(side))
}

/// For a stack with these sides, if reading any frame takes a pass over its whole file.
pub(crate) fn frames_kept_together([frames, rows, columns]: [usize; 3]) -> usize {
    const KEPT_BYTES: usize = 64 << 20;
    const MOST_PASSES: usize = 32;
    (KEPT_BYTES / size_of::<f32>() / rows / columns).max(frames / MOST_PASSES).clamp(1, frames)
}
