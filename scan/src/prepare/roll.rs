//! Turning views back when the detector is not level.

use ndarray::Array2;

/// A counterclockwise rotation, as the image is shown with row 0 on top.
#[derive(Clone, Copy)]
pub(crate) struct Roll {
    pub(crate) radians: f64,
    /// The row and column that stay put.
    pub(crate) centre: [f64; 2],
}

impl Roll {
    /// Where a point of the rotated view comes from.
    pub(super) fn source(self, place: [f64; 2]) -> [f64; 2] {
        self.sources()(place)
    }

    /// The same for many points.
    pub(crate) fn sources(self) -> impl Fn([f64; 2]) -> [f64; 2] {
        let (sin, cos) = self.radians.sin_cos();
        move |[row, column]| {
            let down = row - self.centre[0];
            let across = column - self.centre[1];
            [self.centre[0] + cos * down + sin * across, self.centre[1] - sin * down + cos * across]
        }
    }

    pub(super) fn inverse(self) -> Self {
        Self { radians: -self.radians, ..self }
    }

    pub(super) fn apply(self, view: &Array2<f32>) -> Array2<f32> {
        let source = self.sources();
        Array2::from_shape_fn(view.dim(), |(row, column)| sample(view, source([row as f64, column as f64])))
    }
}

/// Catmull and Rom's cubic interpolation. The edges continue outward.
pub(crate) fn sample(image: &Array2<f32>, place: [f64; 2]) -> f32 {
    let (rows, down) = taps(place[0], image.nrows());
    let (columns, across) = taps(place[1], image.ncols());
    let mut sum = -0.0;
    for (row, weight) in rows.into_iter().zip(down) {
        let tap = |at: usize| across[at] * image[[row, columns[at]]];
        sum += weight * (tap(0) + tap(1) + tap(2) + tap(3));
    }
    sum
}

/// The four pixels around a place on a line of `len`, and their weights.
#[inline(always)]
fn taps(place: f64, len: usize) -> ([usize; 4], [f32; 4]) {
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
