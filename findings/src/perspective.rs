//! The map under which a cone-beam scan is a parallel one. docs/maths.md derives it.

use std::ops::Range;

/// The solver's volume is the sample as seen from the plane in which the source goes round. Lengths are voxels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Perspective {
    /// The Z at which the central ray meets the axis.
    pub origin: f64,
    /// How far above that the source is.
    pub source_height: f64,
}

impl Perspective {
    /// No sample comes so near the source's plane that it is enlarged more.
    const LARGEST_SCALE: f64 = 8.0;

    /// By how much the solver's volume enlarges the slice at this Z.
    pub fn scale(self, z: f64) -> f64 {
        (1.0 - (z - self.origin) / self.source_height).max(Self::LARGEST_SCALE.recip()).recip()
    }

    /// Where that slice lies in it.
    pub fn solved_z(self, z: f64) -> f64 {
        self.origin + (z - self.origin) * self.scale(z)
    }

    /// The reverse of [`Self::solved_z`].
    pub fn true_z(self, solved: f64) -> f64 {
        Self { source_height: -self.source_height, ..self }.solved_z(solved)
    }

    pub fn solved_slices(self, slices: &Range<isize>) -> Range<isize> {
        between_faces(slices, |z| self.solved_z(z))
    }

    pub fn true_slices(self, solved: &Range<isize>) -> Range<isize> {
        between_faces(solved, |z| self.true_z(z))
    }
}

/// The slices between the images of these slices' outer faces. There is at least one.
fn between_faces(slices: &Range<isize>, image: impl Fn(f64) -> f64) -> Range<isize> {
    let [start, end] = [slices.start, slices.end].map(|z| (image(z as f64 - 0.5) + 0.5).round() as isize);
    start..end.max(start + 1)
}
