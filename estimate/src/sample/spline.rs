//! A smooth surface through measured heights, which is only as supple as they bear out.

use lamino_findings::Surface;
use ndarray::Array2;
use rayon::prelude::*;

use crate::least_squares::solve_definite;
use crate::statistics::add;

/// Along each side.
pub(super) const KNOTS: usize = 9;

/// A narrower square has too few features to show more than a plane.
const NARROWEST_BENT: f64 = 40.0;

/// The cost of a surface's height, slope, curvature and change of curvature.
pub(super) type Stiffness = [f64; 4];

const RIGID: f64 = 1e5;
pub(super) const ZERO: Stiffness = [RIGID, 0.0, 0.0, 0.0];
pub(super) const LEVEL: Stiffness = [0.0, RIGID, 0.0, 0.0];

/// From a plane, through a quadratic, to one that follows every few knots.
const SUPPLE: [Stiffness; 6] = [
    [0.0, 0.0, RIGID, 0.0],
    [0.0, 0.0, 0.1, RIGID],
    [0.0, 0.0, 0.6, 30.0],
    [0.0, 0.0, 0.06, 3.0],
    [0.0, 0.0, 0.006, 0.3],
    [0.0, 0.0, 0.0006, 0.03],
];

pub(super) struct Height {
    /// Y and X.
    pub(super) place: [f64; 2],
    pub(super) value: f64,
    pub(super) weight: f64,
    /// The heights of one fold are left out together.
    pub(super) fold: usize,
}

/// One height as an equation for the knots.
struct Equation {
    terms: Vec<(usize, f64)>,
    value: f64,
    weight: f64,
    fold: usize,
}

/// Over a square of this width. It is the `stiffest`, unless a suppler one predicts each fold of the heights from
/// the others with less than the share `clearly` of its error.
pub(super) fn fit(width: f64, heights: &[Height], stiffest: Stiffness, clearly: f64) -> Surface {
    let mut surface = Surface::from_fn(width, KNOTS, |_| 0.0);
    let mean_weight = heights.iter().map(|height| height.weight).sum::<f64>() / heights.len() as f64;
    let equations: Vec<_> = heights
        .iter()
        .map(|height| Equation::new(&surface, height, mean_weight.max(f64::MIN_POSITIVE)))
        .collect();
    let folds = heights.iter().map(|height| height.fold + 1).max().unwrap_or(0);
    let error_of = |stiffness: &Stiffness| {
        let penalty = penalty(stiffness);
        let of_fold = |fold: usize| {
            let knots = solve(equations.iter().filter(|equation| equation.fold != fold), penalty.clone());
            equations
                .iter()
                .filter(|equation| equation.fold == fold)
                .map(|equation| equation.error(&knots))
                .sum::<f64>()
        };
        (0..folds).map(of_fold).sum::<f64>()
    };
    let stiffnesses = [&[stiffest][..], if width < NARROWEST_BENT { &SUPPLE[..1] } else { &SUPPLE }].concat();
    let errors: Vec<_> = stiffnesses.par_iter().map(error_of).collect();
    let best =
        (0..errors.len()).fold(0, |best, at| if errors[at] < clearly * errors[best] { at } else { best });
    if stiffnesses[best] == ZERO {
        return surface;
    }
    let mut knots = solve(equations.iter(), penalty(&stiffnesses[best]));
    if stiffnesses[best] == LEVEL {
        let middle = knots[KNOTS * KNOTS / 2];
        knots.fill(middle);
    }
    surface.knots = knots.chunks(KNOTS).map(Into::into).collect();
    surface
}

impl Equation {
    fn new(surface: &Surface, height: &Height, mean_weight: f64) -> Self {
        let [(first_row, of_rows), (first_column, of_columns)] =
            height.place.map(|place| surface.weights(place));
        let mut terms = Vec::new();
        for (row, down) in (first_row..).zip(of_rows) {
            terms.extend(
                (first_column..)
                    .zip(of_columns)
                    .map(|(column, across)| (row * KNOTS + column, down * across)),
            );
        }
        Self { terms, value: height.value, weight: height.weight / mean_weight, fold: height.fold }
    }

