//! The noise of the prepared views.

use std::f64::consts::TAU;

use lamino_findings::Noise;
use lamino_fourier::angles::spread_views;
use lamino_scan::{LineIntegrals, Sharpening, median};
use ndarray::{Array2, ArrayView2, Axis, Slice};

use crate::error::Result;

/// Measuring the noise costs more than reading, so it is the median of no more views than these.
const VIEWS: usize = 5;

/// Its strength is measured on the detector, where it is white or can be made so. The stages say what becomes of it.
pub fn find_noise(scan: &mut LineIntegrals) -> Result<Noise> {
    let radians: Vec<_> = scan.selection().angles().iter().map(|angle| angle.to_radians()).collect();
    let whiten = whitening(scan);
    let measure = |view: Array2<f32>, gaps: Option<Array2<f32>>| {
        let mut view = whiten(view);
        if let Some(gaps) = gaps {
            view.zip_mut_with(&gaps, |value, &gap| *value = if gap > 0.0 { f32::NAN } else { *value });
        }
        white_noise_of(view.view())
    };
    let deviations = scan.map_on_detector(&spread_views(&radians, TAU, VIEWS), measure)?;
    let mut noise = Noise::white(median(deviations));
    if let Some(blur) = scan.blur() {
        // Under a wide blur, the finest frequencies have next to no noise to measure.
        if scan.preparation().minus_log {
            noise.deviation = noise.deviation.max(blur.noise);
        }
        noise = noise.filtered(|frequency| 1.0 / blur.sharpening(frequency));
    }
    Ok(scan.prepared_noise(noise))
}

/// Makes the noise of a view on the detector white.
pub(crate) fn whitening(scan: &LineIntegrals) -> impl Fn(Array2<f32>) -> Array2<f32> + use<> {
    let sharpening = scan.blur().map(Sharpening::against);
    move |view| match &sharpening {
        Some(sharpening) => sharpening.of(view.view()),
        None => view,
    }
}

/// The standard deviation, from second differences, which edges and smooth shading barely move.
///
/// Where a view is exactly even it has measured nothing, as in padding or in air that emits no photon. Noise fills
/// whole patches, so the thin outlines of a picture that has none do not count either.
pub(crate) fn white_noise_of(view: ArrayView2<f32>) -> f64 {
    /// The median of |x| for a standard normal x.
    const MEDIAN: f64 = 0.674_489_75;
    const PATCH: usize = 8;
    let mut detail: Array2<f32> = view.to_owned();
    for axis in [Axis(0), Axis(1)] {
        let len = detail.len_of(axis);
        if len >= 3 {
            let part = |from: usize| detail.slice_axis(axis, Slice::from(from..len - 2 + from));
            detail = (&part(0) + &part(2) - 2.0 * &part(1)) / 6_f32.sqrt();
        }
    }
    let mut sizes = Vec::new();
    for band in detail.axis_chunks_iter(Axis(0), PATCH) {
        for patch in band.axis_chunks_iter(Axis(1), PATCH) {
            let uneven = patch.iter().filter(|&&value| value != 0.0).count();
            if 4 * uneven > 3 * patch.len() {
                sizes.extend(patch.iter().filter(|value| value.is_finite()).map(|value| value.abs()));
            }
        }
    }
    if sizes.is_empty() { 0.0 } else { f64::from(median(sizes)) / MEDIAN }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};
    use rand_distr::Poisson;

    use super::*;

    #[test]
    fn air_without_photons_does_not_hide_the_noise_of_the_sample() {
        let mut rng = SmallRng::seed_from_u64(1);
        let counts = Array2::from_shape_fn((200, 300), |(_, column)| match column < 90 {
            true => rng.sample(Poisson::new(25.0).unwrap()),
            false => 0.0,
        });
        // Whole counts make the median step by 1 / 6, which is 5 %.
        assert!((white_noise_of(counts.view()) / 5.0 - 1.0).abs() < 0.06);
    }

    #[test]
    fn the_outline_of_a_noiseless_block_is_no_noise() {
        let block = |(row, column)| f32::from((20..45).contains(&row) && (11..row).contains(&column));
        assert_eq!(white_noise_of(Array2::from_shape_fn((64, 64), block).view()), 0.0);
    }
}
