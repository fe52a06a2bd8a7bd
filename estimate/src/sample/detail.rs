//! How much fine detail each slice of an overview has. The air has only noise and streaks.

use lamino_compute_worker::{Result, Worker};
use lamino_fourier::Geometry;
use lamino_solver::{Coarse, shared_map};
use ndarray::{Array2, ArrayView2, Axis, Zip};

use super::surfaces::{air_level, strongest};
use crate::images::binned;

/// Detail is looked for within this share of the view's radius. Further out, the edges of the views show.
const REACH: f64 = 0.94;

/// The cells along each side, in which the heights of a plate are compared.
const CELLS: usize = 8;

/// The steepest that a plate may be mounted askew, as a slope, and the steps in which that is searched for.
const STEEPEST: f64 = 0.12;
const SLOPE_STEPS: [f64; 3] = [0.03, 0.01, 0.0033];

/// A plate is taken to be askew only if that makes its detail this much more compact.
const CLEAR_GAIN: f64 = 1.02;

/// White noise in the views leaves this share of its finest detail in the band that is measured. Noise that a
/// scintillator has blurred leaves more, and the rest of it counts as the detail of the air.
const NOISE_IN_BAND: f64 = 0.012;

/// The energy of noise in the band is known to about this share, over the root of the voxels.
const NOISE_SCATTER: f64 = 4.5;

pub(super) struct Detail {
    /// For each cell: its Y and X in voxels of the overview, and its energy in each slice.
    cells: Vec<([f64; 2], Vec<f64>)>,
    /// The largest energy of a voxel in each slice.
    pub(super) peaks: Vec<f64>,
    /// The standard deviation that noise gives to the energy of a slice.
    pub(super) scatter: f64,
}

/// The peak, the noise, and then the energy of each cell, row by row. Ranks can share only lists of numbers.
type SliceDetail = [f64; 2 + CELLS * CELLS];

impl Detail {
    /// On slices that are binned by `step` more, in which smooth samples stand out better from the noise.
    pub(super) fn new(worker: &Worker, overview: &Coarse, geometry: &Geometry, step: usize) -> Result<Self> {
        let (side, slices, _) = overview.values.dim();
        let measure = |z: usize| {
            let slice = overview.values.index_axis(Axis(1), z);
            let mut detail =
                if step == 1 { measure_slice(slice) } else { measure_slice(binned(slice, step).view()) };
            // Fewer views see the slices near the top and the bottom, which leaves them less detail.
            let seen = share_seen(geometry, overview.height(z as f64)).max(0.5);
            let [_, _, cells @ ..] = &mut detail;
            cells.iter_mut().for_each(|energy| *energy /= seen);
            detail
        };
        let of_slices = shared_map(worker, slices, measure)?;
        let mut cells = Vec::new();
        for (row, column) in ndarray::indices((CELLS, CELLS)) {
            let middle = [row, column].map(|cell| (cell as f64 + 0.5) * side as f64 / CELLS as f64 - 0.5);
            let position = overview.position(middle).map(|place| place / overview.bin as f64);
            let energies: Vec<_> =
                of_slices.iter().map(|[_, _, cells @ ..]| cells[row * CELLS + column]).collect();
            if energies.iter().any(|&energy| energy != 0.0) {
                cells.push((position, energies));
            }
        }
        let noise = of_slices.iter().map(|[_, noise, ..]| noise).sum::<f64>() / slices as f64;
        Ok(Self {
            cells,
            peaks: of_slices.into_iter().map(|[peak, ..]| peak).collect(),
            scatter: NOISE_SCATTER * noise / (side / step) as f64,
        })
    }

    /// The energy at each height above a plane of this slope. The few strongest cells are held down, so that a
    /// speck does not pass for a plate.
    pub(super) fn profile(&self, slope: [f64; 2]) -> Vec<f64> {
        const MOST_OVER_STRONG: f64 = 3.0;
        let at_height = |z: usize| {
            let mut energies: Vec<_> = self.cells.iter().map(|cell| energy_at(cell, z, slope)).collect();
            energies.sort_by(f64::total_cmp);
            let most =
                energies.get(energies.len() * 7 / 8).map_or(0.0, |strong| MOST_OVER_STRONG * strong.max(0.0));
            energies.iter().map(|energy| energy.min(most)).sum()
        };
        (0..self.peaks.len()).map(at_height).collect()
    }

    /// How far the strongest detail stands above that of the air, in standard deviations of the noise.
    pub(super) fn clarity(&self) -> f64 {
        let profile = self.profile([0.0; 2]);
        (strongest(&profile) - air_level(&profile)) / self.scatter.max(f64::MIN_POSITIVE)
    }

