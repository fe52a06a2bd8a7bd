//! Reading the faces of a straightened plate off the strength of its detail in each slice.
//!
//! Noise is the same in all slices, and what the cone leaks fades ever more slowly with distance. Only a face ends
//! in a cliff: a fall that first steepens and then levels off.

use std::ops::Range;

use lamino_fourier::Geometry;
use ndarray::{Array2, ArrayView1, Axis};

use super::detail::{CELLS, place_of};
use crate::statistics::{place_of_largest, quantile};

/// The strongest spot of a slice is held down to the rest, so that a speck does not pass for a face. It reaches so many
/// voxels from its strongest cell, and at least so many cells.
const SPOT: f64 = 7.0;
const SPOT_CELLS: f64 = 2.5;

/// So is the ring through that spot, so many cells to each side. A faulty pixel leaves one that is sharpest in one slice.
const RING_CELLS: f64 = 1.2;

/// A slice is judged only if so many of its cells are trusted.
const FEWEST_CELLS: f32 = 60.0;

/// A slice leaks about this share of its strength into its neighbour, and less in proportion to the distance.
const LEAK: f32 = 0.3;

/// With few views, each leaves a copy of the detail in the air. Together they have this share of its strength, over
/// the root of their count.
const STREAKS: f64 = 1.5;

/// A cliff begins where the fall has this share of its steepest.
const SHOULDER: f32 = 0.15;

/// The share of its cliff's height at which a face lies: for a cliff that takes three slices or more to fall, and for
/// one that takes under two. A soft texture fades before its face, and a sharp layer is smeared beyond it.
const AT_FACE: [f32; 2] = [0.41, 0.55];
const STEEPNESS: [f32; 2] = [0.38, 0.62];

/// The slices over which the overview blurs a face.
const RESOLUTION: f32 = 3.0;

/// The root mean square of the detail in each slice.
pub(super) struct Profile {
    pub(super) strengths: Vec<f32>,
    /// The slices that are seen well enough to be judged. The others have no strength.
    pub(super) judged: Range<usize>,
    /// That of a slice that holds nothing. At least a quarter of them do.
    pub(super) air: f32,
}

impl Profile {
    /// For an overview with this side. Both arrays are indexed (cell, slice).
    pub(super) fn new(energies: &Array2<f32>, trust: &Array2<f32>, side: usize) -> Self {
        let spot = (SPOT * CELLS as f64 / side as f64).clamp(SPOT_CELLS, CELLS as f64 / 6.0);
        let is_judged: Vec<_> = trust.sum_axis(Axis(0)).iter().map(|&cells| cells >= FEWEST_CELLS).collect();
        let first = is_judged.iter().position(|&is_judged| is_judged).unwrap_or(0);
        let judged = first..is_judged.iter().rposition(|&is_judged| is_judged).map_or(first, |last| last + 1);
        let mut strengths = vec![0.0; energies.ncols()];
        for z in judged.clone() {
            strengths[z] = strength(energies.column(z), trust.column(z), spot);
        }
        Self { air: quantile(strengths[judged.clone()].iter().copied(), 0.25), strengths, judged }
    }

    pub(super) fn strongest(&self) -> f32 {
        self.strengths.iter().copied().fold(0.0, f32::max)
    }

    /// The larger it is, the better all parts of the plate agree on where their layers begin and end.
    pub(super) fn steepness(&self) -> f32 {
        self.strengths[self.judged.clone()].windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum()
    }

    /// The places of the outermost cliffs, in an overview with this side that is made from these views.
    pub(super) fn faces(&self, geometry: &Geometry, side: usize) -> Option<[f64; 2]> {
        // A wider cone leaks further.
        let leak = LEAK * (2.0 * geometry.tilt().tan().abs()).clamp(1.0, 3.0) as f32;
        let cliffs =
            Cliffs { floor: self.air.max(self.streaks(geometry, side)), leak, strongest: self.strongest() };
        let upward = &self.strengths[self.judged.clone()];
        let downward: Vec<_> = upward.iter().rev().copied().collect();
        let lower = self.judged.end as f64 - 1.0 - cliffs.last_in(&downward)?;
        let upper = self.judged.start as f64 + cliffs.last_in(upward)?;
        (lower < upper).then_some([lower, upper])
    }

    /// None are left once there are as many views as voxels across.
    fn streaks(&self, geometry: &Geometry, side: usize) -> f32 {
        let views = geometry.angles().len() as f64;
        let share = STREAKS / views.sqrt() * (1.0 - views / side as f64).max(0.0);
        share as f32 * self.strongest()
    }
}

