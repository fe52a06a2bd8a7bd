//! A program that was written against release 0.1.0 goes on from a checkpoint of that release.

use std::fs;
use std::path::Path;

use lamino_compute_worker::{Cpu, Worker};
use lamino_fourier::{Geometry, Isa, Shape};
use lamino_scan::{LineIntegrals, Preparation, Reading, Scan};
use lamino_solver::{Existing, Options, Plan, Request};
use ndarray::Array3;

const TILT: f64 = 20.0;

#[test]
fn the_solver_resumes_format_1_with_default_options() {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/formats/checkpoint-1");
    let folder = tempfile::tempdir().unwrap();
    for entry in fs::read_dir(&stored).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), folder.path().join(entry.file_name())).unwrap();
    }
    let mut preparation = Preparation::default();
    preparation.minus_log = false;
    let scan = Scan::open(&stored.join("scan.h5"), &Reading::default()).unwrap();
    let mut scan = LineIntegrals::new(scan, &preparation).unwrap();
    let [count, rows, columns] = scan.selection().dim();
    let mut views = Array3::zeros((count, rows, columns));
    scan.read(0..count, views.view_mut()).unwrap();
    let shape = Shape::seen_by(rows, columns, TILT);
    let angles = scan.selection().angles();
    let geometry = Geometry::new(shape, rows, columns, angles, TILT, (columns / 2) as f64).unwrap();

    let mut options = Options::default();
    options.pad = false;
    options.alpha = Some(0.1);
    options.iterations = Some(300);
    let worker = Worker::new(Cpu::new(Isa::best()));
    let plan = Plan::new(&geometry, &options, &mut views.view()).unwrap();
    let mut checkpoints =
        plan.checkpoints(&worker, folder.path(), Existing::Resume, None, Request::default()).unwrap();
    let resumed = plan.run_with(&worker, &mut views.view(), Some(&mut checkpoints), &mut |_| {}).unwrap();
    let afresh = plan.run(&worker, &mut views.view(), &mut |_| {}).unwrap();

    assert_eq!(resumed.history.resumed, 3);
    let [resumed, afresh] =
        [resumed, afresh].map(|outcome| outcome.volume.block([0..shape.z, 0..shape.y, 0..shape.x]));
    // Both have reached the one minimum.
    assert!((&resumed - &afresh).pow2().sum() < 1e-6 * afresh.pow2().sum());
}
