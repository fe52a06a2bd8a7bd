//! How a plate leans, bends and changes in thickness: the smooth warp of its depth under which all cells look alike.

use lamino_findings::Surface;
use lamino_fourier::images::{gaussian, mix_lines, transposed};
use lamino_solver::Coarse;
use ndarray::{Array1, Array2, ArrayView1, Axis, Zip};
use rayon::prelude::*;

use super::detail::{CELLS, place_of};
use super::spline::{self, Height, KNOTS, LEVEL, ZERO};
use crate::statistics::{place_of_largest, quantile};

/// Heights are measured in blocks of 2 x 2 cells.
const BLOCKS: usize = CELLS / 2;

/// The slopes that are tried first, as a step and the steps to each side. They reach 20°.
const SLOPES: [(f64, i32); 2] = [(0.06, 6), (0.02, 2)];

/// They are tried under a blur along z of this share of the width, so that a few strong grains do not line up by chance.
const SLOPE_BLUR: f64 = 0.035;

/// The blurs along z under which whole blocks are matched, in thicknesses. The broad ones reach far, and are not
/// caught by the wrong layer of a chip.
const BLURS: [f64; 6] = [0.33, 0.33, 0.2, 0.125, 0.08, 0.0];
const LEAST_BLUR: f64 = 0.5;

/// The same for matching the faces: both together, and then each by itself.
const COMMON_BLURS: [f64; 5] = [0.05, 0.0, 0.0, 0.0, 0.0];
const OWN_BLURS: [f64; 5] = [0.12, 0.08, 0.05, 0.0, 0.0];

/// A face is matched under a Gaussian window of this share of the thickness, and of at least so many slices.
const WINDOW: f64 = 0.125;
const NARROWEST_WINDOW: f64 = 1.5;

/// The detail that the air is taken to have, as a share of the strongest. The less it is, the more the outermost
/// detail of a block counts.
const IN_AIR: f32 = 0.05;

/// A suppler surface must predict left-out heights with less than this share of the error: those of other squares,
/// and those of the other face. A texture misleads neighbouring squares alike, but not both faces.
const CLEAR_IN_SQUARES: f64 = 0.9;
const CLEAR_IN_FACES: f64 = 0.88;

/// Nothing confirms a face that leaves the other, or a foil. They must be much clearer.
const CLEAR_ALONE: f64 = 0.7;

/// The squares that are left out in turn have four colours, and there are so many along a side.
const SQUARES: usize = 8;

/// No face is taken to lie further than this share of the thickness from its usual place.
const MOST_OFFSET: f64 = 0.45;

/// Lengths are voxels of the overview.
#[derive(Clone)]
pub(super) struct Bending {
    rise: Surface,
    /// How much further each face rises.
    offsets: [Surface; 2],
    /// The places among the straightened slices at which those offsets hold.
    faces: [f64; 2],
}

impl Bending {
    pub(super) fn level(side: usize) -> Self {
        let level = Surface::from_fn(side as f64, KNOTS, |_| 0.0);
        Self { rise: level.clone(), offsets: [level.clone(), level], faces: [0.0, 1.0] }
    }

    /// The plane that suits the energies of the cells of an overview with this side.
    pub(super) fn plane(energies: &Array2<f32>, side: usize) -> Self {
        let width = side as f64;
        let slope = best_slope(&profiles(energies), width);
        let rise = Surface::from_fn(width, KNOTS, |[y, x]| slope[0] * y + slope[1] * x);
        Self { rise, ..Self::level(side) }
    }

    /// Lets the rise follow the bulk of the detail, which reaches much further than following the faces does.
    pub(super) fn following_bulk(mut self, energies: &Array2<f32>) -> Self {
        let thickness = extent(profiles(&self.straighten(energies)).sum_axis(Axis(0)));
        for blur in BLURS {
            let heights = self.matched(energies, blur * thickness).heights(&self.rise, |_| 1.0);
            self.rise = spline::fit(self.rise.width, &heights, LEVEL, CLEAR_IN_SQUARES);
        }
        self
    }

    /// Lets the faces alone decide on the rise. They lie at these places of the straightened slices.
    pub(super) fn follow_faces(&mut self, energies: &Array2<f32>, faces: [f64; 2]) {
        self.faces = faces;
        // The two faces of a foil show the same detail.
        let is_foil = self.thickness() < 3.0 * NARROWEST_WINDOW;
        for blur in COMMON_BLURS {
            let matched = self.matched(energies, blur * self.thickness());
            let of_face = |face: usize| {
                let heights = matched.heights(&self.rise, self.window(face));
                heights
                    .into_iter()
                    .map(move |height| Height { fold: if is_foil { height.fold } else { face }, ..height })
            };
            let heights: Vec<_> = of_face(0).chain(of_face(1)).collect();
            let clearly = if is_foil { CLEAR_ALONE } else { CLEAR_IN_FACES };
            self.rise = spline::fit(self.rise.width, &heights, LEVEL, clearly);
        }
    }

