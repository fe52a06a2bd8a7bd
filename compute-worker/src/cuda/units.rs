//! Chunks cut into the single y rows, planes or views from which a card makes its own batches.

use ndarray::{ArrayView2, ArrayViewMut2, Axis};

use crate::device::{Chunk, Stage};

pub(super) struct Unit<'a> {
    /// Its place in the whole problem.
    pub(super) number: usize,
    input: Option<ArrayView2<'a, f32>>,
    pub(super) operand: Option<ArrayView2<'a, f32>>,
    pub(super) output: ArrayViewMut2<'a, f32>,
}

/// The numbers in each array of a stage's units, and in a row of its input and output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Sizes {
    pub(super) input: usize,
    pub(super) operand: usize,
    pub(super) output: usize,
    pub(super) widths: [usize; 2],
}

impl<'a> Unit<'a> {
    pub(super) fn of(stage: Stage, chunks: &'a mut [Chunk]) -> Vec<Self> {
        let (axis, operand_axis) = stage.axes();
        let cut = |chunk: &'a mut Chunk| {
            let Chunk { first, input, operand, output } = chunk;
            let part = |array: &'a Option<ndarray::ArrayView3<f32>>, axis: Axis, at| {
                array.as_ref().map(|array| array.index_axis(axis, at))
            };
            let first = *first;
            let input = &*input;
            let operand = &*operand;
            output.axis_iter_mut(axis).enumerate().map(move |(at, output)| Self {
                number: first + at,
                input: part(input, axis, at),
                operand: part(operand, operand_axis, at),
                output,
            })
        };
        chunks.iter_mut().flat_map(cut).collect()
    }

    pub(super) fn input(&self) -> ArrayView2<'_, f32> {
        self.input.map_or_else(|| self.output.view(), ArrayView2::reborrow)
    }

    pub(super) fn sizes(&self) -> Sizes {
        Sizes {
            input: self.input().len(),
            operand: self.operand.map_or(0, |operand| operand.len()),
            output: self.output.len(),
            widths: [self.input().ncols(), self.output.ncols()],
        }
    }
}

/// Copies an array into consecutive numbers.
pub(super) fn pack(array: ArrayView2<f32>, into: &mut [f32]) {
    ArrayViewMut2::from_shape(array.dim(), into).expect("the place fits the array").assign(&array);
}

pub(super) fn unpack(from: &[f32], array: &mut ArrayViewMut2<f32>) {
    let from = ArrayView2::from_shape(array.dim(), from).expect("the place fits the array");
    array.assign(&from);
}
