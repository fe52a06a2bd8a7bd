//! Fitting a few known curves to a list of numbers.
//!
//! The curves often depend on each other, and then the earlier ones must take the weight. faer cannot do that:
//! its QR solvers need full rank, and its pseudoinverse shares the weight out among the dependent curves.

use ndarray::Array2;

use crate::statistics::add;

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The weight of each curve in the sum that is nearest to `values`. A curve that adds nothing to those before it gets 0.
pub(crate) fn weights(curves: &[Vec<f64>], values: &[f64]) -> Vec<f64> {
    const INDEPENDENT: f64 = 1e-8;
    let mut weights = vec![0.0; curves.len()];
    // Orthogonal curves, each with the weights that make it from the given ones.
    let mut basis: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
    for (index, curve) in curves.iter().enumerate() {
        let mut rest = curve.clone();
        let mut recipe = vec![0.0; curves.len()];
        recipe[index] = 1.0;
        for (earlier, earlier_recipe) in &basis {
            let share = dot(&rest, earlier) / dot(earlier, earlier);
            add(&mut rest, -share, earlier);
            add(&mut recipe, -share, earlier_recipe);
        }
        if dot(&rest, &rest) > INDEPENDENT * dot(curve, curve) {
            add(&mut weights, dot(values, &rest) / dot(&rest, &rest), &recipe);
            basis.push((rest, recipe));
        }
    }
    weights
}

/// What is left of `values` without the first curves, as many as there are weights.
pub(crate) fn without(values: &[f64], curves: &[Vec<f64>], weights: &[f64]) -> Vec<f64> {
    let mut rest = values.to_vec();
    for (curve, weight) in curves.iter().zip(weights) {
        add(&mut rest, -weight, curve);
    }
    rest
}

/// Solves normal equations whose matrix is positive definite, by Cholesky's method.
pub(crate) fn solve_definite(matrix: Array2<f64>, right: &[f64]) -> Vec<f64> {
    let count = right.len();
    let (mut factor, _) = matrix.into_raw_vec_and_offset();
    let mut solution = right.to_vec();
    for row in 0..count {
        let (above, own) = factor.split_at_mut(row * count);
        for (column, other) in above.chunks(count).enumerate() {
            own[column] = (own[column] - dot(&own[..column], other)) / other[column];
        }
        own[row] = (own[row] - dot(&own[..row], own)).max(f64::MIN_POSITIVE).sqrt();
        solution[row] = (solution[row] - dot(&own[..row], &solution)) / own[row];
    }
    for (row, own) in factor.chunks(count).enumerate().rev() {
        solution[row] /= own[row];
        let known = solution[row];
        add(&mut solution[..row], -known, own);
    }
    solution
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn definite_equations_are_solved() {
        let matrix = ndarray::array![[4.0, 2.0, -2.0], [2.0, 10.0, 2.0], [-2.0, 2.0, 6.0]];
        let found = solve_definite(matrix, &[-6.0, -12.0, 12.0]);
        assert!(found.iter().zip([1.0, -2.0, 3.0]).all(|(found, wanted)| (found - wanted).abs() < 1e-12));
    }

    #[test]
    fn a_line_is_found_and_a_repeated_curve_is_ignored() {
        let curves = [vec![1.0; 4], vec![0.0, 1.0, 2.0, 3.0], vec![2.0; 4]];
        let found = weights(&curves, &[6.0, 6.0, 8.0, 12.0]);
        assert!(found.iter().zip([5.0, 2.0, 0.0]).all(|(found, wanted)| (found - wanted).abs() < 1e-12));
    }
}