    /// How much the plate rises with Y and with X: the slope under which its detail is most compact.
    pub(super) fn slope(&self, worker: &Worker) -> Result<[f64; 2]> {
        // Every cell gets the same say, and its air none.
        let normalised: Vec<_> =
            self.cells.iter().map(|(position, energies)| (*position, above_air(energies))).collect();
        let compactness = |slope: [f64; 2]| {
            let at_height = |z| normalised.iter().map(|cell| energy_at(cell, z, slope)).sum::<f64>().powi(2);
            (0..self.peaks.len()).map(at_height).sum::<f64>()
        };
        let mut best = [0.0; 2];
        let mut reach = STEEPEST;
        for step in SLOPE_STEPS {
            let count = (reach / step).round() as i32;
            let around = |middle: f64| (-count..=count).map(move |at| middle + f64::from(at) * step);
            let tried: Vec<_> = around(best[0]).flat_map(|y| around(best[1]).map(move |x| [y, x])).collect();
            let scores = shared_map(worker, tried.len(), |at| [compactness(tried[at])])?;
            best =
                tried[(0..tried.len()).fold(0, |best, at| if scores[at] > scores[best] { at } else { best })];
            reach = step * 2.0 / 3.0;
        }
        let is_askew = best.iter().all(|slope| slope.abs() < STEEPEST)
            && compactness(best) > CLEAR_GAIN * compactness([0.0; 2]);
        Ok(if is_askew { best } else { [0.0; 2] })
    }
}

/// A cell's energy at a height above the plane through the origin.
fn energy_at((position, energies): &([f64; 2], Vec<f64>), z: usize, slope: [f64; 2]) -> f64 {
    let last = energies.len() - 1;
    let place = (z as f64 + slope[0] * position[0] + slope[1] * position[1]).clamp(0.0, last as f64);
    let below = place as usize;
    let share = place - below as f64;
    (1.0 - share) * energies[below] + share * energies[last.min(below + 1)]
}

/// What the energies have beyond those of the air, scaled to a sum of 1.
fn above_air(energies: &[f64]) -> Vec<f64> {
    let air = air_level(energies);
    let excess: Vec<_> = energies.iter().map(|energy| (energy - air).max(0.0)).collect();
    let total = excess.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    excess.into_iter().map(|excess| excess / total).collect()
}

/// The share of the views in which a voxel at this height is on the detector, averaged over a slice.
fn share_seen(geometry: &Geometry, z: f64) -> f64 {
    const PLACES: usize = 32;
    let (sin, cos) = geometry.tilt().sin_cos();
    let sway = REACH * geometry.columns() as f64 / 2.0 * sin;
    let mut seen = 0.0;
    let mut all = 0.0;
    for place in 0..PLACES {
        let along_beam = (2 * place + 1) as f64 / PLACES as f64 - 1.0;
        let chord = (1.0 - along_beam * along_beam).sqrt();
        all += chord;
        seen += chord
            * (geometry.rows() as f64 / 2.0 + 0.5 - (z * cos + along_beam * sway).abs()).clamp(0.0, 1.0);
    }
    seen / all
}

/// The energy in a band of frequencies, less what the noise puts there.
fn measure_slice(slice: ArrayView2<f32>) -> SliceDetail {
    /// Each smoothing takes a voxel off every border.
    const BORDER: usize = 4;
    let side = slice.nrows();
    let once = smoothed(slice);
    let twice = smoothed(once.view());
    let four_times = smoothed(smoothed(twice.view()).view());
    let centre = (side - 1) as f64 / 2.0;
    let mut detail: SliceDetail = [0.0; _];
    let [slice_peak, slice_noise, cells @ ..] = &mut detail;
    for row in BORDER..side - BORDER {
        let half_chord = ((REACH * centre).powi(2) - (row as f64 - centre).powi(2)).max(0.0).sqrt();
        let first = ((centre - half_chord).ceil() as usize).max(BORDER);
        let end = ((centre + half_chord) as usize).min(side - BORDER);
        for cell in 0..CELLS {
            let mut in_band = 0.0;
            let mut finest = 0.0;
            let mut peak = 0.0_f32;
            for column in first.max(cell * side / CELLS)..end.min((cell + 1) * side / CELLS) {
                let energy =
                    (twice[[row - 2, column - 2]] - four_times[[row - BORDER, column - BORDER]]).powi(2);
                in_band += energy;
                finest += (slice[[row, column]] - once[[row - 1, column - 1]]).powi(2);
                if energy > peak {
                    peak = peak.max(energy * trust([row, column].map(|place| place as f64 - centre)));
                }
            }
            let noise = NOISE_IN_BAND * f64::from(finest);
            cells[row * CELLS / side * CELLS + cell] += f64::from(in_band) - noise;
            *slice_noise += noise;
            *slice_peak = slice_peak.max(peak.into());
        }
    }
    detail
}

/// The share of a voxel's energy that counts toward a speck. The flat's noise is the same in every view, so its
/// rings gather on the axis.
fn trust([y, x]: [f64; 2]) -> f32 {
    const RING_RADIUS: f64 = 4.0;
    ((y * y + x * x + 1.0) / (RING_RADIUS * RING_RADIUS)).min(1.0) as f32
}

/// The binomial mean of each 3 x 3 pixels, which leaves out the border.
fn smoothed(image: ArrayView2<f32>) -> Array2<f32> {
    let along = |image: ArrayView2<f32>, axis: Axis| {
        let inner = image.len_of(axis) - 2;
        let part = |from: usize| image.slice_axis(axis, (from..from + inner).into());
        Zip::from(part(0)).and(part(1)).and(part(2)).map_collect(|a, b, c| 0.25 * (a + c) + 0.5 * b)
    };
    along(along(image, Axis(0)).view(), Axis(1))
}
