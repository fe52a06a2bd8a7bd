//! How bright a pixel must be to count as a zinger.

use lamino_scan::{Scan, Selection};
use ndarray::Array2;

use crate::error::Result;
use crate::statistics::quantile;

/// A threshold that noise, the pixels' gains and the sample's edges seldom reach, judged from three views and a flat.
pub fn zinger_threshold(scan: &mut Scan, selection: &Selection) -> Result<f32> {
    let mut threshold = f32::MIN_POSITIVE;
    let mut raise_for = |frame: Array2<f32>| {
        let counts = || frame.iter().copied().filter(|counts| counts.is_finite());
        let steps = counts().zip(counts().skip(1)).map(|(a, b)| (a - b).abs());
        threshold = threshold.max(4.0 * quantile(steps, 0.9)).max(0.15 * quantile(counts(), 0.9));
    };
    for quarter in 1..4 {
        let view = selection.view_numbers()[quarter * selection.dim()[0] / 4];
        raise_for(scan.cropped_view(view, selection.pixels())?);
    }
    if let Some(flat) = scan.cropped_flat(selection.pixels())? {
        raise_for(flat);
    }
    Ok(threshold.min(f32::MAX))
}
