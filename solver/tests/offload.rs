//! The store seam: whatever leaves memory, and however the slabs are cut, not a bit of the result changes.

mod common;

use std::sync::Arc;

use common::{distance, options, scan_of, solve, turn, worker};
use lamino_compute_worker::Pipeline;
use lamino_fourier::{Geometry, Shape};
use lamino_solver::{Filter, Method, Offload, Plan, Policy};

#[test]
fn every_budget_and_policy_gives_the_same_bits() {
    let variants = [
        options(|o| (o.iterations, o.pad) = (Some(4), false)),
        options(|o| (o.iterations, o.preconditioner) = (Some(4), false)),
        options(|o| (o.iterations, o.pipeline) = (Some(3), Pipeline::Cancelled)),
        options(|o| (o.iterations, o.pipeline) = (Some(3), Pipeline::Plain)),
    ];
    let scratch = tempfile::tempdir().unwrap();
    // The second volume is thin, so its kernels are mixed from the detector's.
    for shape in [Shape::new(30, 43, 37), Shape::new(9, 61, 40)] {
        let geometry = Geometry::new(shape, 30, 41, &turn(50, 360.0), 20.0, 20.5).unwrap();
        let scan = scan_of(&[([0.0, 4.0, -3.0], 2.0, 1.0), ([1.0, -7.0, 2.0], 1.5, 2.0)], &geometry);
        for options in &variants {
            let wanted = solve(&worker(), &geometry, options, &scan);
            let needs = Plan::new(&geometry, options, &mut scan.view()).unwrap().needs(&worker());
            assert!(
                needs.within(needs.least() - 1.0).is_none()
                    && needs.within(needs.whole() + 1.0).unwrap().paging.is_none()
            );
            for (share, policy) in
                [(0.0, Policy::Planned), (0.6, Policy::Planned), (0.5, Policy::Greedy), (0.3, Policy::Lru)]
            {
                let limit = needs.least() + share * (needs.whole() - needs.least());
                let budget = needs.within(limit).unwrap();
                let store = Arc::new(Offload::new(budget.paging.unwrap(), scratch.path(), policy).unwrap());
                let (before, what) =
                    (store.traffic().bytes, format!("{shape}, {policy:?} at {share}, {options:?}"));
                let worker = worker().with_store(store.clone()).with_scan_passes(budget.scan_passes);
                assert!(solve(&worker, &geometry, options, &scan) == wanted, "{what}");
                assert!(
                    budget.bytes <= limit + 1.0 && (0..2).all(|way| store.traffic().bytes[way] > before[way]),
                    "{what}"
                );
                assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
            }
        }
    }
}

#[test]
fn a_scan_read_in_several_passes_gives_the_same_bits() {
    let geometry = Geometry::new(Shape::new(9, 21, 23), 12, 25, &turn(37, 360.0), -25.0, 12.0).unwrap();
    let scan = scan_of(&[([0.0, 1.0, -3.0], 1.5, 1.0)], &geometry);
    for options in [options(|o| o.method = Method::Fbp(Filter::Ramp)), options(|o| o.iterations = Some(2))] {
        let wanted = solve(&worker(), &geometry, &options, &scan).0;
        for passes in [2, 5, 40] {
            assert_eq!(
                distance(&solve(&worker().with_scan_passes(passes), &geometry, &options, &scan).0, &wanted),
                0.0
            );
        }
    }
}