    /// Lets the thickness vary.
    pub(super) fn free_faces(&mut self, energies: &Array2<f32>, faces: [f64; 2]) {
        self.faces = faces;
        let most = MOST_OFFSET * self.thickness();
        for blur in OWN_BLURS {
            let matched = self.matched(energies, blur * self.thickness());
            for face in 0..2 {
                let heights = matched.heights(&self.offsets[face], self.window(face));
                self.offsets[face] = spline::fit(self.rise.width, &heights, ZERO, CLEAR_ALONE);
                self.offsets[face]
                    .knots
                    .iter_mut()
                    .flatten()
                    .for_each(|offset| *offset = offset.clamp(-most, most));
            }
            if self.offsets.iter().flat_map(|offset| offset.knots.concat()).all(|offset| offset == 0.0) {
                return;
            }
        }
    }

    /// An even plate that bends as this one of its faces does.
    pub(super) fn along_face(&self, face: usize) -> Self {
        let mut even =
            Self { rise: self.rise.clone(), faces: self.faces, ..Self::level(self.rise.width as usize) };
        for (rise, offset) in even.rise.knots.iter_mut().flatten().zip(self.offsets[face].knots.concat()) {
            *rise += offset;
        }
        even
    }

    fn thickness(&self) -> f64 {
        self.faces[1] - self.faces[0]
    }

    fn window(&self, face: usize) -> impl Fn(usize) -> f32 + use<> {
        let middle = self.faces[face];
        let width = (WINDOW * self.thickness()).max(NARROWEST_WINDOW);
        move |z| (-0.5 * ((z as f64 - middle) / width).powi(2)).exp() as f32
    }

    fn matched(&self, energies: &Array2<f32>, blur: f64) -> Blocks {
        let blur = blur.max(LEAST_BLUR);
        let profiles = blurred_along_z(&profiles(&self.straighten(energies)), blur);
        let mut usual = profiles.sum_axis(Axis(0));
        usual /= usual.fold(f32::MIN_POSITIVE, |most, &detail| most.max(detail));
        Blocks { profiles, usual, longest_step: 1.0 + 2.0 * blur }
    }

    /// The place among the bent slices of one among the straightened, for this rise and these offsets.
    fn bent(&self, slice: f64, rise: f64, offsets: [f64; 2]) -> f64 {
        let depth = ((slice - self.faces[0]) / self.thickness()).clamp(0.0, 1.0);
        slice + rise + offsets[0] + depth * (offsets[1] - offsets[0])
    }

    /// Numbers for each cell and slice, as a level and even plate would have them.
    pub(super) fn straighten(&self, of_cells: &Array2<f32>) -> Array2<f32> {
        let mut straight = Array2::zeros(of_cells.dim());
        Zip::indexed(straight.rows_mut()).and(of_cells.rows()).par_for_each(|cell, mut straight, bent| {
            let place = place_of(cell, CELLS, self.rise.width);
            let rise = self.rise.at(place);
            let offsets = self.offsets.each_ref().map(|offset| offset.at(place));
            for (z, value) in straight.iter_mut().enumerate() {
                *value = between(bent, self.bent(z as f64, rise, offsets));
            }
        });
        straight
    }

    /// The surface at this place of an overview's straightened slices.
    pub(super) fn surface(&self, slice: f64, overview: &Coarse) -> Surface {
        let knot = |row: usize, column: usize| {
            let offsets = self.offsets.each_ref().map(|offset| offset.knots[row][column]);
            (1e3 * overview.height(self.bent(slice, self.rise.knots[row][column], offsets))).round() / 1e3
        };
        let knots = (0..KNOTS).map(|row| (0..KNOTS).map(|column| knot(row, column)).collect());
        Surface { width: self.rise.width * overview.bin as f64, knots: knots.collect() }
    }
}

/// The straightened profiles of the blocks, beside their mean.
struct Blocks {
    profiles: Array2<f32>,
    usual: Array1<f32>,
    /// Up to this shift, a profile changes about linearly.
    longest_step: f64,
}

