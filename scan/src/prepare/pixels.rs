//! Values that follow from the pixels around a place.

use ndarray::{Array2, ArrayRef2, Axis};
use rustfft::num_traits::float::TotalOrder;

/// The upper of the middle values. There must be some.
pub fn median<T: TotalOrder + Copy>(values: impl IntoIterator<Item = T>) -> T {
    let mut values: Vec<_> = values.into_iter().collect();
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, T::total_cmp).1
}

/// The change from one pixel to the next along an axis.
pub fn slope(image: &Array2<f32>, place: [usize; 2], axis: Axis) -> f32 {
    let mut before = place;
    let mut after = place;
    before[axis.index()] = place[axis.index()].saturating_sub(1);
    after[axis.index()] = (place[axis.index()] + 1).min(image.len_of(axis) - 1);
    (image[after] - image[before]) / (after[axis.index()] - before[axis.index()]).max(1) as f32
}

/// Catmull and Rom's cubic interpolation. The edges continue outward.
#[inline]
pub fn sample(image: &ArrayRef2<f32>, place: [f64; 2]) -> f32 {
    mix(image, taps(place[0], image.nrows()), taps(place[1], image.ncols()))
}

/// Keys's cubic with steeper flanks, which keeps more of the finest detail than [`sample`] does.
#[inline]
pub(crate) fn sharp_sample(image: &ArrayRef2<f32>, place: [f64; 2]) -> f32 {
    let sharpened = |place: f64, len: usize| {
        let (pixels, weights) = taps(place, len);
        let t = (place - place.floor()) as f32;
        let [early, late] = [0.25 * t * (1.0 - t) * (1.0 - t), 0.25 * t * t * (1.0 - t)];
        (pixels, [weights[0] - early, weights[1] + late, weights[2] + early, weights[3] - late])
    };
    mix(image, sharpened(place[0], image.nrows()), sharpened(place[1], image.ncols()))
}

#[inline(always)]
fn mix(image: &ArrayRef2<f32>, (rows, down): Taps, (columns, across): Taps) -> f32 {
    let mut sum = -0.0;
    for (row, weight) in rows.into_iter().zip(down) {
        let tap = |at: usize| across[at] * image[[row, columns[at]]];
        sum += weight * (tap(0) + tap(1) + tap(2) + tap(3));
    }
    sum
}

type Taps = ([usize; 4], [f32; 4]);

/// The four pixels around a place on a line of `len`, and their weights.
#[inline(always)]
fn taps(place: f64, len: usize) -> Taps {
    // `floor` is a call on processors whose instructions the build does not assume.
    let cut = place as i32;
    let whole = cut.saturating_sub(i32::from(f64::from(cut) > place));
    let t = (place - f64::from(whole)) as f32;
    let pixel = |offset: isize| (whole as isize + offset).clamp(0, len as isize - 1) as usize;
    let weights = [
        0.5 * (t * (t * (2.0 - t) - 1.0)),
        0.5 * (t * t * (3.0 * t - 5.0) + 2.0),
        0.5 * (t * (t * (4.0 - 3.0 * t) + 1.0)),
        0.5 * (t * t * (t - 1.0)),
    ];
    ([pixel(-1), pixel(0), pixel(1), pixel(2)], weights)
}
