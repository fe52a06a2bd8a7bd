//! The transforms that a device computes, and the chunks that they are cut into.

use lamino_fourier::{Convolution, F2d, Fu1d, Fu2d};
use ndarray::{ArrayView3, ArrayViewMut3, Axis};

/// How a row of a chunk holds its numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parts {
    Real,
    /// All the real parts, then all the imaginary parts.
    Split,
    /// Each real part, then its imaginary part.
    Interleaved,
}

/// One transform that is applied chunk by chunk.
#[derive(Clone, Copy)]
pub enum Stage<'a> {
    /// Volume to planes.
    Fu1d(&'a Fu1d),
    /// Planes to volume.
    Fu1dAdjoint(&'a Fu1d),
    /// Planes to samples, less the operand if there is one.
    Fu2d(&'a Fu2d),
    /// Samples to planes.
    Fu2dAdjoint(&'a Fu2d),
    /// Views to samples.
    F2d(&'a F2d),
    /// Samples to views.
    F2dAdjoint(&'a F2d),
    /// Planes to planes, in place. The operand holds the kernels, which never change for a plan.
    Convolve(&'a Convolution),
}

impl Stage<'_> {
    /// The axis along which chunks are cut, and that of the operand.
    pub(crate) fn axes(&self) -> (Axis, Axis) {
        match self {
            Self::Fu2d(_) | Self::Fu2dAdjoint(_) => (Axis(1), Axis(1)),
            Self::Convolve(_) => (Axis(1), Axis(0)),
            _ => (Axis(0), Axis(0)),
        }
    }

    /// It does not depend on the thread count, so neither do results.
    fn chunk_len(&self) -> usize {
        match self {
            Self::Fu1d(_) | Self::Fu1dAdjoint(_) => 4,
            Self::F2d(_) | Self::F2dAdjoint(_) => 2,
            Self::Fu2d(_) | Self::Fu2dAdjoint(_) | Self::Convolve(_) => 1,
        }
    }

    pub(crate) fn is_adjoint(&self) -> bool {
        matches!(self, Self::Fu1dAdjoint(_) | Self::Fu2dAdjoint(_) | Self::F2dAdjoint(_))
    }

    /// Its name in a [`ChunkOrigin`](crate::ChunkOrigin), and the layout of its input in the normal operator.
    pub(crate) fn signature(&self) -> (&'static str, Parts) {
        match self {
            Self::Fu1d(_) => ("Fu1D", Parts::Real),
            Self::Fu1dAdjoint(_) => ("Fu1D*", Parts::Split),
            Self::Fu2d(_) => ("Fu2D", Parts::Split),
            Self::Fu2dAdjoint(_) => ("Fu2D*", Parts::Interleaved),
            Self::F2d(_) => ("F2D", Parts::Split),
            Self::F2dAdjoint(_) => ("F2D*", Parts::Interleaved),
            Self::Convolve(_) => ("convolve", Parts::Split),
        }
    }

    /// Cuts a rank's share, which starts at `first`, into chunks.
    pub(crate) fn chunks<'a>(
        &self,
        first: usize,
        input: Option<&'a ArrayView3<f32>>,
        operand: Option<&'a ArrayView3<f32>>,
        output: &'a mut ArrayViewMut3<f32>,
    ) -> Vec<Chunk<'a>> {
        let (axis, operand_axis) = self.axes();
        let len = self.chunk_len();
        let mut inputs = input.map(|input| input.axis_chunks_iter(axis, len));
        let mut operands = operand.map(|operand| operand.axis_chunks_iter(operand_axis, len));
        let chunk = |(index, output)| Chunk {
            first: first + index * len,
            input: inputs.as_mut().and_then(Iterator::next),
            operand: operands.as_mut().and_then(Iterator::next),
            output,
        };
        output.axis_chunks_iter_mut(axis, len).enumerate().map(chunk).collect()
    }
}

/// A stage's arrays for a range of y, kv or views.
pub struct Chunk<'a> {
    /// Where the range starts in the whole problem.
    pub first: usize,
    /// Absent for a stage that works in place.
    pub input: Option<ArrayView3<'a, f32>>,
    /// The data or kernels of this range.
    pub operand: Option<ArrayView3<'a, f32>>,
    /// Overwritten.
    pub output: ArrayViewMut3<'a, f32>,
}
