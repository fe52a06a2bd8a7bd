//! The operator against direct sums, its own adjoint and the other pipelines, on every device.

use std::f64::consts::TAU;

use lamino_compute_worker::{Cpu, Cuda, Gpu, Normal, Pipeline, Projector, Worker};
use lamino_fourier::{Geometry, Isa, Shape};
use ndarray::{Array3, ArrayView3};
use num_complex::Complex64;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

/// The gridding window gives about 1e-5, and a tenth of the promised 1e-3 leaves room for tiny sizes.
const GRIDDING: f64 = 1e-4;
/// An adjoint uses the same weights, so only single-precision rounding remains.
const ROUNDING: f64 = 1e-5;

fn random(dim: [usize; 3], seed: u64) -> Array3<f32> {
    let mut rng = SmallRng::seed_from_u64(seed);
    Array3::from_shape_simple_fn(dim, || rng.random_range(-1.0..1.0))
}

fn dot(a: ArrayView3<f32>, b: ArrayView3<f32>) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
}

fn assert_close(found: ArrayView3<f32>, wanted: ArrayView3<f32>, tolerance: f64, what: &str) {
    let difference = &found - &wanted;
    let error = (dot(difference.view(), difference.view()) / dot(wanted, wanted)).sqrt();
    assert!(error < tolerance, "{what}: relative error {error:e}");
}

/// `L` as docs/maths.md defines it: one sum over the voxels for every detector frequency.
fn direct(geometry: &Geometry, volume: &Array3<f32>) -> Array3<f32> {
    let centred = |n: usize| (0..n).map(move |i| i as f64 - (n / 2) as f64);
    let shape = geometry.shape();
    let rows = geometry.rows();
    let columns = geometry.columns();
    let tilt = geometry.tilt();
    let wave = |frequency: f64, n: usize| {
        centred(n).map(|at| Complex64::cis(-TAU * frequency * at)).collect::<Vec<_>>()
    };
    let mut views = Array3::<f64>::zeros(geometry.views_dim());
    for (mut view, theta) in views.outer_iter_mut().zip(geometry.angles()) {
        for kv in centred(rows).map(|k| k / rows as f64) {
            for ku in centred(columns).map(|k| k / columns as f64) {
                let fx = ku * theta.cos() - kv * tilt.sin() * theta.sin();
                let fy = ku * theta.sin() + kv * tilt.sin() * theta.cos();
                if fx.abs().max(fy.abs()) > 0.5 + 1e-9 {
                    continue;
                }
                let wz = wave(kv * tilt.cos(), shape.z);
                let wy = wave(fy, shape.y);
                let wx = wave(fx, shape.x);
                let terms = volume
                    .indexed_iter()
                    .map(|((y, z, x), &u)| wz[z] * wy[shape.y - 1 - y] * wx[x] * f64::from(u));
                let sample = terms.sum::<Complex64>() / (rows * columns) as f64;
                for ((row, column), pixel) in view.indexed_iter_mut() {
                    let turns =
                        ku * (column as f64 - geometry.axis()) + kv * (row as f64 - (rows / 2) as f64);
                    *pixel += (sample * Complex64::cis(TAU * turns)).re;
                }
            }
        }
    }
    views.mapv(|value| value as f32)
}

fn conforms(workers: &Workers, geometry: &Geometry) {
    let volume = random(geometry.volume_dim(), 1);
    let scan = random(geometry.views_dim(), 2);
    let wanted = direct(geometry, &volume);
    for (name, worker) in workers {
        let what = |check: &str| format!("{check} on {name} with {geometry:?}");
        let projector = Projector::new(worker, geometry);
        let views = projector.project(volume.view()).unwrap();
        assert_close(views.view(), wanted.view(), GRIDDING, &what("direct sum"));

        let back = projector.back_project(&mut scan.view(), |_, _| {}).unwrap();
        let gap = dot(views.view(), scan.view()) - dot(volume.view(), back.view());
        let size = (dot(views.view(), views.view()) * dot(scan.view(), scan.view())).sqrt();
        assert!(gap.abs() < ROUNDING * size, "{}: {:e}", what("adjoint"), gap / size);

        let apply = |pipeline| {
            let mut normal = Normal::new(worker, geometry, pipeline, &mut scan.view()).unwrap();
            let [held, product, gradient] =
                [(); 3].map(|()| worker.variable("test", geometry.volume_dim()).unwrap());
            held.assign(volume.view()).unwrap();
            product.assign(Array3::from_elem(volume.dim(), f32::NAN).view()).unwrap();
            normal.apply(&held, &product).unwrap();
            let misfit = normal.gradient(&held, &gradient).unwrap();
            let [product, gradient] =
                [product, gradient].map(|variable| variable.to_block().unwrap().view().to_owned());
            let terms = [dot(volume.view(), product.view()), dot(scan.view(), scan.view())];
            let expanded = 0.5 * (terms[0] + terms[1]) - dot(volume.view(), back.view());
            assert!((misfit - expanded).abs() < ROUNDING * (terms[0] + terms[1]), "{}", what("misfit"));
            assert_close(gradient.view(), (&product - &back.view()).view(), ROUNDING, &what("gradient"));
            product
        };
        let plain = apply(Pipeline::Plain);
        assert_close(apply(Pipeline::Cancelled).view(), plain.view(), ROUNDING, &what("cancelled"));
        assert_close(apply(Pipeline::Convolution).view(), plain.view(), GRIDDING, &what("convolution"));
    }
}

