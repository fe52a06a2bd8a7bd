//! The layers of an unbent plate. A layer is a run of slices that show one pattern.

use std::ops::Range;

use lamino_compute_worker::{Result, Worker};
use lamino_fourier::{Geometry, Shape, bytes};
use lamino_solver::Volume;
use ndarray::{Array2, ArrayView2, Axis, s};

/// The detail is looked at in about so many places of each slice.
const PLACES: usize = 1 << 15;

/// It is the mean of a small square, less that of a large one around it. Broader patterns leak into other slices.
const SMALL: usize = 2;
const LARGE: usize = 6;

/// Places lie within this share of the view's radius. Further out, the edges of the views show.
const REACH: f64 = 0.9;

/// A layer's detail is this many times that of the dip toward each stronger slice.
const PROMINENCE: f32 = 1.15;

/// What has less than this share of the strongest detail may be the ringing of that.
const FAINTEST: f32 = 0.05;

/// The memory of [`find_layers`] for so many slices.
pub fn layers_bytes(slices: usize) -> f64 {
    bytes([1, slices, PLACES])
}

/// The slices of each layer, from the lowest up. Every rank must ask, and only rank 0 finds any.
pub fn find_layers(worker: &Worker, unbent: &Volume) -> Result<Vec<Range<usize>>> {
    let Shape { z: slices, y: rows, x: columns } = unbent.shape();
    let places = places(unbent.geometry());
    let mut details = Array2::zeros((slices, places.len()));
    for (z, mut detail) in details.outer_iter_mut().enumerate() {
        if let Some(block) = unbent.gather(worker, [z..z + 1, 0..rows, 0..columns])? {
            let slice = block.index_axis(Axis(0), 0);
            detail.iter_mut().zip(&places).for_each(|(detail, &place)| *detail = detail_at(slice, place));
        }
    }
    Ok(layers_in(&details))
}

/// The first row and column of each large square. Irrational steps fall in line with no pattern of the sample.
fn places(volume: &Geometry) -> Vec<[usize; 2]> {
    const STEPS: [f64; 2] = [0.754_877_666_246_693, 0.569_840_290_998_053];
    let room = [volume.shape().y, volume.shape().x].map(|side| (side + 1).saturating_sub(LARGE));
    let place = |number: usize| {
        [0, 1].map(|axis| ((number as f64 * STEPS[axis]).fract() * room[axis] as f64) as usize)
    };
    let is_seen = |place: &[usize; 2]| {
        let [y, x] = volume.position(place.map(|at| (at + LARGE / 2) as f64));
        y.hypot(x) < REACH * volume.columns() as f64 / 2.0
    };
    let all: Vec<_> = (0..PLACES.min(room[0] * room[1])).map(place).collect();
    let seen: Vec<_> = all.iter().copied().filter(is_seen).collect();
    if seen.is_empty() { all } else { seen }
}

fn detail_at(slice: ArrayView2<f32>, [top, left]: [usize; 2]) -> f32 {
    let mean = |side: usize| {
        let [top, left] = [top, left].map(|first| first + (LARGE - side) / 2);
        slice.slice(s![top..top + side, left..left + side]).sum() / (side * side) as f32
    };
    mean(SMALL) - mean(LARGE)
}

/// `details` is indexed (slice, place).
fn layers_in(details: &Array2<f32>) -> Vec<Range<usize>> {
    let product = |one: usize, other: usize| details.row(one).dot(&details.row(other));
    let strengths: Vec<_> = (0..details.nrows()).map(|z| product(z, z).sqrt()).collect();
    let strongest = strengths.iter().copied().fold(0.0, f32::max);
    let mut peaks: Vec<_> = (0..strengths.len())
        .filter(|&z| strengths[z] > FAINTEST * strongest && is_prominent(&strengths, z))
        .collect();
    peaks.sort_by(|&one, &other| strengths[other].total_cmp(&strengths[one]));

    let mut layers: Vec<Range<usize>> = Vec::new();
    for peak in peaks {
        let shows_pattern = |&z: &usize| product(z, peak) >= product(peak, peak) / 2.0;
        let first = (0..=peak).rev().take_while(shows_pattern).last().unwrap_or(peak);
        let last = (peak..strengths.len()).take_while(shows_pattern).last().unwrap_or(peak);
        // A pattern that goes on through the middle of a stronger layer is that layer's, or that of its vias.
        let is_known = |layer: &Range<usize>| {
            layer.contains(&peak) || (first..=last).contains(&(layer.start + layer.len() / 2))
        };
        if !layers.iter().any(is_known) {
            layers.push(first..last + 1);
        }
    }
    layers.sort_by_key(|layer| layer.start);
    layers
}

fn is_prominent(strengths: &[f32], peak: usize) -> bool {
    let own = strengths[peak];
    let has_dip = |side: &mut dyn Iterator<Item = &f32>| {
        let mut side = side.skip_while(|&&other| other <= own && PROMINENCE * other > own);
        side.next().is_none_or(|&other| other < own)
    };
    has_dip(&mut strengths[..peak].iter().rev()) && has_dip(&mut strengths[peak + 1..].iter())
}

#[cfg(test)]
mod tests {
    use ndarray::Array1;
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn thick_faint_and_repeated_layers_are_each_found_once_among_vias_and_noise() {
        let mut rng = SmallRng::seed_from_u64(0);
        let mut pattern = || Array1::from_shape_simple_fn(4000, || rng.random_range(-1.0..1.0_f32));
        let [vias, repeated, faint] = [(); 3].map(|()| pattern());
        let mut details = Array2::zeros((40, 4000));
        details.outer_iter_mut().for_each(|mut slice| slice.scaled_add(0.05, &pattern()));
        details.slice_mut(s![2..38, ..]).scaled_add(0.1, &vias);
        let layers = [(2..12, 1.0, &repeated), (16..18, 0.2, &faint), (24..25, 0.8, &repeated)];
        for (slices, contrast, pattern) in layers.clone() {
            details.slice_mut(s![slices, ..]).scaled_add(contrast, pattern);
        }
        assert_eq!(layers_in(&details), layers.map(|(slices, ..)| slices));
    }
}
