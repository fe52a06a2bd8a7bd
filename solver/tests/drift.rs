//! The memo seam: whatever a memo returns, the refreshes see it and the run ends at the right volume.

mod common;

use std::sync::{Arc, Mutex};

use common::{distance, scan_of, solve, turn, worker};
use lamino_compute_worker::{Chunk, ChunkOrigin, Compute, Counts, Grain, Memo, Result, Review};
use lamino_fourier::{Geometry, Shape};
use lamino_solver::Options;

/// Scales every result, until it has been told twice of harm.
struct ScalingMemo {
    factor: f32,
    reviews: Mutex<Vec<Review>>,
}

impl Memo for ScalingMemo {
    fn grain(&self) -> Grain {
        Grain::Planes
    }

    fn serve(&self, _: ChunkOrigin, mut chunks: Vec<Chunk>, compute: &mut Compute) -> Result<Counts> {
        compute(&mut chunks)?;
        if self.reviews.lock().unwrap().len() >= 2 {
            return Ok(Counts::default());
        }
        chunks.iter_mut().for_each(|chunk| chunk.output *= self.factor);
        Ok(Counts { cache_hits: 1, ..Counts::default() })
    }

    fn review(&self, review: Review) {
        self.reviews.lock().unwrap().push(review);
    }

    fn recall(&self, _: ChunkOrigin, _: usize, _: &mut [f32]) -> bool {
        false
    }

    fn remember(&self, _: ChunkOrigin, _: usize, _: &[f32]) {}
}

#[test]
fn wrong_results_are_measured_and_outlived() {
    let geometry = Geometry::new(Shape::new(4, 24, 24), 4, 24, &turn(40, 180.0), 0.0, 12.0).unwrap();
    let scan = scan_of(&[([0.0, 3.0, -2.0], 2.0, 1.0)], &geometry);
    for preconditioner in [true, false] {
        let options =
            Options { alpha: Some(0.5), iterations: Some(150), preconditioner, ..Options::default() };
        let wanted = solve(&worker(), &geometry, &options, &scan).0;
        for factor in [1.0, 0.5, 1e-6, 1e6, -1.0, f32::NAN] {
            let memo = Arc::new(ScalingMemo { factor, reviews: Mutex::default() });
            let found = solve(&worker().with_memo(memo.clone()), &geometry, &options, &scan).0;
            let drift = memo.reviews.lock().unwrap()[0].drift;
            let what = format!("{factor} with {preconditioner}");
            // Both runs have converged to about this.
            assert!(distance(&found, &wanted) < 1e-3, "{what}: {}", distance(&found, &wanted));
            // A product that is negative or NaN is computed again at once, and leaves only rounding.
            assert_eq!(drift > 1e-2, factor > 0.0 && factor != 1.0, "{what}: {drift}");
        }
    }
}

#[test]
fn a_run_that_is_ruined_at_its_end_fails() {
    let geometry = Geometry::new(Shape::new(4, 24, 24), 4, 24, &turn(40, 180.0), 0.0, 12.0).unwrap();
    let scan = scan_of(&[([0.0, 3.0, -2.0], 2.0, 1.0)], &geometry);
    let worker = worker().with_memo(Arc::new(ScalingMemo { factor: 1e-6, reviews: Mutex::default() }));
    let plan =
        common::plan(&worker, &geometry, &Options { iterations: Some(1), ..Options::default() }, &scan);
    let failure = plan.run(&worker, &mut scan.view(), &mut |_| {}).err().unwrap();
    assert!(failure.to_string().contains("ruined"), "{failure}");
}