fn odd_prime_and_unequal_sizes(workers: &Workers) {
    let angles = [0.0, 311.0, 45.0, 90.0, -17.5, 180.0, 45.0];
    for ([z, y, x], rows, columns, tilt, axis) in [
        ([10, 11, 12], 10, 12, 20.0, 6.0),
        ([13, 17, 19], 11, 17, -35.0, 7.3),
        ([16, 16, 16], 16, 16, 61.0, 8.5),
        ([9, 37, 35], 8, 34, -20.0, 19.25),
        ([3, 20, 67], 14, 23, 30.0, 11.0),
        ([2, 33, 33], 2, 32, 0.0, 14.5),
        ([2, 9, 9], 1, 9, 0.0, 4.0),
        ([2, 8, 8], 2, 8, 25.0, 4.0),
        ([1, 1, 1], 1, 1, 10.0, 0.0),
        ([40, 5, 3], 37, 4, 5.0, 1.5),
    ] {
        conforms(workers, &Geometry::new(Shape::new(z, y, x), rows, columns, &angles, tilt, axis).unwrap());
    }
}

/// Without Nyquist frequencies `L u` is real, so `L*L` can be checked as two separate steps.
fn the_convolution_is_a_projection_then_a_back_projection(workers: &Workers) {
    let angles: Vec<_> = (0..40).map(|view| f64::from(view) * 9.0).collect();
    for shape in [Shape::new(70, 131, 150), Shape::new(12, 150, 131)] {
        let geometry = Geometry::new(shape, 67, 141, &angles, 20.0, 72.5).unwrap();
        let volume = random(geometry.volume_dim(), 3);
        for (name, worker) in workers {
            let projector = Projector::new(worker, &geometry);
            let views = projector.project(volume.view()).unwrap();
            let wanted = projector.back_project(&mut views.view(), |_, _| {}).unwrap();
            let [held, found] = [(); 2].map(|()| worker.variable("test", geometry.volume_dim()).unwrap());
            held.assign(volume.view()).unwrap();
            let mut normal =
                Normal::new(worker, &geometry, Pipeline::Convolution, &mut views.view()).unwrap();
            normal.apply(&held, &found).unwrap();
            assert_close(
                found.to_block().unwrap().view(),
                wanted.view(),
                GRIDDING,
                &format!("{shape} on {name}"),
            );
        }
    }
}

/// A Gaussian's line integrals are a Gaussian about the projection of its centre: no Fourier sum involved.
fn a_gaussian_lands_where_the_geometry_says(workers: &Workers) {
    let sigma = 2.0_f64;
    let cz = 3.0;
    let cy = -4.5;
    let cx = 6.25;
    for tilt in [-30.0, 0.0, 20.0] {
        let geometry =
            Geometry::new(Shape::new(32, 37, 40), 41, 46, &[0.0, 70.0, 215.0], tilt, 21.5).unwrap();
        let bell = |squared: f64| (-squared / (2.0 * sigma * sigma)).exp();
        let volume = Array3::from_shape_fn(geometry.volume_dim(), |(y, z, x)| {
            bell(
                (z as f64 - 16.0 - cz).powi(2)
                    + (18.0 - y as f64 - cy).powi(2)
                    + (x as f64 - 20.0 - cx).powi(2),
            ) as f32
        });
        let wanted = Array3::from_shape_fn(geometry.views_dim(), |(view, row, column)| {
            let (sin, cos) = geometry.angles()[view].sin_cos();
            let tilt = geometry.tilt();
            let across = column as f64 - (21.5 + cx * cos + cy * sin);
            let down = row as f64 - (20.0 + cz * tilt.cos() - tilt.sin() * (cx * sin - cy * cos));
            (TAU.sqrt() * sigma * bell(across * across + down * down)) as f32
        });
        for (name, worker) in workers {
            let found = Projector::new(worker, &geometry).project(volume.view()).unwrap();
            assert_close(found.view(), wanted.view(), GRIDDING, &format!("tilt {tilt} on {name}"));
        }
    }
}

fn any_small_geometry(workers: &Workers) {
    let config = Config {
        cases: 48,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 50,
        ..Config::default()
    };
    let geometries = (
        prop::array::uniform5(1..15_usize),
        prop::collection::vec(-720.0..720.0, 2..6),
        -80.0..80.0,
        0.0..1.0,
    );
    let check = |([z, y, x, rows, columns], angles, tilt, axis): ([usize; 5], Vec<f64>, f64, f64)| {
        conforms(
            workers,
            &Geometry::new(Shape::new(z, y, x), rows, columns, &angles, tilt, axis * (columns - 1) as f64)
                .unwrap(),
        );
        Ok(())
    };
    TestRunner::new(config).run(&geometries, check).unwrap();
}

type Workers = [(String, Worker)];

fn every_instruction_set() -> Vec<(String, Worker)> {
    Isa::available().into_iter().map(|isa| (isa.to_string(), Worker::new(Cpu::new(isa)))).collect()
}

fn all_gpus() -> Vec<(String, Worker)> {
    let gpus = Gpu::open(0..Gpu::count().unwrap()).into_iter().map(Result::unwrap).collect();
    vec![("cuda".into(), Worker::new(Cpu::new(Isa::best())).with_device(Cuda::new(gpus)))]
}

macro_rules! suite {
    ($($check:ident),*) => {
        mod cpu {$(
            #[test]
            fn $check() {
                super::$check(&super::every_instruction_set());
            }
        )*}

        mod cuda {$(
            #[test]
            #[ignore = "needs CUDA: tests/run gives it the stand-ins, and tests/gpu real GPUs"]
            fn $check() {
                super::$check(&super::all_gpus());
            }
        )*}
    };
}

suite!(
    odd_prime_and_unequal_sizes,
    the_convolution_is_a_projection_then_a_back_projection,
    a_gaussian_lands_where_the_geometry_says,
    any_small_geometry
);
