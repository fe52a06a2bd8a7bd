//! Whole reconstructions of Gaussian blobs, whose scans are exact.

mod common;

use common::{Blobs, distance, scan_of, solve, turn, worker};
use lamino_fourier::{Geometry, Shape};
use lamino_solver::{Filter, Method, Options};
use ndarray::{Array3, Axis, s};

const BLOBS: &Blobs = &[([0.0, 6.0, -5.0], 2.0, 1.0), ([1.0, -4.0, 3.0], 2.5, 0.5)];
const FBP: Method = Method::Fbp(Filter::Ramp);

fn truth(shape: Shape) -> Array3<f32> {
    Array3::from_shape_fn((shape.z, shape.y, shape.x), |(z, y, x)| {
        let at = [(z, shape.z), (shape.y - 1 - y, shape.y), (x, shape.x)]
            .map(|(at, len)| at as f64 - (len / 2) as f64);
        let value = |&(centre, width, peak): &([f64; 3], f64, f64)| {
            peak * (-(0..3).map(|i| (at[i] - centre[i]).powi(2)).sum::<f64>() / (2.0 * width * width)).exp()
        };
        BLOBS.iter().map(value).sum::<f64>() as f32
    })
}

fn run(geometry: &Geometry, method: Method) -> Array3<f32> {
    let options = Options { method, alpha: Some(1e-3), ..Options::default() };
    solve(&worker(), geometry, &options, &scan_of(BLOBS, geometry)).0
}

#[test]
fn tomography_is_exact_for_any_set_of_angles() {
    let uneven: Vec<_> =
        (0..150).map(|view| f64::from(view * 37 % 150) * 2.4 + f64::from(view).sin()).collect();
    let repeated = [turn(80, 180.0), turn(80, 180.0), vec![180.0]].concat();
    for angles in [turn(80, 180.0), turn(120, -270.0), turn(161, 360.0), turn(240, 720.0), uneven, repeated] {
        let geometry = Geometry::new(Shape::new(4, 40, 41), 4, 41, &angles, 0.0, 20.6).unwrap();
        for method in [FBP, Method::Tv] {
            let error = distance(&run(&geometry, method), &truth(geometry.shape()));
            // The blobs are band-limited to 1e-8; uneven angles and TV's bias leave under 1 %.
            assert!(error < 0.01, "{method:?} on {} views: {error}", angles.len());
        }
    }
}

/// The default volume has an even number of slices, so with odd rows one is off the detector.
#[test]
fn a_slice_that_no_row_sees_takes_nothing_from_the_others() {
    for rows in [1, 2, 3, 5] {
        let geometry =
            Geometry::new(Shape::seen_by(rows, 40, 0.0), rows, 40, &turn(80, 180.0), 0.0, 20.0).unwrap();
        let mut wanted = truth(geometry.shape());
        wanted.slice_mut(s![..rows % 2, .., ..]).fill(0.0);
        for method in [FBP, Method::Tv] {
            assert!(distance(&run(&geometry, method), &wanted) < 0.01, "{method:?} on {rows} rows");
        }
    }
}

/// FBP leaves out a cone of half-angle λ, which for a round blob holds 1 - cos λ of the peak.
#[test]
fn tilted_fbp_has_exactly_the_missing_cone() {
    for tilt in [20.0_f64, -45.0] {
        let geometry = Geometry::new(Shape::new(9, 9, 9), 64, 64, &turn(120, 360.0), tilt, 30.5).unwrap();
        let scan = scan_of(&[([0.0; 3], 2.0, 1.0)], &geometry);
        let peak = |filter| {
            solve(&worker(), &geometry, &Options { method: Method::Fbp(filter), ..Options::default() }, &scan)
                .0[[4, 4, 4]]
        };
        let peaks = [Filter::Ramp, Filter::Shepp, Filter::Hann, Filter::Parzen].map(peak);
        assert!((f64::from(peaks[0]) - tilt.to_radians().cos()).abs() < 2e-3, "{peaks:?} at {tilt}°");
        assert!(
            peaks.is_sorted_by(|sharper, smoother| sharper > smoother) && peaks[3] > 0.7 * peaks[0],
            "{peaks:?}"
        );
    }
}

#[test]
fn a_small_shape_is_a_window_on_the_whole() {
    let geometry = |shape| Geometry::new(shape, 40, 44, &turn(60, 360.0), 20.0, 22.0).unwrap();
    let whole = run(&geometry(Shape::new(42, 44, 44)), Method::Tv);
    // With Y = 0 at row 21 of 44, it is at row 5 of 11 and at row 5 of 12.
    for (shape, window) in [
        (Shape::new(3, 11, 12), s![20..23, 16..27, 16..28]),
        (Shape::new(4, 12, 9), s![19..23, 16..28, 18..27]),
    ] {
        let found = run(&geometry(shape), Method::Tv);
        // The two solve on different supports, which fills the missing cone a little differently.
        assert!(distance(&found, &whole.slice(window).to_owned()) < 0.06, "{shape}");
    }
}

#[test]
fn only_a_sample_that_leaves_the_view_is_padded() {
    let geometry = Geometry::new(Shape::seen_by(40, 48, 20.0), 40, 48, &turn(60, 360.0), 20.0, 24.0).unwrap();
    let detector = |scan: &Array3<f32>, pad| {
        let plan = common::plan(&worker(), &geometry, &Options { pad, ..Options::default() }, scan);
        (plan.geometry().rows(), plan.geometry().columns())
    };
    let narrow = scan_of(BLOBS, &geometry);
    let mut pillar = scan_of(BLOBS, &geometry);
    pillar.index_axis_mut(Axis(2), 24).fill(5.0);
    assert_eq!(detector(&narrow, true), (40, 48));
    assert_eq!(detector(&pillar, true), (60, 48));
    assert_eq!(detector(&(&narrow + 1.0), true), (60, 72));
    assert_eq!(detector(&(&narrow + 1.0), false), (40, 48));
}
