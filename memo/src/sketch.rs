//! The linear sketch, and the sample of a chunk's rows that both encoders read.

use std::sync::LazyLock;

use lamino_fourier::{Isa, dispatch};
use ndarray::ArrayView3;

/// Numbers in a sketch. A cosine from it errs by about `(1 - cos²) / 16`.
pub(crate) const LEN: usize = 256;

/// Reading every row would cost a tenth of the stage that it is meant to save.
const FEWEST_ROWS: usize = 32;
const LONGEST_STRIDE: usize = 8;

const SIGNS: usize = 2048;

/// SplitMix64. Stored keys depend on these bits, so no library's generator will do.
fn scramble(number: usize) -> usize {
    let mut bits = (number as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((bits ^ bits >> 31) >> 32) as usize
}

/// One row from each run of `stride`, at an irregular place so that no pattern hides between them.
pub(crate) struct SampledRows<'a> {
    pub(crate) rows: Vec<&'a [f32]>,
    pub(crate) stride: usize,
}

impl<'a> SampledRows<'a> {
    pub(crate) fn new(chunk: ArrayView3<'a, f32>) -> Self {
        let (outer, inner, _) = chunk.dim();
        let count = outer * inner;
        let stride = (count / FEWEST_ROWS).clamp(1, LONGEST_STRIDE);
        let row = |start: usize| {
            let at = start + scramble(start) % stride.min(count - start);
            let row = chunk
                .index_axis_move(ndarray::Axis(0), at / inner)
                .index_axis_move(ndarray::Axis(0), at % inner);
            row.to_slice().expect("the last axis is contiguous")
        };
        Self { rows: (0..count).step_by(stride).map(row).collect(), stride }
    }

    /// Each number is added to one bucket with a random sign, so inner products survive on average.
    pub(crate) fn sketch(&self, isa: Isa) -> Vec<f32> {
        static TABLE: LazyLock<Vec<f32>> =
            LazyLock::new(|| (0..SIGNS + LEN).map(|i| [1.0, -1.0][scramble(i) % 2]).collect());
        // Twice as long, so that a run which starts at any bucket need not wrap.
        let mut buckets = [0.0; 2 * LEN];
        let signs = &TABLE[..];
        dispatch!(isa, _simd => {
            for (number, run) in self.rows.iter().flat_map(|row| row.chunks(LEN)).enumerate() {
                let bits = scramble(SIGNS + LEN + number);
                let buckets = &mut buckets[bits % 16 * 16..];
                let signs = &signs[bits / 16 % SIGNS..];
                buckets.iter_mut().zip(run).zip(signs).for_each(|((bucket, value), sign)| *bucket += sign * value);
            }
        });
        let scale = (self.stride as f32).sqrt();
        (0..LEN).map(|i| scale * (buckets[i] + buckets[LEN + i])).collect()
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::vectors::{cosine, dot};

    proptest! {
        #![proptest_config(Config { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn it_is_linear_and_keeps_lengths_and_angles(rows in 40..300_usize, width in 40..600_usize, share in 0.0..2.0_f32, seed: u64) {
            let mut rng = SmallRng::seed_from_u64(seed);
            // Smooth and positive, which unsigned buckets would get badly wrong.
            let a = Array3::from_shape_fn((rows, 1, width), |(y, _, x)| 1.0 + ((x + y) as f32 / 30.0).sin());
            let b = Array3::from_shape_simple_fn(a.dim(), || rng.random_range(-2.0..2.0));
            let sum = &a + share * &b;
            let [sa, sb, ss] = [&a, &b, &sum].map(|chunk| SampledRows::new(chunk.view()).sketch(Isa::best()));
            prop_assert!((0..LEN).all(|i| (sa[i] + share * sb[i] - ss[i]).abs() < 1e-3));
            prop_assert_eq!(&ss, &SampledRows::new(sum.view()).sketch(*Isa::available().last().unwrap()));
            // Four standard errors.
            let [a, sum] = [a, sum].map(|chunk| chunk.into_raw_vec_and_offset().0);
            prop_assert!((dot(&ss, &ss) / dot(&sum, &sum) - 1.0).abs() < 4.0 * (2.0 / LEN as f32).sqrt());
            let wanted = cosine(&a, &sum);
            prop_assert!((cosine(&sa, &ss) - wanted).abs() <= 1e-4 + 0.25 * (1.0 - wanted * wanted));
        }
    }
}
