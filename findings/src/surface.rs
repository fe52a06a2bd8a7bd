//! A smooth map of heights.

use serde::{Deserialize, Serialize};

/// A cubic B-spline over a square around the axis. Beyond the square it keeps the height of the border.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Surface {
    /// The side of the square, in voxels.
    pub width: f64,
    /// Heights on an even grid that reaches one step beyond the square. Y rises with the row, and X along it.
    pub knots: Vec<Vec<f64>>,
}

impl Surface {
    /// The knots that one height is mixed from, along each side.
    const SPAN: usize = 4;

    pub fn level(height: f64) -> Self {
        Self::from_fn(1.0, Self::SPAN, |_| height)
    }

    /// With so many knots along a side, each at the height for its Y and X. A plane is matched exactly.
    pub fn from_fn(width: f64, count: usize, height: impl Fn([f64; 2]) -> f64) -> Self {
        let place = |knot: usize| ((knot as f64 - 1.0) / (count - 3) as f64 - 0.5) * width;
        let row = |y: usize| (0..count).map(|x| height([place(y), place(x)])).collect();
        Self { width, knots: (0..count).map(row).collect() }
    }

    pub(crate) fn is_sound(&self, furthest: f64) -> bool {
        let count = self.knots.len();
        let is_sound =
            |row: &Vec<f64>| row.len() == count && row.iter().all(|height| height.abs() < furthest);
        self.width > 0.0 && count >= Self::SPAN && self.knots.iter().all(is_sound)
    }

    /// For a Y or an X: the first of the knots that it is mixed from, and their weights.
    pub fn weights(&self, place: f64) -> (usize, [f64; Self::SPAN]) {
        let steps = self.knots.len() - 3;
        let along = (place / self.width + 0.5).clamp(0.0, 1.0) * steps as f64;
        let first = (along as usize).min(steps - 1);
        let after = along - first as f64;
        let outer = |nearness: f64| nearness.powi(3) / 6.0;
        let inner = |distance: f64| 2.0 / 3.0 - distance.powi(2) + distance.powi(3) / 2.0;
        (first, [outer(1.0 - after), inner(after), inner(1.0 - after), outer(after)])
    }

    /// The Z at this Y and X.
    pub fn at(&self, [y, x]: [f64; 2]) -> f64 {
        let (first_row, of_rows) = self.weights(y);
        let (first_column, of_columns) = self.weights(x);
        let mix =
            |row: &[f64]| row[first_column..].iter().zip(of_columns).map(|(knot, by)| knot * by).sum::<f64>();
        self.knots[first_row..].iter().zip(of_rows).map(|(row, by)| mix(row) * by).sum()
    }

    /// Its lowest and its highest Z between these ends of Y and of X.
    pub fn range_over(&self, ends: [[f64; 2]; 2]) -> [f64; 2] {
        const STEPS: usize = 24;
        let places =
            |[from, to]: [f64; 2]| (0..=STEPS).map(move |at| from + (to - from) * at as f64 / STEPS as f64);
        let heights = places(ends[0]).flat_map(|y| places(ends[1]).map(move |x| self.at([y, x])));
        heights.fold([f64::MAX, f64::MIN], |[lowest, highest], z| [lowest.min(z), highest.max(z)])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plane_is_matched_and_ends_at_the_border() {
        let plane = |[y, x]: [f64; 2]| 3.0 + 0.1 * y - 0.2 * x;
        let surface = Surface::from_fn(80.0, 9, plane);
        for place in [[0.0, 0.0], [-40.0, 40.0], [13.7, -22.1]] {
            assert!((surface.at(place) - plane(place)).abs() < 1e-12);
        }
        assert_eq!(surface.at([500.0, 7.0]), surface.at([40.0, 7.0]));
        let [lowest, highest] = surface.range_over([[0.0, 10.0], [-10.0, 10.0]]);
        assert!((lowest - 1.0).abs() < 1e-12 && (highest - 6.0).abs() < 1e-12);
    }
}
