//! The store seam: whatever leaves memory, and however the slabs are cut, not a bit of the result changes.

mod common;

use std::sync::Arc;

use common::{distance, scan_of, solve, turn, worker};
use lamino_compute_worker::Pipeline;
use lamino_fourier::{Geometry, Shape};
use lamino_solver::{Filter, Method, Offload, Options, Plan, Policy};

#[test]
fn every_budget_and_policy_gives_the_same_bits() {
    let variants = [
        Options { iterations: Some(4), pad: false, ..Options::default() },
        Options { iterations: Some(4), preconditioner: false, ..Options::default() },
        Options { iterations: Some(3), pipeline: Pipeline::Cancelled, ..Options::default() },
        Options { iterations: Some(3), pipeline: Pipeline::Plain, ..Options::default() },
        // More steps than a profile keeps.
        Options { iterations: Some(2), inner: Some(10), pad: false, ..Options::default() },
    ];
    let scratch = tempfile::tempdir().unwrap();
    // The second volume is thin, so its kernels are mixed from the detector's.
    for shape in [Shape::new(30, 43, 37), Shape::new(9, 61, 40)] {
        let geometry = Geometry::new(shape, 30, 41, &turn(50, 360.0), 20.0, 20.5).unwrap();
        let scan = scan_of(&[([0.0, 4.0, -3.0], 2.0, 1.0), ([1.0, -7.0, 2.0], 1.5, 2.0)], &geometry);
        for options in &variants {
            let wanted = solve(&worker(), &geometry, options, &scan);
            let needs = common::plan(&worker(), &geometry, options, &scan).needs(&worker(), None);
            assert!(
                needs.plan_for_limit(needs.least() - 1.0).is_none()
                    && needs.plan_for_limit(needs.whole() + 1.0).unwrap().paging.is_none()
            );
            for (share, policy) in
                [(0.0, Policy::Planned), (0.6, Policy::Planned), (0.5, Policy::Greedy), (0.3, Policy::Lru)]
            {
                let limit = needs.least() + share * (needs.whole() - needs.least());
                let memory_plan = needs.plan_for_limit(limit).unwrap();
                let store =
                    Arc::new(Offload::new(memory_plan.paging.unwrap(), scratch.path(), policy).unwrap());
                let before = store.traffic().bytes;
                let what = format!("{shape}, {policy:?} at {share}, {options:?}");
                let worker = worker().with_store(store.clone()).with_scan_passes(memory_plan.scan_passes);
                assert!(solve(&worker, &geometry, options, &scan) == wanted, "{what}");
                assert!(
                    memory_plan.bytes <= limit + 1.0
                        && (0..2).all(|way| store.traffic().bytes[way] > before[way]),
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
    for options in [
        Options { method: Method::Fbp(Filter::Ramp), ..Options::default() },
        Options { iterations: Some(2), ..Options::default() },
    ] {
        let wanted = solve(&worker(), &geometry, &options, &scan).0;
        for passes in [2, 5, 40] {
            assert_eq!(
                distance(&solve(&worker().with_scan_passes(passes), &geometry, &options, &scan).0, &wanted),
                0.0
            );
        }
    }
}

#[test]
fn a_forecast_ends_for_any_count_of_cg_steps() {
    let geometry = Geometry::new(Shape::new(30, 43, 37), 30, 41, &turn(20, 360.0), 20.0, 20.5).unwrap();
    let options = Options { inner: Some(usize::MAX), ..Options::default() };
    let [needs, _] = Plan::needs_unseen(&worker(), &geometry, &options, None).unwrap();
    let scratch = tempfile::tempdir().unwrap();
    let plan = needs.plan_for_limit(needs.least()).unwrap();
    let forecast = needs.forecast(worker(), &plan, scratch.path(), Policy::Planned).unwrap();
    // No step takes under a nanosecond.
    assert!(forecast.seconds > 1e-9 * usize::MAX as f64 && forecast.choice.is_some(), "{forecast:?}");
}
