//! Convolution kernels in 16 bits.
//!
//! Two neighbouring blocks of a kernel share a row of words, one in the high halves and one in the low. The row ends
//! with a scale for each x frequency. Half-precision floats would lose too much of the few largest values, which
//! carry nearly all of the data's energy. Here the largest value of each group keeps its precision.

use fearless_simd::prelude::*;
use ndarray::{ArrayView2, ArrayViewMut2, Axis};

use crate::lanes::{WIDEST, rows, rows_mut, width};

const HALF_BITS: u32 = 16;
const HALF: f32 = (1 << HALF_BITS) as f32;

/// The integer that stands for the largest value of a group. It leaves room for rounding.
const LARGEST: f32 = 32766.0;

/// The rows and columns of a packed kernel, from those of a plain one.
pub(crate) fn extents([blocks, len]: [usize; 2]) -> [usize; 2] {
    [blocks.div_ceil(2), len + len / WIDEST]
}

pub(crate) fn pack(kernel: ArrayView2<f32>, packed: ArrayViewMut2<f32>) {
    for (pair, row) in kernel.axis_chunks_iter(Axis(0), 2).zip(rows_mut(packed)) {
        let pair = rows(pair);
        let (words, scales) = row.split_at_mut(kernel.ncols());
        let groups = pair[0].chunks(WIDEST).zip(pair[pair.len() - 1].chunks(WIDEST));
        for ((words, scale), (high, low)) in words.chunks_mut(WIDEST).zip(scales).zip(groups) {
            *scale = pack_group(high, low, words);
        }
    }
}

/// Returns the scale.
fn pack_group(high: &[f32], low: &[f32], words: &mut [f32]) -> f32 {
    let largest =
        high.iter().chain(low).fold(f32::MIN_POSITIVE * LARGEST * HALF, |most, value| most.max(value.abs()));
    let step = largest / LARGEST;
    let rounded = |value: f32| (value + 0.5_f32.copysign(value)) as i32 as u32;
    for ((word, high), low) in words.iter_mut().zip(high).zip(low) {
        let low = rounded(low / step) & 0xffff;
        // The high half is read with the low half as its fraction.
        let high = rounded(high / step - low as f32 / HALF);
        *word = f32::from_bits(high << HALF_BITS | low);
    }
    step / HALF
}

/// The values of a packed kernel at one vector of y frequencies.
#[derive(Clone, Copy)]
pub(crate) struct PackedLine<'a> {
    words: &'a [f32],
    scales: &'a [f32],
    shift: u32,
}

impl<'a> PackedLine<'a> {
    /// For the y frequencies from `first`.
    pub(crate) fn new(packed: &[&'a [f32]], first: usize) -> Self {
        let block = first / WIDEST;
        let row = packed[block / 2];
        let (words, scales) = row.split_at(row.len() / (WIDEST + 1) * WIDEST);
        Self { words: &words[first % WIDEST..], scales, shift: (block % 2) as u32 * HALF_BITS }
    }

    #[inline(always)]
    pub(crate) fn at<S: Simd>(self, simd: S, x_frequency: usize) -> S::f32s {
        let words = S::f32s::from_slice(simd, &self.words[x_frequency * WIDEST..][..width::<S>()]);
        let integers: S::i32s = (words.to_bits() << self.shift).bitcast();
        let values: S::f32s = integers.to_float();
        values * self.scales[x_frequency]
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::{Isa, dispatch};

    fn unpacked<S: Simd>(simd: S, packed: &[&[f32]], block: usize, at: usize) -> f32 {
        let lane = at % WIDEST;
        let line = PackedLine::new(packed, block * WIDEST + lane / width::<S>() * width::<S>());
        line.at(simd, at / WIDEST).as_slice()[lane % width::<S>()]
    }

    #[test]
    fn every_value_comes_back_within_half_a_step_of_its_group() {
        let size = |at: usize| [1e-20, 0.0, 1.0, 1e20][at / WIDEST];
        let kernel = Array2::from_shape_fn((3, 4 * WIDEST), |(block, at)| {
            size(at) * ((block * 71 + at * at) as f32).sin()
        });
        let mut packed = Array2::zeros(extents([3, 4 * WIDEST]));
        pack(kernel.view(), packed.view_mut());
        let packed = rows(packed.view());
        for isa in Isa::available() {
            for ((block, at), wanted) in kernel.indexed_iter() {
                let found = dispatch!(isa, simd => unpacked(simd, &packed, block, at));
                assert!((found - wanted).abs() <= 0.51 / LARGEST * size(at), "{isa}: {found} for {wanted}");
            }
        }
    }
}
