//! Findings that come back from a file are applied, or refused if they are not those of the scan.

use lamino_findings::{Fault, LateFlats, ReferenceFindings, Shifts, ViewFindings};
use lamino_scan::{Arrays, LineIntegrals, Preparation, Reading, Result, Scan};
use ndarray::Array3;

/// Three views that pass half of the beam, and two flats.
fn scan_with_dark(dark: f32) -> LineIntegrals {
    let frames = |count: usize, counts: f32| Array3::from_elem((count, 4, 6), counts);
    let arrays = Arrays::new(frames(3, 60.0), vec![0.0, 60.0, 120.0])
        .with_flats(frames(2, 110.0))
        .with_darks(frames(1, dark));
    let scan = Scan::from_arrays(arrays, &Reading::default()).unwrap();
    let mut scan = LineIntegrals::new(scan, &Preparation::default()).unwrap();
    let hashes = scan.hash_views(0..3, |_| ()).unwrap();
    scan.use_hashes(hashes.into_iter().map(|(hash, ())| hash).collect());
    scan.take_identity();
    scan
}

fn with_flux(flux: &[(usize, f32)]) -> ViewFindings {
    ViewFindings { flux: flux.iter().copied().collect(), corrects_flux: true, ..ViewFindings::default() }
}

#[test]
fn views_are_known_by_their_numbers() {
    let mut scan = scan_with_dark(10.0);
    let left_out = [(0, Fault::Odd)].into();
    scan.use_views(&ViewFindings { left_out, ..with_flux(&[(1, 0.5), (2, 1.0)]) }).unwrap();
    let mut views = Array3::zeros(scan.selection().dim());
    scan.read(0..2, views.view_mut()).unwrap();
    assert!(views[[0, 0, 0]].abs() < 1e-6 && (views[[1, 0, 0]] - 2_f32.ln()).abs() < 1e-6);
}

#[test]
fn findings_that_do_not_fit_are_refused() {
    let refused = |result: Result<()>, words: &str| assert!(result.unwrap_err().to_string().contains(words));
    let mut scan = scan_with_dark(10.0);
    let mut views = |findings| scan.use_views(&findings);
    refused(views(with_flux(&[(3, 1.0)])), "view 3, but the scan has 3");
    refused(views(with_flux(&[(0, 1.0), (2, 1.0)])), "view 1 needs a positive flux");
    refused(views(ViewFindings { floor: Some(2.0), ..Default::default() }), "the floor is 2");
    let left_out = (0..3).map(|view| (view, Fault::Lit)).collect();
    refused(views(ViewFindings { left_out, ..Default::default() }), "every view");

    let mut references = |findings| scan.use_references(&findings);
    refused(references(ReferenceFindings { bad_flats: [2].into(), ..Default::default() }), "flat 2");
    refused(references(ReferenceFindings { bad_darks: [0].into(), ..Default::default() }), "every dark");
    let late_flats = Some(LateFlats { first: usize::MAX, creep: [0.0; 2] });
    refused(references(ReferenceFindings { late_flats, ..Default::default() }), "need a good flat");
    refused(scan.use_shifts(Some(&Shifts(vec![[0.0; 2]; 2]))), "each of the 3 views");
}

#[test]
fn corrections_change_the_fingerprint_but_not_the_hash_of_the_counts() {
    let mut scan = scan_with_dark(10.0);
    let [counts, fingerprint] = [scan.hash_of_counts().unwrap(), scan.fingerprint().unwrap()[1]];
    scan.use_references(&ReferenceFindings { bad_flats: [1].into(), ..Default::default() }).unwrap();
    scan.use_roll(1.0).unwrap();
    assert_ne!(scan.fingerprint().unwrap()[1], fingerprint);
    assert_eq!(scan.hash_of_counts(), Some(counts));
    assert_ne!(scan_with_dark(11.0).hash_of_counts(), Some(counts));
    // Checkpoints store it. Python's xxhash gave this for the same bytes.
    assert_eq!(counts, 0x0191_9e0b_2e5b_1c70_43fa_40e6_40fc_5f98);
}
