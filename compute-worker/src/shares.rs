//! How an axis is cut among ranks, and how fast a rank is.

use std::ops::Range;
use std::time::Instant;

use lamino_fourier::{Convolution, Geometry, Shape};
use ndarray::Array3;

use crate::Result;
use crate::device::{Device, Stage};

/// Consecutive ranges in proportion to the weights. Every rank gets at least one index while there
/// are enough, so that ranks with nothing come last and halos pass only between neighbours.
pub(crate) fn cut(weights: &[u32], extent: usize) -> Vec<Range<usize>> {
    let ranks = weights.len();
    let total = weights.iter().map(|&weight| u64::from(weight)).sum::<u64>();
    let mut before = 0;
    let mut start = 0;
    let range = |(rank, &weight): (usize, &u32)| {
        before += u64::from(weight);
        let fair = (extent as u64 * before).div_ceil(total) as usize;
        let end = fair.min(extent.saturating_sub(ranks - 1 - rank)).max(start + 1).min(extent);
        std::mem::replace(&mut start, end)..end
    };
    weights.iter().enumerate().map(range).collect()
}

/// Small convolutions per second. The best of several short tries ignores a core that is briefly shared.
pub(crate) fn speed(device: &dyn Device) -> Result<f64> {
    const TRIES: usize = 24;
    let planes = 4 * rayon::current_num_threads();
    let geometry = Geometry::new(Shape::new(planes, 96, 96), 2 * planes - 1, 96, &[0.0], 0.0, 0.0)?;
    let plan = Convolution::new(&geometry);
    let mut values = Array3::zeros(geometry.planes_dim());
    let stage = Stage::Convolve(&plan);
    let kernels = Array3::zeros(plan.kernels_dim());
    let mut best = f64::INFINITY;
    for _ in 0..TRIES {
        let started = Instant::now();
        device.run(stage, &mut stage.chunks(0, None, Some(&kernels.view()), &mut values.view_mut()))?;
        best = best.min(started.elapsed().as_secs_f64());
    }
    Ok(planes as f64 / best)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    #[test]
    fn weights_set_the_lengths() {
        assert_eq!(cut(&[1, 1, 1], 10), [0..4, 4..7, 7..10]);
        assert_eq!(cut(&[3, 1], 100), [0..75, 75..100]);
        assert_eq!(cut(&[1, 1, 1, 1], 2), [0..1, 1..2, 2..2, 2..2]);
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn ranges_tile_the_axis_with_empty_ones_last(weights in prop::collection::vec(1..1000_u32, 1..12), extent in 0..40_usize) {
            let ranges = cut(&weights, extent);
            prop_assert!(ranges.iter().cloned().flatten().eq(0..extent));
            prop_assert!(ranges.iter().enumerate().all(|(rank, range)| range.is_empty() == (rank >= extent)));
        }
    }
}
