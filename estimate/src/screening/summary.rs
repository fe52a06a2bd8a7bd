//! The few numbers by which a frame is judged.

use std::ops::Range;

use lamino_scan::{RawView, References, responds};
use ndarray::{Array2, ArrayView2, Zip};
use serde::{Deserialize, Serialize};

/// The most cells along each side of a frame.
const CELLS: usize = 16;

/// No light passes below this transmission.
const NO_LIGHT: f32 = 1e-5;

/// A pixel without light is part of a shadow if the next one transmits less than this.
const DEEP_SHADOW: f32 = 0.02;

const LANES: usize = 8;

/// The highest count in a frame, and the share of the pixels that have it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Ceiling {
    pub(super) counts: f32,
    pub(super) share: f32,
}

impl Ceiling {
    pub(super) fn of(frame: &Array2<f32>) -> Self {
        let (runs, rest) = frame.as_slice().expect("frames are contiguous").as_chunks::<LANES>();
        let higher = |most: f32, value: f32| if value > most && value < f32::INFINITY { value } else { most };
        let mut highest = [0.0; LANES];
        for run in runs {
            highest = std::array::from_fn(|lane| higher(highest[lane], run[lane]));
        }
        let counts = highest.iter().chain(rest).copied().fold(0.0, higher);
        let pixels = frame.fold(0_u32, |pixels, &value| pixels + u32::from(value == counts));
        Self { counts, share: pixels as f32 / frame.len() as f32 }
    }
}

/// What one view shows at a glance.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ViewSummary {
    /// The mean transmission in each cell of a grid. Unusable pixels count as dark.
    pub(super) cells: Vec<f32>,
    pub(super) ceiling: Ceiling,
    /// The pixels in shadows that pass no light.
    pub(super) opaque: u32,
    /// The pixels in deep shadows, with light or without.
    pub(super) dim: u32,
}

impl ViewSummary {
    /// The memory of one, with its logarithms while the views are judged.
    pub(super) const BYTES: usize = 8 * CELLS * CELLS;

    pub fn new(view: RawView) -> Self {
        let References { dark, gain } = view.references;
        let ceiling = Ceiling::of(view.counts());
        let mut counts = view.into_steady_counts();
        stand_in_for_gaps(&mut counts, dark, gain);
        let mut opaque = 0;
        let mut dim = 0;
        let mut unlit = vec![false; counts.ncols()];
        for ((mut row, dark), gain) in counts.outer_iter_mut().zip(dark.outer_iter()).zip(gain.outer_iter()) {
            let row = row.as_slice_mut().expect("rows are contiguous");
            let [dark, gain] = [dark, gain].map(|line| line.to_slice().expect("rows are contiguous"));
            for (((value, &dark), gain), unlit) in row.iter_mut().zip(dark).zip(gain).zip(&mut unlit) {
                let transmission = (*value - dark) * gain;
                *unlit = (transmission <= NO_LIGHT) & responds(*value, dark);
                *value = if transmission.abs() < 1e30 { transmission } else { 0.0 };
            }
            let in_shadow = unlit.iter().zip(&row[1..]).map(|(unlit, next)| unlit & (*next < DEEP_SHADOW));
            opaque += in_shadow.map(u32::from).sum::<u32>();
            dim += row.iter().map(|&value| u32::from((value < DEEP_SHADOW) & (value != 0.0))).sum::<u32>();
        }
        Self { cells: cell_means(counts.view()), ceiling, opaque, dim }
    }
}

/// Gives the pixels that are masked in this view alone its mean transmission, so that a mask that moves is no change of light.
/// The first of each run takes the one before it, so that a lone pixel changes nothing.
fn stand_in_for_gaps(counts: &mut Array2<f32>, dark: &Array2<f32>, gain: &Array2<f32>) {
    // With no early exit, this is vector code.
    if !counts.fold(false, |so_far, value| so_far | value.is_nan()) {
        return;
    }
    let light = (&*counts - dark) * gain;
    let measured = || light.iter().filter(|light| light.is_finite()).map(|&light| f64::from(light));
    let mean = (measured().sum::<f64>() / measured().count() as f64) as f32;
    Zip::indexed(counts).and(dark).and(gain).for_each(|(row, column), counts, dark, gain| {
        if counts.is_nan() {
            let before = light[[row, column.saturating_sub(1)]];
            *counts = dark + if before.is_finite() { before } else { mean } / gain;
        }
    });
}

fn parts(len: usize) -> impl Iterator<Item = Range<usize>> {
    let count = CELLS.min(len);
    (0..count).map(move |part| part * len / count..(part + 1) * len / count)
}

pub(super) fn cell_means(image: ArrayView2<f32>) -> Vec<f32> {
    let mut means = Vec::new();
    for rows in parts(image.nrows()) {
        let mut sums = image.row(rows.start).to_owned();
        for row in rows.clone().skip(1) {
            sums += &image.row(row);
        }
        for columns in parts(image.ncols()) {
            let pixels = (rows.len() * columns.len()) as f32;
            means.push(columns.map(|column| sums[column] / pixels).sum());
        }
    }
    means
}
