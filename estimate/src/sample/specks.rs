//! How far detail reaches beyond a plate's faces: dust, beads, and faces that fade slowly.

use ndarray::{Array2, Axis};

use super::faces::Profile;
use crate::statistics::quantile;

/// A speck has this many times the energy of the air's usual peak, and of the lowest peak between it and the plate.
const OVER_AIR: f32 = 10.0;
const OVER_GAP: f32 = 6.0;

/// It also has this many times the usual strength of the plate's detail, whose ghosts are fainter.
const OVER_PLATE: f32 = 2.0;

/// The slices by which a speck may reach beyond its strongest.
const MARGIN: f64 = 1.5;

/// The tail of a face is kept down to this share of the strongest detail, and to this many times that of the air.
const TAIL: f32 = 0.2;
const TAIL_OVER_AIR: f32 = 3.0;

/// Below and above the faces. `peaks` has the largest energy of a voxel in each cell and slice.
pub(super) fn reach_of_specks(profile: &Profile, peaks: &Array2<f32>, faces: [f64; 2]) -> [f64; 2] {
    let peaks = peaks.fold_axis(Axis(0), 0.0_f32, |most, &peak| most.max(peak));
    let of_air = quantile(outward(profile, faces).concat().into_iter().map(|z| peaks[z]), 0.7);
    let of_plate = quantile((faces[0] as usize..=faces[1] as usize).map(|z| peaks[z]), 0.8);
    let least = (OVER_AIR * of_air).max((OVER_PLATE * profile.strongest()).powi(2));
    let reach = |slices: &[usize], face: f64| {
        let mut gap = f32::INFINITY;
        let mut furthest = 0.0;
        for &z in slices {
            // What stands on the plate has no gap before it.
            if peaks[z] > least && peaks[z] > (OVER_GAP * gap).min(of_plate / 2.0) {
                furthest = (z as f64 - face).abs() + MARGIN;
            }
            gap = gap.min(peaks[z]);
        }
        furthest
    };
    let [below, above] = outward(profile, faces);
    [reach(&below, faces[0]), reach(&above, faces[1])]
}

/// Below and above the faces.
pub(super) fn reach_of_tails(profile: &Profile, faces: [f64; 2]) -> [f64; 2] {
    let sides = outward(profile, faces);
    // Streaks fade with distance, so it is the air beside the plate that counts.
    let beside = sides.iter().flat_map(|slices| slices.iter().take((faces[1] - faces[0]) as usize + 4));
    let air = quantile(beside.map(|&z| profile.strengths[z]), 0.3).max(profile.air);
    let least = (TAIL * profile.strongest()).max(TAIL_OVER_AIR * air);
    [0, 1].map(|side| {
        let furthest = sides[side].iter().take_while(|&&z| profile.strengths[z] > least).last();
        furthest.map_or(0.0, |&z| (z as f64 - faces[side]).abs())
    })
}

/// The slices below and above the faces, from the nearest on.
fn outward(profile: &Profile, [lower, upper]: [f64; 2]) -> [Vec<usize>; 2] {
    [
        (profile.judged.start..lower.ceil() as usize).rev().collect(),
        (upper as usize + 1..profile.judged.end).collect(),
    ]
}
