//! ADMM against another algorithm for the same objective.

mod common;

use common::{distance, scan_of, solve, turn, worker};
use lamino_compute_worker::{Cpu, Pipeline, Projector, Worker};
use lamino_fourier::{Geometry, Isa, Shape};
use lamino_solver::Options;
use ndarray::{Array1, Array2, Array3};

const ALPHA: f64 = 0.05;

/// Odd detector sides, so that `L u` is real and `project` gives all of it.
fn problem() -> (Geometry, Array3<f32>) {
    let geometry = Geometry::new(Shape::new(5, 6, 7), 7, 9, &turn(9, 360.0), 25.0, 4.3).unwrap();
    let noise = Array3::from_shape_fn(geometry.views_dim(), |(a, b, c)| {
        0.1 * ((a * 91 + b * b * 17 + c * c * c) as f32).sin()
    });
    let scan = scan_of(&[([0.0, 1.0, -1.0], 1.0, 1.0)], &geometry) + noise;
    (geometry, scan)
}

/// `L` and `∇` as dense matrices on volumes flattened from (z, y, x).
fn matrices(geometry: &Geometry) -> (Array2<f64>, Array2<f64>) {
    let worker = worker();
    let Shape { z: nz, y: ny, x: nx } = geometry.shape();
    let projector = Projector::new(&worker, geometry);
    let voxels = nz * ny * nx;
    let mut project = Array2::zeros((geometry.views_dim().iter().product(), voxels));
    let mut gradient = Array2::zeros((3 * voxels, voxels));
    for (index, (z, y, x)) in ndarray::indices((nz, ny, nx)).into_iter().enumerate() {
        let mut point = Array3::zeros(geometry.volume_dim());
        point[[y, z, x]] = 1.0;
        let views = projector.project(point.view()).unwrap();
        project
            .column_mut(index)
            .assign(&views.values().iter().map(|&v| f64::from(v)).collect::<Array1<_>>());
        for (axis, (inside, stride)) in
            [(z + 1 < nz, ny * nx), (y + 1 < ny, nx), (x + 1 < nx, 1)].into_iter().enumerate()
        {
            if inside {
                gradient[[3 * index + axis, index]] = -1.0;
                gradient[[3 * index + axis, index + stride]] = 1.0;
            }
        }
    }
    (project, gradient)
}

/// The primal-dual iteration of Condat and Vũ, in double precision.
fn primal_dual(project: &Array2<f64>, gradient: &Array2<f64>, data: &Array1<f64>) -> Array1<f64> {
    let normal = project.t().dot(project);
    let back = project.t().dot(data);
    let divergence = gradient.t().to_owned();
    let bound = normal.rows().into_iter().map(|row| row.abs().sum()).fold(0.0, f64::max);
    let step = 1.0 / bound;
    let dual_step = bound / 24.0;
    let mut u = Array1::zeros(back.len());
    let mut dual = Array1::<f64>::zeros(gradient.nrows());
    for _ in 0..15_000 {
        let next = &u - step * (normal.dot(&u) - &back + divergence.dot(&dual));
        dual += &(dual_step * gradient.dot(&(2.0 * &next - &u)));
        for mut vector in dual.exact_chunks_mut(3) {
            vector /= (vector.dot(&vector).sqrt() / ALPHA).max(1.0);
        }
        u = next;
    }
    u
}

#[test]
fn every_variant_finds_the_minimiser_and_reports_its_objective() {
    let (geometry, scan) = problem();
    let (project, gradient) = matrices(&geometry);
    let flat = |values: &Array3<f32>| values.iter().map(|&v| f64::from(v)).collect::<Array1<_>>();
    let objective = |u: &Array1<f64>| {
        let variation: f64 = gradient.dot(u).exact_chunks(3).into_iter().map(|v| v.dot(&v).sqrt()).sum();
        0.5 * (project.dot(u) - flat(&scan)).pow2().sum() + ALPHA * variation
    };
    let best = primal_dual(&project, &gradient, &flat(&scan));
    let wanted = best.mapv(|v| v as f32).into_shape_with_order((5, 6, 7)).unwrap();

    for isa in Isa::available() {
        for pipeline in [Pipeline::Plain, Pipeline::Cancelled, Pipeline::Convolution] {
            for preconditioner in [true, false] {
                let options = Options {
                    alpha: Some(ALPHA),
                    pad: false,
                    iterations: Some(400),
                    pipeline,
                    preconditioner,
                    ..Options::default()
                };
                let (found, reported) = solve(&Worker::new(Cpu::new(isa)), &geometry, &options, &scan);
                let what = format!("{isa}, {pipeline:?}, preconditioner {preconditioner}");
                // Both methods converge sublinearly, and these counts bring them within 1e-3.
                assert!(distance(&found, &wanted) < 2e-3, "{what}: {}", distance(&found, &wanted));
                // The operator's 1e-5 is multiplied by |d|² over the objective, about 50.
                assert!((reported[399] / objective(&flat(&found)) - 1.0).abs() < 1e-3, "{what}");
            }
        }
    }
}

#[test]
fn the_thread_count_changes_no_bit() {
    let geometry = Geometry::new(Shape::new(20, 45, 40), 24, 40, &turn(30, 360.0), 20.0, 20.0).unwrap();
    let scan = scan_of(&[([1.0, 4.0, -5.0], 2.0, 1.0)], &geometry);
    let with = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            solve(&worker(), &geometry, &Options { iterations: Some(5), ..Options::default() }, &scan)
        })
    };
    assert_eq!(with(1), with(3));
}

#[test]
fn the_unit_of_the_data_only_scales_the_volume() {
    let (geometry, scan) = problem();
    let run = |scale: f32| solve(&worker(), &geometry, &Options::default(), &(&scan * scale)).0 / scale;
    for scale in [1e-6, 1e6] {
        assert!(distance(&run(scale), &run(1.0)) < 1e-4, "{scale}");
    }
}

#[test]
fn an_empty_scan_or_no_regularisation_stays_finite() {
    let (geometry, scan) = problem();
    for preconditioner in [true, false] {
        let run = |alpha, scan: &_| {
            solve(&worker(), &geometry, &Options { alpha, preconditioner, ..Options::default() }, scan)
        };
        assert!(run(None, &(&scan * 0.0)).0.iter().all(|&value| value == 0.0));
        for alpha in [0.0, 1e9] {
            let (volume, objective) = run(Some(alpha), &scan);
            assert!(volume.iter().all(|value| value.is_finite()) && objective.last() <= objective.first());
        }
    }
}