impl Blocks {
    /// Each block's height on a map, after a step toward where its slices under the `window` look most usual.
    fn heights(&self, map: &Surface, window: impl Fn(usize) -> f32) -> Vec<Height> {
        let usual = &self.usual;
        let last = usual.len() - 1;
        let window = Array1::from_shape_fn(usual.len(), window);
        let under_window = |a: ArrayView1<f32>, b: &Array1<f32>| f64::from((&a * b * &window).sum());
        let ones = Array1::ones(usual.len());
        let slopes = Array1::from_shape_fn(usual.len(), |z| {
            (usual[last.min(z + 1)] - usual[z.saturating_sub(1)]) / 2.0
        });
        let total = under_window(usual.view(), &ones).max(f64::MIN_POSITIVE);
        // This is how the likelihood of detail changes with a shift. A block that is only stronger scores 0.
        let mut score = &slopes / (usual + IN_AIR);
        score -= (under_window(usual.view(), &score) / total) as f32;
        let information = under_window(slopes.view(), &score).max(f64::MIN_POSITIVE);
        let height = |(block, profile): (usize, ArrayView1<f32>)| {
            let place = place_of(block, BLOCKS, map.width);
            let strength = under_window(profile, &ones) / total;
            let step = -under_window(profile, &score) / (information * strength).max(f64::MIN_POSITIVE);
            let [row, column] = [block / BLOCKS, block % BLOCKS].map(|at| at * SQUARES / BLOCKS % 2);
            Height {
                place,
                value: map.at(place) + step.clamp(-self.longest_step, self.longest_step),
                weight: strength * strength * information,
                fold: 2 * row + column,
            }
        };
        self.profiles.outer_iter().enumerate().map(height).collect()
    }
}

fn between(values: ArrayView1<f32>, place: f64) -> f32 {
    let last = values.len() - 1;
    let place = place.clamp(0.0, last as f64);
    let below = place as usize;
    values[below] + (place - below as f64) as f32 * (values[last.min(below + 1)] - values[below])
}

/// Each block's strength of detail beyond that of its air. Strong blocks all get about the same say, and empty ones none.
fn profiles(energies: &Array2<f32>) -> Array2<f32> {
    let mut profiles = Array2::zeros((BLOCKS * BLOCKS, energies.ncols()));
    for (cell, energies) in energies.outer_iter().enumerate() {
        profiles.row_mut(cell / CELLS / 2 * BLOCKS + cell % CELLS / 2).scaled_add(1.0, &energies);
    }
    let mut strengths = Vec::new();
    for mut profile in profiles.outer_iter_mut() {
        let air = quantile(profile.iter().copied(), 0.3).sqrt();
        profile.mapv_inplace(|energy| (energy.sqrt() - air).max(0.0));
        strengths.push(profile.pow2().sum().sqrt());
    }
    let strong = quantile(strengths.iter().copied().filter(|&strength| strength > 0.0), 0.8);
    for (mut profile, strength) in profiles.outer_iter_mut().zip(strengths) {
        profile /= (strength + 0.5 * strong).max(f32::MIN_POSITIVE);
    }
    profiles
}

fn blurred_along_z(profiles: &Array2<f32>, deviation: f64) -> Array2<f32> {
    transposed(&mix_lines(&transposed(profiles), &gaussian(deviation)))
}

/// The slope along Y and X under which the detail is most compact.
fn best_slope(profiles: &Array2<f32>, width: f64) -> [f64; 2] {
    let profiles = blurred_along_z(profiles, SLOPE_BLUR * width);
    let compactness = |slope: &[f64; 2]| {
        let mut sums = vec![0.0; profiles.ncols()];
        for (block, profile) in profiles.outer_iter().enumerate().filter(|(_, profile)| profile.sum() > 0.0) {
            let [y, x] = place_of(block, BLOCKS, width);
            let rise = slope[0] * y + slope[1] * x;
            for (z, sum) in sums.iter_mut().enumerate() {
                *sum += between(profile, z as f64 + rise);
            }
        }
        sums.iter().map(|&sum| f64::from(sum).powi(2)).sum::<f64>()
    };
    SLOPES.into_iter().fold([0.0; 2], |best, (step, count)| {
        let around = |middle: f64| (-count..=count).map(move |at| middle + f64::from(at) * step);
        let tried: Vec<_> = around(best[0]).flat_map(|y| around(best[1]).map(move |x| [y, x])).collect();
        tried[place_of_largest(&tried.par_iter().map(compactness).collect::<Vec<_>>())]
    })
}

/// The slices that an even profile of the same sum and sum of squares would fill.
fn extent(profile: Array1<f32>) -> f64 {
    let air = quantile(profile.iter().copied(), 0.5);
    let excess = profile.mapv(|detail| (detail - air).max(0.0));
    f64::from(excess.sum().powi(2) / excess.pow2().sum().max(f32::MIN_POSITIVE))
}
