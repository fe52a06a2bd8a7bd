//! Projection of a small volume in real space, and its adjoint.
//!
//! A voxel is as high as it takes to move its shadow by one row, so a column of voxels meets a contiguous run of
//! a detector's column. No product is fused and no sum reordered, so every machine gives the same bits.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x8};
use ndarray::Array2;
use rayon::prelude::*;

use crate::images::{dot, values, values_mut};

const LANES: usize = 8;

/// Voxels that are projected one after another are this far apart, so that their stores do not overlap.
const STRIDE: usize = 5;

pub(super) struct Projector {
    rows: usize,
    columns: usize,
    axis: f32,
    /// The row on which the first slice meets the axis.
    first_row: f32,
    /// The sine of the tilt.
    lean: f32,
    /// The sine and cosine of each view's angle.
    turns: Vec<(f32, f32)>,
    radius: usize,
    slices: usize,
}

/// Indexed (y, x, z) over a square, of which a disc is used. Each column of voxels has zeros around it.
#[derive(Clone)]
pub(super) struct Volume(Vec<f32>);

/// Where a column of voxels meets a padded view, and how far it is on toward the next row and column.
struct Shadow {
    start: usize,
    down: f32,
    across: f32,
}

impl Projector {
    /// `slices` are the rows on which they meet the axis.
    pub(super) fn new(
        [rows, columns]: [usize; 2],
        axis: f64,
        tilt: f64,
        angles: &[f64],
        radius: f64,
        slices: Range<isize>,
    ) -> Self {
        Self {
            rows,
            columns,
            axis: axis as f32,
            first_row: slices.start as f32,
            lean: tilt.sin() as f32,
            turns: angles.iter().map(|angle| (angle.sin() as f32, angle.cos() as f32)).collect(),
            radius: radius.ceil() as usize,
            slices: slices.len(),
        }
    }

    /// The numbers in a column of voxels: a zero, the slices, and at least one more zero.
    fn depth(&self) -> usize {
        (self.slices + 1).next_multiple_of(LANES) + 1
    }

    fn side(&self) -> usize {
        2 * self.radius + 1
    }

    /// The length of a padded column of the detector.
    fn height(&self) -> usize {
        self.rows + 2 * self.depth() + 2
    }

    fn padded(&self) -> Vec<f32> {
        vec![0.0; (self.columns + 3) * self.height()]
    }

    /// Where the detector's own columns lie in a padded view.
    fn inside(&self, column: usize) -> Range<usize> {
        let start = (column + 1) * self.height() + self.depth();
        start..start + self.rows
    }

    /// The columns of voxels at one y that a view sees, and the shadow of each.
    #[inline(always)]
    fn shadows(&self, view: usize, y: usize) -> (Range<usize>, impl Fn(usize) -> Shadow) {
        let (sin, cos) = self.turns[view];
        let radius = self.radius as f32;
        let y = y as f32 - radius;
        let column = [self.axis + 1.0 + y * sin - radius * cos, cos];
        let first_row = self.first_row + self.depth() as f32;
        let row = [first_row + self.lean * (y * cos + radius * sin), -self.lean * sin];
        let last_column = (self.columns + 1) as f32;
        let last_row = (self.rows + self.depth()) as f32;

        let half_chord = (radius * radius - y * y).sqrt();
        let mut seen = [radius - half_chord, radius + half_chord];
        for ([start, slope], last) in [(column, last_column), (row, last_row)] {
            let slope = if slope == 0.0 { 1e-20 } else { slope };
            let ends = [-start / slope, (last - start) / slope];
            seen = [seen[0].max(ends[0].min(ends[1])), seen[1].min(ends[0].max(ends[1]))];
        }
        let height = self.height();
        let shadow = move |x: usize| {
            let x = x as i32 as f32;
            let column = (column[0] + x * column[1]).clamp(0.0, last_column);
            let row = (row[0] + x * row[1]).clamp(0.0, last_row);
            let whole = [row as i32, column as i32];
            Shadow {
                start: whole[1] as usize * height + whole[0] as usize,
                down: row - whole[0] as f32,
                across: column - whole[1] as f32,
            }
        };
        (seen[0].ceil() as usize..(seen[1] + 1.0) as usize, shadow)
    }

    pub(super) fn back_project(&self, views: impl IndexedParallelIterator<Item = Array2<f32>>) -> Volume {
        let pad = |view: Array2<f32>| {
            let mut padded = self.padded();
            for (column, line) in values(&view).chunks(self.rows).enumerate() {
                padded[self.inside(column)].copy_from_slice(line);
            }
            padded
        };
        let views: Vec<_> = views.map(pad).collect();
        let mut voxels = vec![0.0; self.side() * self.side() * self.depth()];
        // A few rows of voxels at once, so that a view is used while it is in cache.
        const ROWS: usize = 8;
        let row_len = self.side() * self.depth();
        voxels.par_chunks_mut(ROWS * row_len).enumerate().for_each(|(block, voxels)| {
            for (index, view) in views.iter().enumerate() {
                for (y, voxels) in (block * ROWS..).zip(voxels.chunks_mut(row_len)) {
                    dispatch!(Level::new(), simd => self.gather(simd, view, index, y, voxels));
                }
            }
            for column in voxels.chunks_mut(self.depth()) {
                column[self.slices + 1..].fill(0.0);
            }
        });
        Volume(voxels)
    }

