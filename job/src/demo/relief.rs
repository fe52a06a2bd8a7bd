//! How the demo's board leans and bends.

use std::f32::consts::PI;

/// (Z, Y, X) in voxels.
pub(super) type Vector = [f32; 3];

/// The board rises along X, and is arched along Y.
#[derive(Clone, Copy)]
pub(super) struct Relief {
    slope: f32,
    /// The height of the arch between the axis and the edge of the view.
    arch: f32,
    /// In radians for each voxel.
    wavenumber: f32,
}

impl Relief {
    pub(super) fn new(lean_degrees: f64, arch: f64, columns: usize) -> Self {
        Self {
            slope: lean_degrees.to_radians().tan() as f32,
            arch: arch as f32,
            wavenumber: PI / columns as f32,
        }
    }

    pub(super) fn is_level(&self) -> bool {
        self.slope == 0.0 && self.arch == 0.0
    }

    /// The Z of the board's middle.
    pub(super) fn height(&self, y: f32, x: f32) -> f32 {
        self.slope * x + self.arch * ((self.wavenumber * y).cos() - 0.5)
    }

    /// How much it rises with Y and with X.
    pub(super) fn slopes(&self, y: f32) -> [f32; 2] {
        [-self.arch * self.wavenumber * (self.wavenumber * y).sin(), self.slope]
    }

    pub(super) fn steepest(&self) -> f32 {
        self.slope.hypot(self.arch * self.wavenumber)
    }

    /// The furthest that it lies from Z = 0, this far from the axis.
    pub(super) fn furthest(&self, reach: f32) -> f32 {
        self.slope.abs() * reach + self.arch.abs() / 2.0
    }

    /// How far along its direction a ray from this point is `offset` above the board's middle, by Newton's method.
    pub(super) fn crossing(&self, point: Vector, direction: Vector, offset: f32) -> f32 {
        const ROUNDS: usize = 6;
        (0..ROUNDS).fold((offset - point[0]) / direction[0], |distance, _| {
            let [z, y, x] = [0, 1, 2].map(|axis| point[axis] + distance * direction[axis]);
            let slopes = self.slopes(y);
            let climb = direction[0] - slopes[0] * direction[1] - slopes[1] * direction[2];
            distance - (z - self.height(y, x) - offset) / climb
        })
    }
}
