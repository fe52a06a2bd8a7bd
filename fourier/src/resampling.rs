//! Stretching lines and images with a windowed sinc, which keeps their finest detail. The ends continue outward.

use std::f64::consts::PI;

use ndarray::{Array2, ArrayView2};

const TAPS: usize = 8;

/// The first tap lies so far before the sample at or below the place.
const BEFORE: usize = TAPS / 2 - 1;

/// A place is rounded to one of so many between two samples.
const PHASES: usize = 64;

/// The lobes of the sinc on each side.
const LOBES: f64 = 3.0;

/// The weights of some samples, from the `first` on.
#[derive(Clone, Copy)]
pub struct Mixture {
    first: isize,
    weights: [f32; TAPS],
}

impl Mixture {
    /// For one of many places that are `step` apart. What is too fine for that step is left out.
    pub fn at(place: f64, step: f64) -> Self {
        Self::with_lobes(place, step, LOBES)
    }

    /// A little less sharp, and with half of the overshoot at an edge.
    pub fn calm_at(place: f64) -> Self {
        Self::with_lobes(place, 1.0, 2.0)
    }

    fn with_lobes(place: f64, step: f64, lobes: f64) -> Self {
        let whole = place.floor();
        let width = step.abs().max(1.0);
        let reach = (lobes * width).min((TAPS / 2) as f64);
        let sinc = |x: f64| if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) };
        let weights: [f64; TAPS] = std::array::from_fn(|tap| {
            let distance = tap as f64 - BEFORE as f64 - (place - whole);
            if distance.abs() < reach { sinc(distance / width) * sinc(distance / reach) } else { 0.0 }
        });
        let total: f64 = weights.iter().sum();
        Self {
            first: whole as isize - BEFORE as isize,
            weights: weights.map(|weight| (weight / total) as f32),
        }
    }

    /// Each sample that matters, with its weight.
    pub fn terms(self) -> impl Iterator<Item = (isize, f32)> {
        (self.first..).zip(self.weights).filter(|(_, weight)| weight.abs() > 1e-6)
    }

    /// Fills `line` with this mixture of an image's rows.
    pub fn of_rows(self, image: ArrayView2<f32>, line: &mut [f32]) {
        line.fill(0.0);
        for (row, weight) in self.terms() {
            let row = image.row(row.clamp(0, image.nrows() as isize - 1) as usize);
            for (sum, value) in line.iter_mut().zip(row.to_slice().expect("rows are contiguous")) {
                *sum += weight * value;
            }
        }
    }
}

/// Takes the values at evenly spaced places of a line.
pub struct Stretch {
    first: f64,
    step: f64,
    weights: [[f32; TAPS]; PHASES],
}

impl Stretch {
    pub fn new(first: f64, step: f64) -> Self {
        let weights = std::array::from_fn(|phase| Mixture::at(phase as f64 / PHASES as f64, step).weights);
        Self { first, step, weights }
    }

    /// Mixes an image's rows, and fills `out` from that line. `line` is only room to work in.
    pub fn of_mixture(&self, image: ArrayView2<f32>, rows: Mixture, line: &mut Vec<f32>, out: &mut [f32]) {
        const FRACTION_BITS: u32 = 32;
        let len = image.ncols();
        line.resize(len + TAPS, 0.0);
        rows.of_rows(image, &mut line[BEFORE..BEFORE + len]);
        let ends = [line[BEFORE], line[BEFORE + len - 1]];
        line[..BEFORE].fill(ends[0]);
        line[BEFORE + len..].fill(ends[1]);

        let fixed = |place: f64| (place * (PHASES << FRACTION_BITS) as f64) as i64;
        let mut place = fixed(self.first + 0.5 / PHASES as f64);
        let step = fixed(self.step);
        for value in out {
            let in_phases = (place >> FRACTION_BITS).clamp(0, ((len - 1) * PHASES) as i64) as usize;
            let samples = line[in_phases / PHASES..].first_chunk::<TAPS>().expect("the line has margins");
            let weights = &self.weights[in_phases % PHASES];
            let pairs: [f32; 4] =
                std::array::from_fn(|at| samples[at] * weights[at] + samples[at + 4] * weights[at + 4]);
            *value = (pairs[0] + pairs[2]) + (pairs[1] + pairs[3]);
            place += step;
        }
    }
}

/// An image with these sides, whose pixels lie `step` apart in the given one, from this row and column on.
pub fn stretched(image: ArrayView2<f32>, first: [f64; 2], step: f64, sides: [usize; 2]) -> Array2<f32> {
    let along_rows = Stretch::new(first[1], step);
    let mut out = Array2::zeros(sides);
    let mut line = Vec::new();
    for (row, out) in out.outer_iter_mut().enumerate() {
        let rows = Mixture::at(first[0] + step * row as f64, step);
        along_rows.of_mixture(image, rows, &mut line, out.into_slice().expect("it is new"));
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wave_keeps_its_height_and_its_place() {
        let wave = |row: f64, column: f64| (2.0 * PI * (0.2 * row + 0.13 * column)).cos() as f32;
        let image = Array2::from_shape_fn((40, 50), |(row, column)| wave(row as f64, column as f64));
        for step in [0.7, 1.0, 1.2] {
            let found = stretched(image.view(), [5.3, 6.8], step, [20, 30]);
            for ((row, column), value) in found.indexed_iter() {
                // The ripple of the window, and the rounding to a phase.
                assert!((value - wave(5.3 + step * row as f64, 6.8 + step * column as f64)).abs() < 0.04);
            }
        }
    }
}
