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
            let product = cosine.divide(&spectrum, [0.25, 0.0], coefficients.view_mut(), scratch);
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

/// The orthonormal DCT-II, or the DST-II from its highest frequency down.
fn basis(len: usize, has_sines: bool) -> Array2<f64> {
    Array2::from_shape_fn((len, len), |(k, j)| {
        let norm = (if k == 0 { 1.0 } else { 2.0 } / len as f64).sqrt();
        let phase = PI * (j as f64 + 0.5) / len as f64;
        norm * if has_sines { (phase * (len - k) as f64).sin() } else { (phase * k as f64).cos() }
    })
}

#[test]
fn sines_divide_by_the_diagonals_of_the_operator_and_of_the_laplacian() {
    const FIRST_SINE: usize = 3;
    const RHO: f64 = 0.25;
    const DAMPING: f64 = 0.125;
    let dim = [12, 20, 18];
    let shape = Shape::new(dim[1], dim[0], dim[2]);
    let response = |lag: usize| 0.6_f64.powi(lag as i32);
    let diagonal = |len: usize, has_sines: bool, entry: &dyn Fn(usize, usize) -> f64| {
        let basis = basis(len, has_sines);
        basis.dot(&Array2::from_shape_fn((len, len), |(i, j)| entry(i, j))).dot(&basis.t()).diag().to_owned()
    };
    let of_operator = |len, has_sines| diagonal(len, has_sines, &|i, j| response(i.abs_diff(j)));
    let of_laplacian = |len: usize, has_sines: bool| {
        diagonal(len, has_sines, &|i, j| match i.abs_diff(j) {
            0 if i == 0 || i == len - 1 => 1.0 + 2.0 * f64::from(has_sines),
            0 => 2.0,
            1 => -1.0,
            _ => 0.0,
        })
    };
    let windowed = |lag: usize, len: usize| {
        if lag == 0 { 1.0 } else { 2.0 * response(lag) * (1.0 - lag as f64 / len as f64) }
    };
    let lags = Array3::from_shape_fn(dim, |(y, z, x)| {
        (windowed(y, dim[0]) * windowed(z, dim[1]) * windowed(x, dim[2])) as f32
    });

    // Only frequencies with sines, since the others keep the spectrum of the windowed lags along y and x.
    let mut quotient = Array3::from_shape_fn(dim, |(y, z, x)| {
        f64::from(z >= FIRST_SINE) * ((y * y + 3 * z + 7 * x * z) as f64).sin()
    });
    let back = || [0, 1, 2].map(|axis| basis(dim[axis], axis != 1).reversed_axes());
    let input = separable(&quotient, back());
    let operator = [0, 1, 2].map(|axis| of_operator(dim[axis], axis != 1));
    let laplacian = [0, 1, 2].map(|axis| of_laplacian(dim[axis], axis != 1));
    for ((y, z, x), value) in quotient.indexed_iter_mut() {
        let eigenvalue = operator[0][y] * operator[1][z] * operator[2][x];
        *value /= eigenvalue + DAMPING + RHO * (laplacian[0][y] + laplacian[1][z] + laplacian[2][x]);
    }
    let wanted = separable(&quotient, back());

    for isa in Isa::available() {
        let scratch = &mut Scratch::new(isa);
        let cosine = Cosine::new(shape).with_sines_from(FIRST_SINE);
        let of_lags = Cosine::of_lags(shape).with_sines_from(FIRST_SINE);
        let mut coefficients = Array3::from_elem(cosine.dim(), f32::NAN);
        of_lags.forward(lags.view(), coefficients.view_mut(), scratch);
        let spectrum = of_lags.spectrum(0, coefficients.view(), 0.0, scratch);
        cosine.forward(input.mapv(|v| v as f32).view(), coefficients.view_mut(), scratch);
        cosine.divide(&spectrum, [RHO as f32, DAMPING as f32], coefficients.view_mut(), scratch);
        let mut found = Array3::from_elem(dim, f32::NAN);
        cosine.inverse(coefficients.view(), found.view_mut(), scratch);
        let error = ((found.mapv(f64::from) - &wanted).pow2().sum() / wanted.pow2().sum()).sqrt();
        // The spectrum is kept to eight bits.
        assert!(error < 1.0 / 128.0, "{isa}: {error}");
    }
}
