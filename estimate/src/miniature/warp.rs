//! Shifting, stretching and turning a view, and how it changes under a little of each.

use std::f64::consts::PI;
use std::ops::Range;

use lamino_fourier::images::blurred;
use lamino_scan::{Rotation, sample};
use ndarray::{Array2, Zip, s};

use crate::images::{Band, dot, energy, slopes, values, values_mut, weighted};
use crate::thumbnail::Thumbnail;

/// The sizes of a view's four small warps.
pub(super) type Warp = [f64; 4];
pub(super) const DOWN: usize = 0;
pub(super) const ACROSS: usize = 1;
pub(super) const STRETCH: usize = 2;
pub(super) const ROLL: usize = 3;

/// The whole warp, and not a small change of it, that leaves a view as it is.
pub(super) const UNMOVED: Warp = [0.0, 0.0, 1.0, 0.0];

/// The pixels over which a view fades out toward its edges.
const FADE: f64 = 3.0;

/// From 0 just outside a side of `len` pixels to 1 well inside it.
pub(super) fn fade(place: f64, len: usize) -> f32 {
    let inside = (place + 0.5).min(len as f64 - 0.5 - place) / FADE;
    if inside >= 1.0 { 1.0 } else { (0.5 - 0.5 * (PI * inside.max(0.0)).cos()) as f32 }
}

/// A view's detail, and the weight of each pixel if it has gaps.
pub(super) struct Source {
    detail: Array2<f32>,
    weights: Option<Array2<f32>>,
}

impl Source {
    pub(super) fn new(thumbnail: &Thumbnail, view: usize, band: Band) -> Self {
        // The filters have only one side to go by beside a gap, so the weights rise slowly from it.
        let faded = |measured: &Array2<f32>| {
            blurred(measured, FADE / 2.0).mapv_into(|share| (2.5 * share - 1.5).max(0.0)) * measured
        };
        Self { detail: thumbnail.detail(view, band), weights: thumbnail.measured[view].as_ref().map(faded) }
    }
}

/// A view and its mask, with the placement undone. `stretch` is about the row `pivot`.
pub(super) fn warped(
    thumbnail: &Thumbnail,
    source: &Source,
    rows: Range<usize>,
    [down, across, stretch, roll]: Warp,
    pivot: f64,
) -> [Array2<f32>; 2] {
    let (columns, all_rows) = source.detail.dim();
    let dim = (columns, rows.len());
    let row_at = |row: usize| pivot + stretch * ((rows.start + row) as f64 - pivot) + down;
    // The corners that a roll turns off the detector are small, and the fade covers most of them.
    let of_rows: Vec<_> =
        (0..dim.1).map(|row| fade(row_at(row), all_rows).min(fade(row as f64, dim.1))).collect();
    let of_columns: Vec<_> = (0..columns)
        .map(|column| fade(column as f64 + across, columns).min(fade(column as f64, columns)))
        .collect();
    let mask = Array2::from_shape_fn(dim, |(column, row)| of_columns[column] * of_rows[row]);
    let centre = thumbnail.roll_centre.map(|place| thumbnail.own(place));
    let source_of = Rotation { radians: roll, centre }.sources();
    let moved = |image: &Array2<f32>| {
        if [down, across, stretch, roll] == UNMOVED {
            return image.slice(s![.., rows.clone()]).as_standard_layout().into_owned();
        }
        Array2::from_shape_fn(dim, |(column, row)| {
            let [row, column] = source_of([row_at(row), column as f64 + across]);
            sample(image, [column, row])
        })
    };
    let mask = match &source.weights {
        Some(weights) => mask * moved(weights).clamp(0.0, 1.0),
        None => mask,
    };
    [moved(&source.detail), mask]
}

/// A measured shift is the first over the second.
#[derive(Clone, Copy, Default)]
pub(super) struct Evidence {
    pub(super) overlap: f64,
    pub(super) weight: f64,
}

