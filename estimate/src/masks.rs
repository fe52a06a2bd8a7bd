//! Finds the pixels that have values, but have measured no sample: padding, and stray light.
//!
//! Both end in a step. The shadow of a sample that really ends there falls to nothing first.

use lamino_findings::Masks;
use lamino_fourier::angles::spread_views;
use lamino_fourier::images::with_neighbours;
use lamino_scan::LineIntegrals;
use ndarray::Array2;

use crate::error::Result;
use crate::noise::white_noise_of;
use crate::statistics::quantile;

const VIEWS: usize = 8;

/// A pixel that gets less than this share of the bright ones' light may get only stray light.
const DIM: f32 = 0.3;

/// A region ends in a step if the pixels beside it stand out from it by this share of what all others do.
const STEP: f32 = 0.6;

/// Beside padding, the first pixel has at least this share of the second's shadow. Beside a ball it has about 0.6.
const LEVEL: f32 = 0.85;

/// Fewer pixels than this share are not worth a mask.
const FEW: f32 = 0.01;

/// Reads a few views, unless the flats show that there is no need.
pub fn find_masks(scan: &mut LineIntegrals) -> Result<Masks> {
    let views = spread_views(scan.selection().angles(), 360.0, VIEWS);
    if scan.scan().flats() == 0 {
        let paddings = scan.map_on_detector(&views, |view, _| padding_of(&view))?;
        let is_usual = |padding: &f32| {
            4 * paddings.iter().filter(|own| **own == Some(*padding)).count() >= 3 * paddings.len()
        };
        return Ok(Masks { padding: paddings.iter().flatten().copied().find(is_usual), ..Masks::default() });
    }
    let gain = &scan.references().gain;
    let step = (gain.len() >> 16) | 1;
    let lights: Vec<_> =
        gain.iter().step_by(step).filter(|gain| gain.is_finite()).map(|gain| gain.recip()).collect();
    if lights.is_empty() {
        return Ok(Masks::default());
    }
    let least = DIM * quantile(lights, 0.9);
    let is_dim = gain.mapv(|gain| gain * least > 1.0);
    if share_of(&is_dim) < FEW {
        return Ok(Masks::default());
    }
    let steps = scan.map_on_detector(&views, |view, _| shows_nothing_in(&view, &is_dim))?;
    let is_stray = 4 * steps.iter().filter(|&&is_step| is_step).count() >= 3 * steps.len();
    Ok(Masks { unlit_below: is_stray.then_some(least), ..Masks::default() })
}

fn share_of(region: &Array2<bool>) -> f32 {
    region.iter().filter(|&&is_in| is_in).count() as f32 / region.len() as f32
}

/// The value of a corner, if a region of exactly that ends in a step. A view without noise may have any shape.
fn padding_of(view: &Array2<f32>) -> Option<f32> {
    let (rows, columns) = view.dim();
    let corners =
        [[0, 0], [0, columns - 1], [rows - 1, 0], [rows - 1, columns - 1]].map(|corner| view[corner]);
    corners.into_iter().find(|&corner| {
        let is_even = view.mapv(|value| value == corner);
        share_of(&is_even) > FEW
            && ends_in_step(view, &is_even, corner)
            && is_level_at_edge(view, &is_even, corner)
            && white_noise_of(view.view()) > 0.0
    })
}

fn shows_nothing_in(view: &Array2<f32>, region: &Array2<bool>) -> bool {
    let [inside, outside] =
        [true, false].map(|wanted| mean_where(view, &region.mapv(|is_in| is_in == wanted)));
    let noise = white_noise_of(view.view()) as f32;
    inside.abs() < 0.2 * outside && outside > 2.0 * noise && ends_in_step(view, region, inside)
}

fn ends_in_step(view: &Array2<f32>, region: &Array2<bool>, level: f32) -> bool {
    let apart = (view - level).abs();
    mean_where(&apart, &beside(region)) > STEP * mean_where(&apart, &region.mapv(|is_in| !is_in))
}

/// The shadow of a ball ends steeply too, but it still rises from its first pixel to its second.
fn is_level_at_edge(view: &Array2<f32>, region: &Array2<bool>, level: f32) -> bool {
    let apart = (view - level).abs();
    let first = beside(region);
    let second = beside(&(region | &first));
    mean_where(&apart, &first) > LEVEL * mean_where(&apart, &second)
}

fn beside(region: &Array2<bool>) -> Array2<bool> {
    with_neighbours(region) ^ region
}

fn mean_where(values: &Array2<f32>, is_counted: &Array2<bool>) -> f32 {
    let counted = || {
        values
            .iter()
            .zip(is_counted)
            .filter(|(_, is_counted)| **is_counted)
            .map(|(&value, _)| f64::from(value))
    };
    (counted().sum::<f64>() / counted().count().max(1) as f64) as f32
}
