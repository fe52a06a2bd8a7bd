//! Both routes of filtered back-projection, and the projection through planes, against a closed form.
//!
//! The FBP of a wave `cos(2π ξ·r)` that fills a Gaussian ball is that wave, if it lies outside the cone.

use std::f64::consts::{PI, TAU};

use lamino_fourier::direct::{DirectBackProjection, Patch, Sight};
use lamino_fourier::planes::{PlaneBackProjection, PlaneProjection, Region};
use lamino_fourier::{Detector, Isa, Scratch};
use ndarray::{Array2, Array3, Axis, s};

const WIDTH: f64 = 4.0;
const CENTRE: [f64; 3] = [2.0, -3.0, 4.0];
const WAVE: [f64; 3] = [0.05, 0.14, -0.1];

/// The voxels that are compared.
const CORNER: [isize; 2] = [8, -14];
const SIDES: [usize; 2] = [21, 37];
const FIRST_SLICE: isize = -9;
const SLICES: usize = 23;

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn detectors() -> [Detector; 3] {
    [(0.35, 64), (-0.5, 61), (0.0, 59)].map(|(tilt, columns)| Detector {
        rows: 51,
        columns,
        origin: [24.6, 29.3],
        tilt,
        overhangs: false,
        fading_rows: 0.0,
    })
}

fn angles(views: usize, turns: f64) -> Vec<f64> {
    (0..views).map(|view| turns * TAU * view as f64 / views as f64).collect()
}

fn view_at(detector: &Detector, angle: f64) -> Array2<f32> {
    let (sin, cos) = angle.sin_cos();
    let across = [0.0, sin, cos];
    let down = [detector.tilt.cos(), detector.tilt.sin() * cos, -detector.tilt.sin() * sin];
    let along_beam = dot(WAVE, WAVE) - dot(WAVE, across).powi(2) - dot(WAVE, down).powi(2);
    let height = TAU.sqrt() * WIDTH * (-2.0 * (PI * WIDTH).powi(2) * along_beam).exp();
    Array2::from_shape_fn((detector.rows, detector.columns), |(row, column)| {
        let s = column as f64 - detector.origin[1] - dot(CENTRE, across);
        let t = row as f64 - detector.origin[0] - dot(CENTRE, down);
        let phase = TAU * (s * dot(WAVE, across) + t * dot(WAVE, down));
        (height * (-(s * s + t * t) / (2.0 * WIDTH * WIDTH)).exp() * phase.cos()) as f32
    })
}

/// At this Z, Y and X.
fn packet_at(place: [isize; 3]) -> f64 {
    let place = [0, 1, 2].map(|axis| place[axis] as f64 - CENTRE[axis]);
    (-dot(place, place) / (2.0 * WIDTH * WIDTH)).exp() * (TAU * dot(WAVE, place)).cos()
}

/// Of voxels that are indexed (y, z, x).
fn error_of(voxels: &Array3<f32>) -> f64 {
    let mut error = 0.0;
    let mut energy = 0.0;
    for ((y, z, x), &found) in voxels.indexed_iter() {
        let wanted = packet_at([FIRST_SLICE + z as isize, CORNER[0] - y as isize, CORNER[1] + x as isize]);
        error += (f64::from(found) - wanted).powi(2);
        energy += wanted * wanted;
    }
    (error / energy).sqrt()
}

/// The views are filtered only for voxels that `reach` so far.
fn directly(isa: Isa, detector: Detector, angles: &[f64], reach: [f64; 2]) -> Array3<f32> {
    const RISE: usize = 5;
    let lowest = FIRST_SLICE - RISE as isize;
    let plan = DirectBackProjection::new(detector, lowest..lowest + SLICES as isize, RISE, 30.0);
    let scratch = &mut Scratch::new(isa);
    let mut filtered = vec![0.0; angles.len() * plan.filtered_len()];
    for (&angle, filtered) in angles.iter().zip(filtered.chunks_mut(plan.filtered_len())) {
        let sight = Sight { angle, arc: TAU / angles.len() as f64, reach };
        plan.filter(view_at(&detector, angle).view(), sight, filtered, scratch);
    }
    let mut sums = Array3::zeros((SIDES[0], SIDES[1], plan.depth()));
    let patch = Patch { corner: CORNER, columns: SIDES[1], rise: RISE };
    plan.add(angles, &filtered, patch, sums.as_slice_mut().unwrap(), scratch);
    sums.slice_move(s![.., .., ..SLICES]).permuted_axes([0, 2, 1])
}

