//! Whether a scan has stripes that are worth removing.

use lamino_fourier::angles::{Turn, spread_views};
use lamino_scan::{LineIntegrals, batch, sample};
use ndarray::{Array2, s};

use crate::error::Result;
use crate::noise::{white_noise_of, whitening};
use crate::statistics::{error_of_products, mean};

const VIEWS: usize = 24;

/// Stripes matter from this share of the power of a view's noise, since all views add them up. Flats that are
/// few or dim leave as much.
const OF_NOISE: f64 = 0.15;

/// In views with next to no noise, they must also have this share of the power of the finest detail.
const OF_DETAIL: f64 = 0.02;

const SIGNIFICANT: f64 = 8.5;

/// The pixels that are compared, at most.
const SAMPLES: usize = 1 << 17;

/// Whether the finest detail of some views predicts that of others, pixel for pixel. Whatever of the sample stays put is
/// symmetric about the `axis`, which is a raw column, and so only the rest counts.
pub fn has_stripes(scan: &mut LineIntegrals, axis: f64) -> Result<bool> {
    let angles = scan.selection().angles();
    // Over part of a turn the sample's mean is not symmetric, so the two groups must see it from far apart.
    let is_full = Turn::of_degrees(angles).is_full();
    let mut views = spread_views(angles, 360.0, if is_full { VIEWS } else { 3 * VIEWS / 2 });
    if !is_full {
        views.drain(views.len() / 3..views.len() - views.len() / 3);
    }
    let [rows, columns] = scan.selection().pixels().cropped_sides();
    if views.len() < VIEWS / 2 || columns < 16 {
        return Ok(false);
    }
    let group_of = |at: usize| if is_full { at % 2 } else { 2 * at / views.len() };
    let mut means = [(); 2].map(|()| Array2::<f32>::zeros((rows, columns)));
    // Under a blur, the flats' own noise would otherwise outweigh what is measured as the noise of a view.
    let whiten = whitening(scan);
    let mut noises = Vec::new();
    let mut details = Vec::new();
    for (first, batch) in (0..).step_by(batch()).zip(views.chunks(batch())) {
        for (at, view) in (first..).zip(scan.read_on_detector(batch)?) {
            means[group_of(at)].scaled_add(2.0 / views.len() as f32, &view);
            if at % 8 == 0 {
                let view = whiten(view);
                noises.push(white_noise_of(view.view()).powi(2) as f32);
                details.push(finest_detail(&view).pow2().mean().unwrap_or(0.0));
            }
        }
    }
    let means = means.map(|mean| finest_detail(&whiten(mean)));

    let mirror = scan.selection().pixels().mirror(axis);
    let mut products = Vec::new();
    for (row, column) in ndarray::indices(means[0].dim()).into_iter().step_by((rows * columns / SAMPLES) | 1)
    {
        let [twin_row, twin_column] = mirror([row as f64, column as f64 + 1.0]);
        let has_twin = (1.0..columns as f64 - 2.0).contains(&twin_column);
        let [one, other] = means.each_ref().map(|mean| match has_twin {
            true => (mean[[row, column]] - sample(mean, [twin_row, twin_column - 1.0])) / 2_f32.sqrt(),
            false => mean[[row, column]],
        });
        products.push(f64::from(one * other));
    }
    let count = products.len() as f64;
    let power = products.iter().sum::<f64>() / count;
    let standard_error = error_of_products(&products) / count;
    let least = (OF_NOISE * f64::from(mean(&noises))).max(OF_DETAIL * f64::from(mean(&details)));
    Ok(power > least.max(SIGNIFICANT * standard_error))
}

/// Along the rows, without the first and the last column. White noise keeps its power.
fn finest_detail(view: &Array2<f32>) -> Array2<f32> {
    (2.0 * &view.slice(s![.., 1..view.ncols() - 1]) - view.slice(s![.., 2..]) - view.slice(s![.., ..-2]))
        / 6_f32.sqrt()
}
