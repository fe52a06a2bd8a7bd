//! A solution with its levels put right, as it is read.

use std::ops::Range;

use lamino_compute_worker::{Result, Worker};
use lamino_findings::Perspective;
use lamino_fourier::{Isa, dispatch};
use ndarray::{Array2, Array3, Axis, Zip, aview1, s};
use rayon::prelude::*;

use crate::volume::HeldVolume;

/// What is known of one column of voxels. Heights are Z.
#[derive(Clone, Copy, Default)]
pub(super) struct Column {
    pub(super) lower: f32,
    pub(super) upper: f32,
    /// What the solution has in the air below the plate, and above it.
    pub(super) haze: [f32; 2],
    /// What is added between the surfaces.
    pub(super) level: f32,
}

impl Column {
    /// The share of the voxel at this Z that lies between the surfaces.
    #[inline(always)]
    fn filling(&self, z: f32) -> f32 {
        ((z + 0.5).min(self.upper) - (z - 0.5).max(self.lower)).max(0.0)
    }

    /// How far this Z lies beyond the nearer surface. It is negative between them.
    #[inline(always)]
    pub(super) fn outside(&self, z: f32) -> f32 {
        (self.lower - z).max(z - self.upper)
    }

    /// Through the plate it runs from that below to that above.
    #[inline(always)]
    fn haze_at(&self, z: f32) -> f32 {
        let depth = ((z - self.lower) / (self.upper - self.lower)).clamp(0.0, 1.0);
        self.haze[0] + depth * (self.haze[1] - self.haze[0])
    }
}

/// The voxels that have been solved, or that are given back.
#[derive(Clone, Debug)]
pub(super) struct Envelope {
    pub(super) slices: Range<isize>,
    /// How far they reach below the lower surface, and above the upper one.
    pub(super) reach: [f32; 2],
}

impl Envelope {
    /// For one of its slices.
    #[inline(always)]
    pub(super) fn holds(&self, column: &Column, z: f32) -> bool {
        (z >= column.lower - self.reach[0]) & (z <= column.upper + self.reach[1])
    }
}

/// One row of columns, part by part, so that a loop over it is vector code.
pub(super) struct ColumnRow<'a>([&'a [f32]; 5]);

impl<'a> ColumnRow<'a> {
    /// From the [`parts`] of the columns.
    #[inline(always)]
    pub(super) fn new(parts: &'a Array3<f32>, row: usize, first: usize, len: usize) -> Self {
        let part = |part: usize| &parts.slice(s![row, part, first..]).to_slice().expect(CONTIGUOUS)[..len];
        Self([part(0), part(1), part(2), part(3), part(4)])
    }

    #[inline(always)]
    pub(super) fn at(&self, at: usize) -> Column {
        let [lower, upper, below, above, level] = self.0;
        Column { lower: lower[at], upper: upper[at], haze: [below[at], above[at]], level: level[at] }
    }
}

pub(super) const CONTIGUOUS: &str = "a row is contiguous";

/// Indexed (row, part, column).
pub(super) fn parts(columns: &Array2<Column>) -> Array3<f32> {
    let mut parts = Array3::zeros((columns.nrows(), 5, columns.ncols()));
    Zip::from(parts.lanes_mut(Axis(1))).and(columns).par_for_each(|mut parts, column| {
        parts.assign(&aview1(&[column.lower, column.upper, column.haze[0], column.haze[1], column.level]));
    });
    parts
}

pub(super) struct Correction {
    /// The [`parts`] of the columns.
    pub(super) columns: Array3<f32>,
    pub(super) envelope: Envelope,
    /// The square of the value below which the air holds more noise than detail.
    pub(super) noise_in_air: f32,
    /// That of a cone beam, with the Z of the plate's middle. A level that is even in the sample is not so in it.
    pub(super) perspective: Option<(Perspective, f64)>,
}

impl Correction {
    pub(super) fn apply(&self, block: &mut Array3<f32>, slices: Range<isize>, window: &[Range<usize>; 2]) {
        let isa = Isa::best();
        for (z, mut slice) in slices.zip(block.outer_iter_mut()) {
            if !self.envelope.slices.contains(&z) {
                slice.fill(0.0);
                continue;
            }
            slice.outer_iter_mut().into_par_iter().with_min_len(16).zip(window[0].clone()).for_each(
                |(values, row)| {
                    let values = values.into_slice().expect(CONTIGUOUS);
                    dispatch!(isa, _simd => self.correct_row(z as f32, [row, window[1].start], values));
                },
            );
        }
    }

    #[inline(always)]
    fn correct_row(&self, z: f32, [row, first]: [usize; 2], values: &mut [f32]) {
        let columns = ColumnRow::new(&self.columns, row, first, values.len());
        let share_of_level = self.perspective.map_or(1.0, |(perspective, middle)| {
            let [own, usual] = [z.into(), middle].map(|z| perspective.scale(perspective.true_z(z)));
            (usual / own).powi(2) as f32
        });
        let (envelope, noise_in_air) = (self.envelope.clone(), self.noise_in_air);
        for (at, value) in values.iter_mut().enumerate() {
            let column = &columns.at(at);
            let detail = *value - column.haze_at(z);
            // Detail that stands out of the noise stays, and the noise fades.
            let noise = noise_in_air * (2.0 * column.outside(z)).clamp(0.0, 1.0);
            let kept = 1.0 - noise / (detail * detail + noise + f32::MIN_POSITIVE);
            let corrected = detail * kept + share_of_level * column.level * column.filling(z);
            *value = if envelope.holds(column, z) { corrected } else { 0.0 };
        }
    }
}

pub(super) struct Corrected<Held> {
    pub(super) held: Held,
    /// Only on the rank that collects the volume.
    pub(super) correction: Option<Correction>,
}

impl<Held: HeldVolume> HeldVolume for Corrected<Held> {
    fn block(
        &self,
        worker: Option<&Worker>,
        slices: Range<isize>,
        window: &[Range<usize>; 2],
    ) -> Result<Option<Array3<f32>>> {
        let mut block = self.held.block(worker, slices.clone(), window)?;
        if let (Some(block), Some(correction)) = (&mut block, &self.correction) {
            correction.apply(block, slices, window);
        }
        Ok(block)
    }
}
