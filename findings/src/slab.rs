//! The slices that hold the sample, and where the plate lies among them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// No volume has a slice this far from its middle.
const FURTHEST: isize = 1 << 24;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Slab {
    /// The Z of the slices that hold anything. They err on the thick side.
    pub slices: Range<isize>,
    /// The Z of the lower and the upper surface of each plate, on the axis.
    pub surfaces: Vec<[f64; 2]>,
    /// The Z of the slice with the most detail.
    pub richest: isize,
    /// How much the surfaces rise with Y and with X.
    pub slope: [f64; 2],
}

impl Slab {
    /// A level plate that fills these slices.
    pub fn filling(slices: Range<isize>) -> Self {
        let surfaces = vec![[slices.start as f64 - 0.5, slices.end as f64 - 0.5]];
        Self { richest: slices.start + slices.len() as isize / 2, slices, surfaces, slope: [0.0; 2] }
    }

    pub(crate) fn could_fill(slices: &Range<isize>) -> bool {
        !slices.is_empty() && -FURTHEST < slices.start && slices.end < FURTHEST
    }

    pub(crate) fn is_sound(&self) -> bool {
        Self::could_fill(&self.slices) && self.thickness() > 0.0
    }

    /// The Z halfway between the outermost surfaces.
    pub fn middle(&self) -> f64 {
        (self.surfaces[0][0] + self.surfaces[self.surfaces.len() - 1][1]) / 2.0
    }

    /// The thickness of the plates together, over which the level is spread.
    pub fn thickness(&self) -> f64 {
        self.surfaces.iter().map(|[lower, upper]| upper - lower).sum()
    }

    /// Adds `level` to the voxels of a line that are inside a plate. The line runs along X from this Y and X.
    pub fn add_level(&self, level: f32, z: isize, [y, x]: [f64; 2], line: &mut [f32]) {
        let first = (z as f64 - self.slope[0] * y - self.slope[1] * x) as f32;
        let step = -self.slope[1] as f32;
        for surfaces in &self.surfaces {
            let [lower, upper] = surfaces.map(|surface| surface as f32);
            for (column, voxel) in (0..).zip(line.iter_mut()) {
                let height = first + step * column as f32;
                *voxel += level * ((height + 0.5).min(upper) - (height - 0.5).max(lower)).max(0.0);
            }
        }
    }
}
