//! Moving a view by a fraction of a pixel without blurring it.

use std::f64::consts::PI;

use lamino_findings::Shifts;
use lamino_fourier::correction::LineMixture;
use ndarray::{Array1, Array2, s};

use super::stage::{CorrectionStep, Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};

/// The pixels on each side that a value is mixed from. With these, the filter is a pure phase within 1 % up to 0.37 cycles per pixel.
const REACH: isize = 6;

pub(super) struct Unshifting {
    shifts: Vec<[f64; 2]>,
    sides: [usize; 2],
}

impl ViewStage for Unshifting {
    fn new(corrections: &Corrections, pixels: &mut PixelMap) -> Made<Self> {
        Ok(corrections.shifts.clone().map(|Shifts(shifts)| Self { shifts, sides: pixels.sides() }))
    }

    fn apply(&self, view: &mut View, _: &References) {
        view.pixels = shifted_back(&view.pixels, self.shifts[view.number]);
    }

    fn for_device(&self, numbers: &[usize]) -> Option<CorrectionStep> {
        Some(CorrectionStep::Shift(
            numbers.iter().map(|&number| mixtures(self.shifts[number], self.sides)).collect(),
        ))
    }

    fn moves_pixels(&self) -> bool {
        true
    }

    fn move_gaps(&self, gaps: &mut View, _: &References) {
        let [down, across] = self.shifts[gaps.number].map(|shift| shift.round() as isize);
        gaps.pixels = Array2::from_shape_fn(gaps.pixels.dim(), |(row, column)| {
            let source = [row.wrapping_add_signed(down), column.wrapping_add_signed(across)];
            gaps.pixels.get(source).copied().unwrap_or(1.0)
        });
    }

    fn opens_gaps(&self) -> bool {
        self.shifts.as_flattened().iter().any(|shift| shift.abs() >= 1.0)
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.list(self.shifts.as_flattened());
    }
}

/// Along the columns and along the rows, for a view with these sides.
fn mixtures(shift: [f64; 2], sides: [usize; 2]) -> [LineMixture; 2] {
    [0, 1].map(|axis| windowed_sinc(shift[axis].clamp(-(sides[axis] as f64), sides[axis] as f64)))
}

/// Lanczos's.
fn windowed_sinc(shift: f64) -> LineMixture {
    let whole = shift.floor();
    if shift == whole {
        return LineMixture { first: whole as isize, weights: vec![1.0] };
    }
    let sinc = |x: f64| (PI * x).sin() / (PI * x);
    let weight = |tap: isize| {
        let distance = tap as f64 - (shift - whole);
        if distance == 0.0 { 1.0 } else { sinc(distance) * sinc(distance / REACH as f64) }
    };
    let total: f64 = (1 - REACH..=REACH).map(weight).sum();
    let weights = (1 - REACH..=REACH).map(|tap| (weight(tap) / total) as f32).collect();
    LineMixture { first: whole as isize + 1 - REACH, weights }
}

/// The view whose picture had moved by so many rows and columns, put back. The edges continue outward.
pub fn shifted_back(view: &Array2<f32>, shift: [f64; 2]) -> Array2<f32> {
    let (rows, columns) = view.dim();
    let [along_column, along_row] = mixtures(shift, [rows, columns]);
    let mut mixed = Array1::zeros(columns);
    let mut padded = Array1::zeros(columns + along_row.weights.len());
    let mut out = Array2::zeros(view.dim());
    for (row, mut out) in (0_isize..).zip(out.outer_iter_mut()) {
        mixed.fill(0.0);
        for (offset, &weight) in (along_column.first..).zip(&along_column.weights) {
            mixed.scaled_add(weight, &view.row((row + offset).clamp(0, rows as isize - 1) as usize));
        }
        for (column, value) in (along_row.first..).zip(&mut padded) {
            *value = mixed[column.clamp(0, columns as isize - 1) as usize];
        }
        for (start, &weight) in along_row.weights.iter().enumerate() {
            out.scaled_add(weight, &padded.slice(s![start..start + columns]));
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fine_wave_keeps_its_height() {
        let wave = |[down, across]: [f64; 2]| {
            Array2::from_shape_fn((40, 44), |(row, column)| {
                (2.0 * PI * (0.37 * (row as f64 - down) + 0.3 * (column as f64 - across))).cos() as f32
            })
        };
        for shift in [[2.5, -1.5], [-0.25, 3.0]] {
            let error = shifted_back(&wave(shift), shift) - wave([0.0; 2]);
            // 1 % each way, as `REACH` promises.
            assert!(error.slice(s![10..30, 10..34]).iter().all(|error| error.abs() < 0.02));
        }
    }
}
