//! Smoothing and medians of one image. The edges continue outward.

use ndarray::{Array2, Axis, Zip};

/// Smooths along an axis with the cubic B-spline whose taps are `2^level` apart: one level of the à trous
/// wavelet transform.
fn spline(image: &Array2<f32>, axis: usize, level: usize) -> Array2<f32> {
    let last = image.shape()[axis] as isize - 1;
    Zip::indexed(image).par_map_collect(|(row, column), _| {
        let tap = |(step, weight): (isize, f32)| {
            let mut place = [row, column];
            place[axis] = (place[axis] as isize + (step << level)).clamp(0, last) as usize;
            weight * image[place]
        };
        [(-2, 1.0), (-1, 4.0), (0, 6.0), (1, 4.0), (2, 1.0)].map(tap).iter().sum::<f32>() / 16.0
    })
}

/// What is left below so many levels of detail, down the columns and along the rows.
pub(crate) fn smooth(image: Array2<f32>, levels: [usize; 2]) -> Array2<f32> {
    let steps = (0..2).flat_map(|axis| (0..levels[axis]).map(move |level| (axis, level)));
    steps.fold(image, |image, (axis, level)| spline(&image, axis, level))
}

/// The detail along an axis at each of so many levels, and then the rest. They add up to the image.
pub(crate) fn bands(mut rest: Array2<f32>, axis: usize, levels: usize) -> impl Iterator<Item = Array2<f32>> {
    (0..=levels).map(move |level| {
        let coarser = if level < levels { spline(&rest, axis, level) } else { Array2::zeros(rest.dim()) };
        std::mem::replace(&mut rest, coarser) - &rest
    })
}

/// The median of a window along one axis.
pub(crate) fn running_median(image: &Array2<f32>, axis: Axis, width: usize) -> Array2<f32> {
    let mut out = Array2::zeros(image.dim());
    let reach = width / 2;
    Zip::from(out.lanes_mut(axis)).and(image.lanes(axis)).par_for_each(|mut out, line| {
        let at = |place: usize| line[place.saturating_sub(reach).min(line.len() - 1)];
        let mut window: Vec<_> = (0..=2 * reach).map(at).collect();
        window.sort_by(f32::total_cmp);
        for (place, out) in out.iter_mut().enumerate() {
            *out = window[reach];
            let old = at(place);
            let new = at(place + 2 * reach + 1);
            window.remove(window.partition_point(|value| value.total_cmp(&old).is_lt()));
            window.insert(window.partition_point(|value| value.total_cmp(&new).is_lt()), new);
        }
    });
    out
}
