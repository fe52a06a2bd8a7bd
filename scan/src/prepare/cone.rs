//! The rays of a cone beam. docs/maths.md has the symbols.

/// A source, and the ray from it through the origin. Lengths are pixels as they are seen at the origin.
#[derive(Clone, Copy, Debug)]
pub struct Cone {
    /// From the source to the origin.
    pub distance: f64,
    /// In radians.
    pub tilt: f64,
    /// The row and the column that the central ray meets.
    pub centre: [f64; 2],
}

impl Cone {
    /// Nearer than this share of the distance to the source, a plate is no longer resolved by the parallel views.
    const NEAREST: f64 = 0.1;

    /// The least tilt, in radians, at which no ray of so many rows runs along the plate.
    pub fn least_tilt(&self, rows: usize) -> f64 {
        let furthest = self.centre[0].abs().max((rows as f64 - self.centre[0]).abs());
        (furthest / ((1.0 - Self::NEAREST) * self.distance)).atan()
    }

    /// How far beyond the source the parallel rays of a row meet the plane Z = 0, along the central ray.
    pub(super) fn depth(&self, row: f64) -> f64 {
        (self.distance + (row - self.centre[0]) / self.tilt.tan()).max(Self::NEAREST * self.distance)
    }

    /// Scales each ray of a row from its own path through the plate to that of the central ray.
    pub(super) fn shorten(&self, row: f64, integrals: &mut [f32]) {
        let squared = ((row - self.centre[0]).powi(2) + self.depth(row).powi(2)) as f32;
        let [axis, distance] = [self.centre[1] as f32, self.distance as f32];
        for (column, integral) in (0_i32..).zip(integrals) {
            *integral *= distance / (squared + (column as f32 - axis).powi(2)).sqrt();
        }
    }
}