    fn error(&self, knots: &[f64]) -> f64 {
        let predicted: f64 = self.terms.iter().map(|&(knot, share)| share * knots[knot]).sum();
        self.weight * (predicted - self.value).abs()
    }
}

fn solve<'a>(equations: impl Iterator<Item = &'a Equation>, mut matrix: Array2<f64>) -> Vec<f64> {
    let mut right = vec![0.0; KNOTS * KNOTS];
    for Equation { terms, value, weight, .. } in equations {
        add_square(&mut matrix, *weight, terms);
        for &(knot, share) in terms {
            right[knot] += weight * share * value;
        }
    }
    solve_definite(matrix, &right)
}

fn add_square(matrix: &mut Array2<f64>, weight: f64, terms: &[(usize, f64)]) {
    for &(row, first) in terms {
        for &(column, second) in terms {
            matrix[[row, column]] += weight * first * second;
        }
    }
}

/// The sum of the squares of all differences of each order. Mixed ones count as often as makes it the same in every direction.
fn penalty(stiffness: &Stiffness) -> Array2<f64> {
    /// Holds the knots that no height reaches.
    const SLIGHT: f64 = 1e-7;
    let mut matrix = Array2::eye(KNOTS * KNOTS) * SLIGHT;
    for (order, &cost) in stiffness.iter().enumerate().filter(|(_, cost)| **cost > 0.0) {
        for (along_y, times) in differences(order).into_iter().enumerate() {
            let [of_rows, of_columns] = [along_y, order - along_y].map(differences);
            for (row, column) in ndarray::indices((KNOTS + 1 - of_rows.len(), KNOTS + 1 - of_columns.len())) {
                let mut terms = Vec::new();
                for (row, down) in (row..).zip(&of_rows) {
                    terms.extend(
                        (column..)
                            .zip(&of_columns)
                            .map(|(column, across)| (row * KNOTS + column, down * across)),
                    );
                }
                add_square(&mut matrix, cost * times.abs(), &terms);
            }
        }
    }
    matrix
}

/// The weights of a difference of this order.
fn differences(order: usize) -> Vec<f64> {
    (0..order).fold(vec![1.0], |lower, _| {
        let mut higher = [&[0.0], &lower[..]].concat();
        add(&mut higher, -1.0, &lower);
        higher
    })
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    /// The surface through heights with errors of up to 1, and the root mean square of its own within the view.
    fn fitted(truth: impl Fn([f64; 2]) -> f64) -> (Surface, f64) {
        let mut rng = SmallRng::seed_from_u64(3);
        let places: Vec<_> = ndarray::indices((16, 16))
            .into_iter()
            .map(|(y, x)| [y, x].map(|at| 6.0 * at as f64 - 45.0))
            .filter(|[y, x]| y.hypot(*x) < 45.0)
            .collect();
        let measure = |&place: &[f64; 2]| Height {
            place,
            value: truth(place) + rng.random_range(-1.0..1.0),
            weight: 1.0,
            fold: rng.random_range(0..4),
        };
        let heights: Vec<_> = places.iter().map(measure).collect();
        let surface = fit(96.0, &heights, LEVEL, 0.95);
        let squares: f64 = places.iter().map(|&place| (surface.at(place) - truth(place)).powi(2)).sum();
        (surface, (squares / places.len() as f64).sqrt())
    }

    #[test]
    fn a_level_plate_stays_level_and_a_wavy_one_is_followed() {
        let (level, error) = fitted(|_| 3.0);
        assert!(error < 0.15 && level.knots.concat().iter().all(|&knot| knot == level.knots[0][0]));
        let (_, error) = fitted(|[y, x]| 0.1 * y + 6.0 * (0.07 * x + 0.03 * y).sin());
        // That of the heights is 0.58, and about a third of their number of knots is in play.
        assert!(error < 0.58 / 3_f64.sqrt(), "{error}");
    }
}
