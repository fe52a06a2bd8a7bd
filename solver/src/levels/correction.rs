//! A solution with its levels put right, as it is read.

use std::ops::Range;

use lamino_compute_worker::{Result, Worker};
use ndarray::{Array2, Array3, Zip, s};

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
    #[inline]
    fn filling(&self, z: f32) -> f32 {
        ((z + 0.5).min(self.upper) - (z - 0.5).max(self.lower)).max(0.0)
    }

    /// How far this Z lies beyond the nearer surface. It is negative between them.
    #[inline]
    pub(super) fn outside(&self, z: f32) -> f32 {
        (self.lower - z).max(z - self.upper)
    }

    /// Through the plate it runs from that below to that above.
    #[inline]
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
    #[inline]
    pub(super) fn holds(&self, column: &Column, z: f32) -> bool {
        (z >= column.lower - self.reach[0]) & (z <= column.upper + self.reach[1])
    }
}

pub(super) struct Correction {
    pub(super) columns: Array2<Column>,
    pub(super) envelope: Envelope,
    /// The square of the value below which the air holds more noise than detail.
    pub(super) noise_in_air: f32,
}

impl Correction {
    pub(super) fn apply(&self, block: &mut Array3<f32>, slices: Range<isize>, window: &[Range<usize>; 2]) {
        let columns = self.columns.slice(s![window[0].clone(), window[1].clone()]);
        for (z, mut slice) in slices.zip(block.outer_iter_mut()) {
            if !self.envelope.slices.contains(&z) {
                slice.fill(0.0);
                continue;
            }
            let z = z as f32;
            Zip::from(slice).and(columns).par_for_each(|value, column| {
                let detail = *value - column.haze_at(z);
                // Detail that stands out of the noise stays, and the noise fades.
                let noise = self.noise_in_air * (2.0 * column.outside(z)).clamp(0.0, 1.0);
                let kept = 1.0 - noise / (detail * detail + noise + f32::MIN_POSITIVE);
                let corrected = detail * kept + column.level * column.filling(z);
                *value = if self.envelope.holds(column, z) { corrected } else { 0.0 };
            });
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
