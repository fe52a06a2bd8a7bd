//! Chunks cut into the single y rows, planes or views from which a card makes its own batches.

use ndarray::{ArrayView2, ArrayViewMut2, Axis};
use rayon::prelude::*;

use crate::stage::{Chunk, Stage};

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
    copy(array, ArrayViewMut2::from_shape(array.dim(), into).expect("the place fits the array"));
}

pub(super) fn unpack(from: &[f32], array: &mut ArrayViewMut2<f32>) {
    copy(ArrayView2::from_shape(array.dim(), from).expect("the place fits the array"), array.view_mut());
}

/// A batch of large planes holds only one or two, so the threads must share each of them.
fn copy(from: ArrayView2<f32>, mut to: ArrayViewMut2<f32>) {
    const NUMBERS_PER_TASK: usize = 1 << 16;
    let rows = NUMBERS_PER_TASK.div_ceil(from.ncols());
    let sources = from.axis_chunks_iter(Axis(0), rows).into_par_iter();
    sources.zip(to.axis_chunks_iter_mut(Axis(0), rows)).for_each(|(from, mut to)| to.assign(&from));
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;

    #[test]
    fn a_strided_plane_of_many_tasks_is_packed_in_order_and_comes_back() {
        let planes = Array3::from_shape_fn((301, 2, 1000), |(y, plane, x)| (plane * (1000 * y + x)) as f32);
        let mut packed = vec![f32::NAN; 301_000];
        pack(planes.index_axis(Axis(1), 1), &mut packed);
        assert!(packed.iter().enumerate().all(|(at, &value)| value == at as f32));

        let mut back = Array3::zeros(planes.dim());
        unpack(&packed, &mut back.index_axis_mut(Axis(1), 1));
        assert_eq!(back, planes);
    }
}
