//! A stack of frames, whatever file holds it.

use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};

use ndarray::{Array2, ArrayView2};

use crate::edited::{Edit, Edited};
use crate::error::{Error, Result};
use crate::layout::{AxisOrder, PLAIN_ORDER, Scale};
use crate::reordered::Reordered;
use crate::source::{COMPLEX, Decoding, MAX_FRAME_PIXELS, MAX_FRAMES, Source, decoded, element_count};

/// The ways in which stored frames are mirrored.
#[derive(Clone, Copy, Default)]
pub(crate) struct Flips {
    pub(crate) left_right: bool,
    pub(crate) up_down: bool,
}

impl Flips {
    fn undo(self, values: &mut [f32], rows: usize, columns: usize) {
        // Reversing a whole frame flips it both ways.
        if self.up_down {
            values.chunks_mut(rows * columns).for_each(<[f32]>::reverse);
        }
        if self.left_right != self.up_down {
            values.chunks_mut(columns).for_each(<[f32]>::reverse);
        }
    }
}

/// What sets upright the frames of a camera that lies on its side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QuarterTurn {
    Counterclockwise,
    Clockwise,
}

impl QuarterTurn {
    /// The one that is nearest to a counterclockwise roll in degrees, if any is nearer than upright or upside down.
    pub fn within(roll: f64) -> Option<Self> {
        let distance = |turn: Self| (roll - turn.degrees() + 180.0).rem_euclid(360.0) - 180.0;
        [Self::Counterclockwise, Self::Clockwise].into_iter().find(|&turn| distance(turn).abs() < 45.0)
    }

    pub fn degrees(self) -> f64 {
        if self == Self::Counterclockwise { 90.0 } else { -90.0 }
    }
}

pub(crate) struct Stack {
    pub(crate) source: Box<dyn Source>,
    stored: [usize; 3],
    depth: usize,
    /// The stored frames that belong to this stack.
    chosen: Vec<usize>,
    pub(crate) flips: Option<Flips>,
    /// The frames last read together, and the first one's index.
    held: Option<(usize, Vec<f32>)>,
}

impl Stack {
    /// Reads the source as its file says.
    pub(crate) fn new(source: impl Source + 'static) -> Result<Self> {
        let order = if source.shape().len() == 3 { source.axis_order() } else { PLAIN_ORDER };
        let scale = source.scale();
        Ok(Self::as_stored(source)?.reordered(order)?.scaled(scale))
    }

    fn as_stored(source: impl Source + 'static) -> Result<Self> {
        let (stored, depth) = match *source.shape() {
            [rows @ (1..), columns @ (1..)] => ([1, rows, columns], 1),
            [frames @ (1..), rows @ (1..), columns @ (1..)] => ([frames, rows, columns], source.depth()),
            ref other => {
                let problem = format!("has shape {other:?}; it must be a stack of 2-D frames, none empty");
                return Err(source.error(&problem));
            }
        };
        if stored[0] > MAX_FRAMES || stored[1].saturating_mul(stored[2]) > MAX_FRAME_PIXELS {
            let limit = format!("{MAX_FRAMES} frames of {MAX_FRAME_PIXELS} pixels");
            let problem = format!("shape {stored:?} is too large for memory; the limit is {limit}");
            return Err(source.error(&problem));
        }
        let chosen = (0..stored[0]).collect();
        Ok(Self { source: Box::new(source), stored, depth, chosen, flips: None, held: None })
    }

    /// The main array of a file, for which one frame will not do.
    pub(crate) fn main(source: impl Source + 'static, axes: &str) -> Result<Self> {
        let shape = source.shape();
        if shape.len() != 3 || shape.contains(&0) {
            return Err(source.error(&format_args!("has shape {shape:?}; it must be ({axes}), none empty")));
        }
        Self::new(source)
    }

    /// One frame whose pixels all have the counts that the file at `path` gives.
    pub(crate) fn even(path: &Path, sides: [usize; 2], counts: f32) -> Result<Self> {
        Self::new(EvenFrame { path: path.into(), sides, counts })
    }

    /// Only these of the stored frames, if there are any.
    pub(crate) fn only(self, chosen: Vec<usize>) -> Option<Self> {
        (!chosen.is_empty()).then_some(Self { chosen, ..self })
    }

    /// With an edit for each frame, which `make_edit` gives for the frame's index.
    pub(crate) fn edited(self, make_edit: impl FnMut(usize) -> Result<Edit> + 'static) -> Self {
        let sides = [self.stored[1], self.stored[2]];
        let edited = Edited { source: self.source, chosen: self.chosen.clone(), sides, make_edit };
        Self { source: Box::new(edited), held: None, ..self }
    }

    /// For a stack that has all its stored frames, and no flips.
    pub(crate) fn reordered(self, order: AxisOrder) -> Result<Self> {
        match order {
            PLAIN_ORDER => Ok(self),
            _ => Self::as_stored(Reordered::new(self.source, self.stored, self.depth, order)),
        }
    }

