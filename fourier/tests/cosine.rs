//! The cosine transforms against direct sums.

use std::f64::consts::PI;

use lamino_fourier::{Cosine, Isa, Scratch, Shape};
use ndarray::{Array2, Array3, Axis};

/// Multiplies by one matrix along each axis.
fn separable(values: &Array3<f64>, matrices: [Array2<f64>; 3]) -> Array3<f64> {
    matrices.iter().enumerate().fold(values.clone(), |values, (axis, matrix)| {
        let mut dim = values.raw_dim();
        dim[axis] = matrix.nrows();
        let mut out = Array3::zeros(dim);
        for (mut out, lane) in out.lanes_mut(Axis(axis)).into_iter().zip(values.lanes(Axis(axis))) {
            out.assign(&matrix.dot(&lane));
        }
        out
    })
}

#[test]
fn division_matches_the_direct_sums() {
    // Sides 11, 13, 17, 37 and 67 are extended to 12, 14, 18, 40 and 70.
    for (dim, extended) in [([11, 37, 13], [12, 40, 14]), ([8, 2, 67], [8, 2, 70]), ([1, 17, 1], [1, 18, 1])]
    {
        let shape = Shape::new(dim[1], dim[0], dim[2]);
        let input = Array3::from_shape_fn(dim, |(y, z, x)| ((y * y + 3 * z + 7 * x * z + x) as f64).sin());
        let lags = Array3::from_shape_fn(dim, |(y, z, x)| 3.0 * 0.4_f64.powi((y + z + x) as i32));
        let matrices = |entry: fn(f64, f64, f64) -> f64| {
            [0, 1, 2].map(|a| {
                Array2::from_shape_fn((extended[a], dim[a]), |(k, j)| {
                    entry(k as f64, j as f64, extended[a] as f64)
                })
            })
        };
        let dct = || {
            matrices(|k, j, n| (if k == 0.0 { 1.0 } else { 2.0 } / n).sqrt() * (PI * k * (j + 0.5) / n).cos())
        };
        let spectrum = separable(&lags, matrices(|k, j, n| (PI * k * j / n).cos()));
        let mut quotient = separable(&input, dct());
        for ((y, z, x), value) in quotient.indexed_iter_mut() {
            let laplacian: f64 = [y, z, x]
                .iter()
                .zip(extended)
                .map(|(&k, n)| 2.0 - 2.0 * (PI * k as f64 / n as f64).cos())
                .sum();
            *value /= spectrum[[y, z, x]].max(1.5) + 0.25 * laplacian;
        }
        let wanted = separable(&quotient, dct().map(Array2::reversed_axes));

        for isa in Isa::available() {
            let scratch = &mut Scratch::new(isa);
            let cosine = Cosine::new(shape);
            let of_lags = Cosine::of_lags(shape);
            let mut coefficients = Array3::from_elem(cosine.dim(), f32::NAN);
            of_lags.forward(lags.mapv(|v| v as f32).view(), coefficients.view_mut(), scratch);
            let spectrum = of_lags.spectrum(0, coefficients.view(), 1.5, scratch);
            cosine.forward(input.mapv(|v| v as f32).view(), coefficients.view_mut(), scratch);
            let product = cosine.divide(&spectrum, 0.25, coefficients.view_mut(), scratch);
            let mut found = Array3::from_elem(dim, f32::NAN);
            cosine.inverse(coefficients.view(), found.view_mut(), scratch);

            let found = found.mapv(f64::from);
            // The spectrum is kept to eight bits.
            assert!(
                (&found - &wanted).pow2().sum().sqrt() < wanted.pow2().sum().sqrt() / 128.0,
                "{shape} on {isa}"
            );
            assert!((product / (&found * &input).sum() - 1.0).abs() < 1e-5, "{shape} on {isa}");
        }
    }
}