/// How a view changes under small warps.
pub(super) struct Slopes {
    down: Array2<f32>,
    across: Array2<f32>,
    /// A stretch also brightens the view by this, so that it cannot lower the misfit by shrinking the sample.
    brightening: Array2<f32>,
    pivot: [f32; 2],
}

impl Slopes {
    pub(super) fn new(picture: Array2<f32>, mask: &Array2<f32>, pivot: [f64; 2]) -> Self {
        let [down, across] = slopes(&picture);
        let brightening = Array2::zeros(picture.dim());
        let mut slopes = Self { down, across, brightening, pivot: pivot.map(|place| place as f32) };
        let weighted = weighted(&picture, mask);
        let loss = slopes.overlaps(&weighted)[STRETCH] / dot(values(&picture), values(&weighted)).max(1e-30);
        slopes.brightening = picture * -loss as f32;
        slopes
    }

    pub(super) fn add_to(&self, image: &mut Array2<f32>, warp: Warp) {
        let warp = warp.map(|size| size as f32);
        image.scaled_add(warp[STRETCH], &self.brightening);
        let rows = image.ncols();
        let slopes = values(&self.down).chunks(rows).zip(values(&self.across).chunks(rows));
        for (column, (line, (down, across))) in values_mut(image).chunks_mut(rows).zip(slopes).enumerate() {
            let sideways = column as f32 - self.pivot[1];
            for (row, ((value, down), across)) in (0_i32..).zip(line.iter_mut().zip(down).zip(across)) {
                let below = row as f32 - self.pivot[0];
                *value += down * (warp[DOWN] + warp[STRETCH] * below + warp[ROLL] * sideways)
                    + across * (warp[ACROSS] - warp[ROLL] * below);
            }
        }
    }

    /// The product of an image with the change under each warp.
    pub(super) fn overlaps(&self, image: &Array2<f32>) -> Warp {
        let rows = image.ncols();
        let mut by_row = [vec![0.0; rows], vec![0.0; rows]];
        let mut sideways = 0.0;
        let slopes = values(&self.down).chunks(rows).zip(values(&self.across).chunks(rows));
        for (column, (line, (down, across))) in values(image).chunks(rows).zip(slopes).enumerate() {
            sideways += (column as f64 - f64::from(self.pivot[1])) * dot(line, down);
            for (sums, slopes) in by_row.iter_mut().zip([down, across]) {
                for (sum, (value, slope)) in sums.iter_mut().zip(line.iter().zip(slopes)) {
                    *sum += value * slope;
                }
            }
        }
        let below: Vec<_> = (0..rows).map(|row| row as f32 - self.pivot[0]).collect();
        let [down, across] = by_row.each_ref().map(|sums| f64::from(sums.iter().sum::<f32>()));
        let stretch = dot(&by_row[0], &below) + dot(values(image), values(&self.brightening));
        [down, across, stretch, sideways - dot(&by_row[1], &below)]
    }

    /// Down and across, the evidence for a shift in each pair of opposite quarters.
    pub(super) fn shifts_in_halves(&self, residual: &Array2<f32>, mask: &Array2<f32>) -> [[Evidence; 2]; 2] {
        let residual = weighted(residual, mask);
        [&self.down, &self.across].map(|slopes| {
            let mut halves = [Evidence::default(); 2];
            Zip::indexed(slopes).and(&weighted(slopes, mask)).and(&residual).for_each(
                |(column, row), slope, weighted, residual| {
                    let half = usize::from((row as f32 > self.pivot[0]) == (column as f32 > self.pivot[1]));
                    halves[half].overlap += f64::from(slope * residual);
                    halves[half].weight += f64::from(slope * weighted);
                },
            );
            halves
        })
    }

    pub(super) fn energies(&self, mask: &Array2<f32>) -> Warp {
        std::array::from_fn(|warp| {
            let mut change = Array2::zeros(mask.dim());
            self.add_to(&mut change, std::array::from_fn(|at| f64::from(at == warp)));
            energy(&change, mask)
        })
    }
}