    pub(crate) fn scaled(self, scale: Option<Scale>) -> Self {
        match scale.filter(|_| !self.source.is_complex()) {
            Some(scale) => self.mapped(move |stored| scale.of(stored.into()) as f32),
            None => self,
        }
    }

    pub(crate) fn mapped(self, map: impl Fn(f32) -> f32 + Copy + Send + 'static) -> Self {
        self.edited(move |_| Ok(Box::new(move |mut frame| frame.mapv_inplace(map))))
    }

    /// A quarter turn swaps the rows with the columns, and then flips the frame.
    pub(crate) fn turned(self, turn: QuarterTurn) -> Self {
        let [frames, rows, columns] = self.stored;
        let before = self.flips.unwrap_or_default();
        let flips = Flips {
            left_right: before.up_down != (turn == QuarterTurn::Clockwise),
            up_down: before.left_right != (turn == QuarterTurn::Counterclockwise),
        };
        let source = Box::new(Reordered::new(self.source, self.stored, self.depth, [0, 2, 1]));
        Self { source, stored: [frames, columns, rows], flips: Some(flips), held: None, ..self }
    }

    /// Only the views of phase maps may be complex.
    pub(crate) fn of_real_numbers(self) -> Result<Self> {
        match self.source.is_complex() {
            true => Err(self.error(COMPLEX)),
            false => Ok(self),
        }
    }

    /// Undoes `flips` in every frame, unless the stack's own file has already said how it is flipped.
    pub(crate) fn restored_from(self, flips: Option<Flips>) -> Self {
        Self { flips: self.flips.or(flips), held: None, ..self }
    }

    pub(crate) fn dim(&self) -> [usize; 3] {
        [self.chosen.len(), self.stored[1], self.stored[2]]
    }

    /// This stack's values from a list with one for each of its frames, or one for each stored frame.
    pub(crate) fn pick(&self, values: Vec<f64>) -> Option<Vec<f64>> {
        match values.len() {
            len if len == self.stored[0] => Some(self.chosen.iter().map(|&frame| values[frame]).collect()),
            len => (len == self.chosen.len()).then_some(values),
        }
    }

    pub(crate) fn stored_frames(&self) -> usize {
        self.stored[0]
    }

    pub(crate) fn error(&self, problem: impl Display) -> Error {
        self.source.error(&problem)
    }

    pub(crate) fn frame(&mut self, index: usize) -> Result<ArrayView2<'_, f32>> {
        let [frames, rows, columns] = self.stored;
        let index = self.chosen[index];
        let first = index / self.depth * self.depth;
        let held = self.held.take().filter(|(held, _)| *held == first);
        let read = || {
            let mut values = self.source.fetch(first..frames.min(first + self.depth))?()?;
            self.flips.unwrap_or_default().undo(&mut values, rows, columns);
            Ok((first, values))
        };
        let (_, values) = self.held.insert(held.map_or_else(read, Ok)?);
        let values = values.get((index - first) * rows * columns..).unwrap_or_default();
        ArrayView2::from_shape((rows, columns), values)
            .map_err(|_| self.source.error(&format_args!("frame {index} is incomplete")))
    }

    /// [`Self::frame`], for a caller that goes on to fetch the next while another thread decodes this one.
    pub(crate) fn fetch(&mut self, index: usize) -> Result<Decoding<Array2<f32>>> {
        if self.depth > 1 {
            return Ok(decoded(self.frame(index)?.to_owned()));
        }
        let [_, rows, columns] = self.stored;
        let index = self.chosen[index];
        let flips = self.flips.unwrap_or_default();
        let incomplete = self.source.error(&format_args!("frame {index} is incomplete"));
        let decode = self.source.fetch(index..index + 1)?;
        Ok(Box::new(move || {
            let mut values = decode()?;
            values.truncate(rows * columns);
            flips.undo(&mut values, rows, columns);
            Array2::from_shape_vec((rows, columns), values).map_err(|_| incomplete)
        }))
    }

    pub(crate) fn release(&mut self) {
        self.held = None;
    }

    pub(crate) fn numbers_at_once(&self) -> usize {
        element_count(&[self.depth, self.stored[1], self.stored[2]]).max(self.source.chunk_len())
    }

    /// A number may pass through eight bytes on its way to four.
    pub(crate) fn bytes(&self) -> f64 {
        12.0 * self.numbers_at_once() as f64
    }
}

struct EvenFrame {
    path: PathBuf,
    sides: [usize; 2],
    counts: f32,
}

impl Source for EvenFrame {
    fn path(&self) -> &Path {
        &self.path
    }

    fn shape(&self) -> &[usize] {
        &self.sides
    }

    fn fetch(&mut self, _: Range<usize>) -> Result<Decoding<Vec<f32>>> {
        Ok(decoded(vec![self.counts; self.sides[0] * self.sides[1]]))
    }
}
