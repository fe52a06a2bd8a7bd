//! Turning views back when the detector is not level.

use ndarray::Array2;

/// A counterclockwise rotation, as the image is shown with row 0 on top.
#[derive(Clone, Copy)]
pub(super) struct Roll {
    pub(super) radians: f64,
    /// The row and column that stay put.
    pub(super) centre: [f64; 2],
}

impl Roll {
    /// Where a point of the rotated view comes from.
    pub(super) fn source(self, [row, column]: [f64; 2]) -> [f64; 2] {
        let (sin, cos) = self.radians.sin_cos();
        let down = row - self.centre[0];
        let across = column - self.centre[1];
        [self.centre[0] + cos * down + sin * across, self.centre[1] - sin * down + cos * across]
    }

    pub(super) fn inverse(self) -> Self {
        Self { radians: -self.radians, ..self }
    }

    pub(super) fn apply(self, view: &Array2<f32>) -> Array2<f32> {
        Array2::from_shape_fn(view.dim(), |(row, column)| {
            sample(view, self.source([row as f64, column as f64]))
        })
    }
}

/// Catmull and Rom's cubic interpolation. The edges continue outward.
pub(super) fn sample(image: &Array2<f32>, place: [f64; 2]) -> f32 {
    let [down, across] = [0, 1].map(|axis| {
        let first = place[axis].floor() as isize - 1;
        let t = (place[axis] - place[axis].floor()) as f32;
        let weights = [
            t * (t * (2.0 - t) - 1.0),
            t * t * (3.0 * t - 5.0) + 2.0,
            t * (t * (4.0 - 3.0 * t) + 1.0),
            t * t * (t - 1.0),
        ];
        [0, 1, 2, 3].map(|tap| {
            ((first + tap as isize).clamp(0, image.shape()[axis] as isize - 1) as usize, 0.5 * weights[tap])
        })
    });
    down.iter()
        .map(|&(row, weight)| {
            weight * across.iter().map(|&(column, weight)| weight * image[[row, column]]).sum::<f32>()
        })
        .sum()
}