fn through_planes(isa: Isa, detector: Detector, angles: &[f64]) -> Array3<f32> {
    let region = Region { corner: CORNER, sides: SIDES, slices: FIRST_SLICE..FIRST_SLICE + SLICES as isize };
    let plan = PlaneBackProjection::new(detector, angles, &region, |_| 1.0);
    let scratch = &mut Scratch::new(isa);
    let mut planes = Array3::from_elem((plan.planes(), angles.len(), detector.columns), f32::NAN);
    for (&angle, lines) in angles.iter().zip(planes.axis_iter_mut(Axis(1))) {
        plan.transform_view(view_at(&detector, angle).view(), lines, scratch);
    }
    for (plane, lines) in planes.outer_iter_mut().enumerate() {
        let mut lines: Vec<_> = lines.into_outer_iter_mut().map(|line| line.into_slice().unwrap()).collect();
        plan.grid_plane(plane, &mut lines, scratch);
    }
    let mut voxels = Array3::from_elem((SIDES[0], SLICES, SIDES[1]), f32::NAN);
    for (row, slices) in voxels.outer_iter_mut().enumerate() {
        plan.make_slices(planes.slice(s![.., row, ..SIDES[1]]), FIRST_SLICE, slices, scratch);
    }
    voxels
}

#[test]
fn directly_a_wave_packet_comes_back_in_its_place_and_at_its_strength() {
    for isa in Isa::available() {
        for detector in detectors() {
            let voxels = directly(isa, detector, &angles(150, 1.0), [12.0, 22.0]);
            // Taking the nearest half pixel errs by up to 6.2 % at this frequency, even with exact views.
            // A shift of a tenth of a pixel would give 11 %.
            assert!(error_of(&voxels) < 0.07, "{isa}, {detector:?}: {}", error_of(&voxels));
            assert_eq!(voxels, directly(isa, detector, &angles(150, 1.0), [1e3; 2]));
        }
    }
}

#[test]
fn through_planes_it_does_so_too() {
    for isa in Isa::available() {
        for detector in detectors() {
            let error = error_of(&through_planes(isa, detector, &angles(150, 1.0)));
            // The window errs by a few thousandths, and as much of the packet lies in the cone.
            assert!(error < 0.012, "{isa}, {detector:?}: {error}");
        }
    }
}

#[test]
fn through_planes_a_part_of_a_turn_has_the_same_scale() {
    let [tilted, _, upright] = detectors();
    for (detector, turns) in [(upright, 0.5), (tilted, 0.7)] {
        let error = error_of(&through_planes(Isa::best(), detector, &angles(110, turns)));
        // The views at the ends of a hole count once or twice, and never in between.
        assert!(error < 0.03, "{turns} turns: {error}");
    }
}

fn projected(isa: Isa, detector: Detector, angles: &[f64]) -> Array3<f32> {
    let region = Region { corner: [15, -14], sides: [38, 37], slices: -15..20 };
    let [rows, columns] = region.sides;
    let plan = PlaneProjection::new(detector, angles, &region);
    let scratch = &mut Scratch::new(isa);
    let mut planes = Array3::from_elem((plan.planes(), rows, detector.columns.max(columns)), f32::NAN);
    for row in 0..rows {
        let slices = Array2::from_shape_fn((region.slices.len(), columns), |(z, x)| {
            let [y, x] = [region.corner[0] - row as isize, region.corner[1] + x as isize];
            packet_at([region.slices.start + z as isize, y, x]) as f32
        });
        plan.transform_row(slices.view(), planes.slice_mut(s![.., row, ..columns]), scratch);
    }
    for (plane, lines) in planes.outer_iter_mut().enumerate() {
        let mut lines: Vec<_> = lines.into_outer_iter_mut().map(|line| line.into_slice().unwrap()).collect();
        plan.sample_plane(plane, &mut lines, scratch);
    }
    let mut views = Array3::from_elem((angles.len(), detector.rows, detector.columns), f32::NAN);
    for (index, view) in views.outer_iter_mut().enumerate() {
        plan.make_view(planes.slice(s![.., index, ..detector.columns]), view, scratch);
    }
    views
}

#[test]
fn the_transpose_gives_the_views_and_loses_what_leaves_the_detector() {
    let angles = angles(37, 1.0);
    let small = Detector { rows: 9, columns: 13, origin: [2.3, 9.6], ..detectors()[1] };
    for isa in Isa::available() {
        for detector in detectors().into_iter().chain([small]) {
            let mut error = 0.0;
            let mut energy = 0.0;
            for (&angle, found) in angles.iter().zip(projected(isa, detector, &angles).outer_iter()) {
                let wanted = view_at(&detector, angle);
                error += (&found - &wanted).pow2().sum();
                energy += wanted.pow2().sum();
            }
            // Each of the two windows errs by a few thousandths.
            assert!((error / energy).sqrt() < 0.01, "{isa}, {detector:?}: {}", (error / energy).sqrt());
        }
    }
}