/// `spot` is in cells.
fn strength(energies: ArrayView1<f32>, trust: ArrayView1<f32>, spot: f64) -> f32 {
    let trusted: Vec<_> =
        energies.iter().zip(trust).map(|(energy, trust)| f64::from(energy * trust)).collect();
    let strongest = place_of_largest(&trusted);
    let radius = |cell: usize| {
        let [y, x] = place_of(cell, CELLS, CELLS as f64);
        y.hypot(x)
    };
    let is_in_spot = |cell: usize| {
        let [down, across] =
            [(cell / CELLS).abs_diff(strongest / CELLS), (cell % CELLS).abs_diff(strongest % CELLS)];
        (down as f64).hypot(across as f64) <= spot || (radius(cell) - radius(strongest)).abs() <= RING_CELLS
    };
    let most =
        (0..trusted.len()).filter(|&cell| !is_in_spot(cell)).map(|cell| trusted[cell]).fold(0.0, f64::max);
    (trusted.iter().map(|energy| energy.min(most)).sum::<f64>() as f32 / trust.sum().max(f32::MIN_POSITIVE))
        .sqrt()
}

/// What a cliff must exceed.
struct Cliffs {
    /// The noise and the streaks.
    floor: f32,
    leak: f32,
    strongest: f32,
}

impl Cliffs {
    /// There is none if the sample goes on to the last slice.
    fn last_in(&self, strengths: &[f32]) -> Option<f64> {
        if *strengths.last()? > self.strongest / 2.0 {
            return None;
        }
        let falls: Vec<_> = strengths.windows(2).map(|pair| pair[0] - pair[1]).collect();
        let is_steepest = |&z: &usize| falls[z] > 0.0 && falls[z] >= falls[z - 1] && falls[z] > falls[z + 1];
        (1..falls.len().saturating_sub(1)).rev().filter(is_steepest).find_map(|steepest| {
            let goes_on_up =
                |&z: &usize| z > 0 && falls[z - 1] < falls[z] && falls[z - 1] > SHOULDER * falls[steepest];
            let goes_on_down =
                |&z: &usize| z + 1 < falls.len() && falls[z + 1] > 0.0 && falls[z + 1] < falls[z];
            let top = (0..=steepest).rev().find(|z| !goes_on_up(z))?;
            let foot = (steepest..falls.len()).find(|z| !goes_on_down(z))? + 1;
            let height = strengths[top] - strengths[foot];
            if !self.is_real(&strengths[..=top], height, falls[steepest]) {
                return None;
            }
            let sharpness =
                ((falls[steepest] / height - STEEPNESS[0]) / (STEEPNESS[1] - STEEPNESS[0])).clamp(0.0, 1.0);
            let at_face = strengths[foot] + (AT_FACE[0] + sharpness * (AT_FACE[1] - AT_FACE[0])) * height;
            let z = (top..foot).find(|&z| strengths[z + 1] <= at_face)?;
            Some(z as f64 + f64::from((strengths[z] - at_face) / falls[z]))
        })
    }

    /// For a cliff whose top is the last of these slices. A faint one must also be deep and sudden, and more
    /// than they leak.
    fn is_real(&self, inside: &[f32], height: f32, steepest_fall: f32) -> bool {
        let top = inside.len() - 1;
        if inside[top] > self.strongest / 2.0 {
            return height > self.floor;
        }
        let leaked =
            (0..top).map(|z| (self.leak * inside[z] / (top - z + 2) as f32).powi(2)).sum::<f32>().sqrt();
        height > inside[top] / 2.0 && height.min(RESOLUTION * steepest_fall) > self.floor + leaked
    }
}

#[cfg(test)]
mod tests {
    use lamino_fourier::Shape;

    use super::*;

    /// Layers of three slices, each with a tail that falls as one over the distance.
    fn faces_of(layers: &[(usize, f32)]) -> Option<[f64; 2]> {
        let strength = |z: usize| {
            let of_layer = |&(middle, strength): &(usize, f32)| match middle.abs_diff(z) {
                0 | 1 => strength,
                distance => 0.2 * strength / distance as f32,
            };
            layers.iter().map(of_layer).fold(0.01, f32::max)
        };
        let energies = Array2::from_shape_fn((CELLS * CELLS, 120), |(_, z)| strength(z).powi(2));
        let angles: Vec<_> = (0..100).map(f64::from).collect();
        let geometry = Geometry::new(Shape::new(1, 1, 1), 64, 64, &angles, 25.0, 32.0).unwrap();
        Profile::new(&energies, &Array2::ones(energies.dim()), 64).faces(&geometry, 64)
    }

    #[test]
    fn a_face_with_a_tenth_of_the_contrast_counts_and_a_tail_does_not() {
        for (layers, wanted) in [(&[(50, 0.1), (75, 1.0)][..], [48.5, 76.5]), (&[(60, 1.0)], [58.5, 61.5])] {
            let found = faces_of(layers).unwrap();
            assert!((0..2).all(|side| (found[side] - wanted[side]).abs() < 0.15), "{found:?}");
        }
        assert_eq!(faces_of(&[]), None);
        assert_eq!(faces_of(&[(60, 1.0), (119, 1.0)]), None);
    }
}
