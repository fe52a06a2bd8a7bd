//! The operator against direct sums, its own adjoint and the other pipelines, on every device.

use lamino_compute_worker::conformance::{CHECKS, against_direct_sums};
use lamino_compute_worker::{Cpu, Cuda, Gpu, Worker};
use lamino_fourier::{Geometry, Isa, Shape};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

fn any_small_geometry(worker: &Worker) {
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
        let axis = axis * (columns - 1) as f64;
        against_direct_sums(
            worker,
            &Geometry::new(Shape::new(z, y, x), rows, columns, &angles, tilt, axis)?,
        )?;
        Ok(())
    };
    TestRunner::new(config).run(&geometries, check).unwrap();
}

#[test]
fn every_instruction_set_passes_the_checks() {
    for isa in Isa::available() {
        for (name, check) in CHECKS {
            check(&Worker::new(Cpu::new(isa))).unwrap_or_else(|error| panic!("{name} on {isa}: {error}"));
        }
    }
}

#[test]
fn every_instruction_set_takes_any_small_geometry() {
    for isa in Isa::available() {
        any_small_geometry(&Worker::new(Cpu::new(isa)));
    }
}

#[test]
#[ignore = "needs CUDA: tests/run gives it the stand-ins"]
fn the_gpus_take_any_small_geometry() {
    let gpus = Gpu::open(0..Gpu::count().unwrap()).into_iter().map(Result::unwrap).collect();
    any_small_geometry(&Worker::new(Cpu::new(Isa::best())).with_device(Cuda::new(gpus)));
}
