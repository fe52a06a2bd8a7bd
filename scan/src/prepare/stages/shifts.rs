//! Moving a view by a fraction of a pixel without blurring it.

use std::f64::consts::PI;

use lamino_findings::Shifts;
use ndarray::{Array1, Array2, s};

use super::stage::{Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};

/// The pixels on each side that a value is mixed from. With these, the filter is a pure phase within 1 % up to 0.37 cycles per pixel.
const REACH: isize = 6;

pub(super) struct Unshifting(Vec<[f64; 2]>);

impl ViewStage for Unshifting {
    fn new(corrections: &Corrections, _: &mut PixelMap) -> Made<Self> {
        Ok(corrections.shifts.clone().map(|Shifts(shifts)| Self(shifts)))
    }

    fn apply(&self, view: &mut View, _: &References) {
        view.pixels = undo(&view.pixels, self.0[view.number]);
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.list(self.0.as_flattened());
    }
}

/// Lanczos's windowed sinc, as offsets and weights.
fn taps(shift: f64) -> Vec<(isize, f32)> {
    let whole = shift.floor();
    if shift == whole {
        return vec![(whole as isize, 1.0)];
    }
    let sinc = |x: f64| (PI * x).sin() / (PI * x);
    let weight = |tap: isize| {
        let distance = tap as f64 - (shift - whole);
        if distance == 0.0 { 1.0 } else { sinc(distance) * sinc(distance / REACH as f64) }
    };
    let total: f64 = (1 - REACH..=REACH).map(weight).sum();
    (1 - REACH..=REACH).map(|tap| (whole as isize + tap, (weight(tap) / total) as f32)).collect()
}

/// The view whose picture had moved by so many rows and columns, put back. The edges continue outward.
fn undo(view: &Array2<f32>, [down, across]: [f64; 2]) -> Array2<f32> {
    let (rows, columns) = view.dim();
    let along_column = taps(down.clamp(-(rows as f64), rows as f64));
    let along_row = taps(across.clamp(-(columns as f64), columns as f64));
    let first = along_row[0].0;
    let mut mixed = Array1::zeros(columns);
    let mut padded = Array1::zeros(columns + along_row.len());
    let mut out = Array2::zeros(view.dim());
    for (row, mut out) in (0_isize..).zip(out.outer_iter_mut()) {
        mixed.fill(0.0);
        for &(offset, weight) in &along_column {
            mixed.scaled_add(weight, &view.row((row + offset).clamp(0, rows as isize - 1) as usize));
        }
        for (column, value) in (first..).zip(&mut padded) {
            *value = mixed[column.clamp(0, columns as isize - 1) as usize];
        }
        for (start, &(_, weight)) in along_row.iter().enumerate() {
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
            let error = undo(&wave(shift), shift) - wave([0.0; 2]);
            // 1 % each way, as `REACH` promises.
            assert!(error.slice(s![10..30, 10..34]).iter().all(|error| error.abs() < 0.02));
        }
    }
}