    #[inline(always)]
    fn gather<S: Simd>(&self, simd: S, view: &[f32], index: usize, y: usize, voxels: &mut [f32]) {
        let depth = self.depth();
        let height = self.height();
        let (seen, shadow) = self.shadows(index, y);
        for x in seen {
            let Shadow { start, down, across } = shadow(x);
            let run = |offset: usize| view[start + offset..][..depth - 1].as_chunks::<LANES>().0;
            let [a, b, c, d] = [run(0), run(1), run(height), run(height + 1)];
            let sums = voxels[x * depth + 1..][..depth - 1].as_chunks_mut::<LANES>().0;
            for ((((sums, a), b), c), d) in sums.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                let top_left = f32x8::from_slice(simd, a);
                let top_right = f32x8::from_slice(simd, c);
                let left = top_left + (f32x8::from_slice(simd, b) - top_left) * down;
                let right = top_right + (f32x8::from_slice(simd, d) - top_right) * down;
                (f32x8::from_slice(simd, sums) + left + (right - left) * across).store_slice(sums);
            }
        }
    }

    pub(super) fn project(&self, volume: &Volume, view: usize) -> Array2<f32> {
        let mut padded = self.padded();
        for (y, voxels) in volume.0.chunks(self.side() * self.depth()).enumerate() {
            dispatch!(Level::new(), simd => self.scatter(simd, voxels, view, y, &mut padded));
        }
        let mut out = Array2::zeros((self.columns, self.rows));
        for (column, line) in values_mut(&mut out).chunks_mut(self.rows).enumerate() {
            line.copy_from_slice(&padded[self.inside(column)]);
        }
        out
    }

    #[inline(always)]
    fn scatter<S: Simd>(&self, simd: S, voxels: &[f32], index: usize, y: usize, view: &mut [f32]) {
        let depth = self.depth();
        let height = self.height();
        let (seen, shadow) = self.shadows(index, y);
        for first in 0..STRIDE {
            for x in (seen.start + first..seen.end).step_by(STRIDE) {
                let Shadow { start, down, across } = shadow(x);
                let run = |offset: usize| voxels[x * depth + offset..][..depth - 1].as_chunks::<LANES>().0;
                let (left, right) = view[start..].split_at_mut(height);
                let left = left[..depth - 1].as_chunks_mut::<LANES>().0;
                let right = right[..depth - 1].as_chunks_mut::<LANES>().0;
                for (((left, right), before), own) in left.iter_mut().zip(right).zip(run(0)).zip(run(1)) {
                    let own = f32x8::from_slice(simd, own);
                    let value = own + (f32x8::from_slice(simd, before) - own) * down;
                    let to_right = value * across;
                    (f32x8::from_slice(simd, left) + (value - to_right)).store_slice(left);
                    (f32x8::from_slice(simd, right) + to_right).store_slice(right);
                }
            }
        }
    }

    /// The sum of squares in each slice.
    pub(super) fn slice_energies(&self, volume: &Volume) -> Vec<f32> {
        let mut energies = vec![0.0; self.slices];
        for column in volume.0.chunks(self.depth()) {
            for (energy, value) in energies.iter_mut().zip(&column[1..]) {
                *energy += value * value;
            }
        }
        energies
    }
}

impl Volume {
    pub(super) fn scaled(mut self, factor: f64) -> Self {
        self.0.iter_mut().for_each(|value| *value *= factor as f32);
        self
    }

    pub(super) fn add(&mut self, factor: f64, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(value, other)| *value += factor as f32 * other);
    }

    pub(super) fn energy(&self) -> f64 {
        self.0.chunks(4096).map(|values| dot(values, values)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn projector() -> Projector {
        Projector::new([13, 18], 8.3, 0.5, &[0.0, 0.7, std::f64::consts::FRAC_PI_2, 4.0], 14.0, 2..10)
    }

    #[test]
    fn back_projection_is_the_adjoint_of_projection() {
        let projector = projector();
        let view = |view: usize| {
            Array2::from_shape_fn((18, 13), |(a, b)| ((a * 7 + b * b + view) % 11) as f32 - 5.0)
        };
        let volume = projector.back_project((0..4).into_par_iter().map(view));
        let overlap = |index| dot(values(&projector.project(&volume, index)), values(&view(index)));
        // Rounding in single precision.
        assert!(((0..4).map(overlap).sum::<f64>() / volume.energy() - 1.0).abs() < 1e-5);
    }

    #[test]
    fn a_voxel_lands_where_the_geometry_says() {
        let projector = projector();
        let mut voxels = vec![0.0; 29 * 29 * projector.depth()];
        // Y = -3, X = 4, in the slice that meets the axis on row 6.
        voxels[(11 * 29 + 18) * projector.depth() + 5] = 1.0;
        let view = projector.project(&Volume(voxels), 1);
        let column: f32 = view.indexed_iter().map(|((column, _), value)| column as f32 * value).sum();
        let row: f32 = view.indexed_iter().map(|((_, row), value)| row as f32 * value).sum();
        let (sin, cos) = 0.7_f32.sin_cos();
        assert!((column - (8.3 + 4.0 * cos - 3.0 * sin)).abs() < 1e-4);
        assert!((row - (6.0 - 0.5_f32.sin() * (4.0 * sin + 3.0 * cos))).abs() < 1e-4);
    }
}
