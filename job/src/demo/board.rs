//! A circuit board that is far wider than the view, at any size, and its exact line integrals.

use lamino_fourier::Geometry;
use ndarray::{Array2, ArrayViewMut2, Axis, s};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

/// The heights of the layers of tracks, in thicknesses from the middle. The outer ones lie on the surfaces.
pub(super) const LAYERS: [f32; 3] = [-0.455, 0.0, 0.455];

/// The line integral of the bare board, straight through it.
const DENSITY: f32 = 0.3;

/// (Z, Y, X) in voxels.
type Vector = [f32; 3];

/// A block whose faces follow the axes. Attenuations add where blocks overlap.
struct Block {
    centre: Vector,
    half: Vector,
    attenuation: f32,
}

pub(super) struct Board {
    thickness: f32,
    blocks: Vec<Block>,
}

fn dot(a: Vector, b: Vector) -> f32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

impl Board {
    /// It reaches beyond all that the geometry's detector sees of it.
    pub(super) fn new(geometry: &Geometry, thickness: usize) -> Self {
        let thickness = thickness as f32;
        let (sin, cos) = (geometry.tilt() as f32).sin_cos();
        let along_beam = (geometry.rows() as f32 + thickness * cos) / (2.0 * sin.abs());
        let reach = along_beam.hypot(geometry.columns() as f32 / 2.0);
        let mut rng = SmallRng::seed_from_u64(2);
        let bare = DENSITY / thickness;
        // Features are as many thicknesses across at any size, but no narrower than a few voxels.
        let unit = thickness.max(24.0);
        let mut blocks = Vec::new();
        let mut scatter = |per_unit_square: f32,
                           height: f32,
                           half: &dyn Fn(&mut SmallRng) -> Vector,
                           contrast: f32| {
            for _ in 0..(per_unit_square * (2.0 * reach / unit).powi(2)) as usize {
                let centre =
                    [height * thickness, rng.random_range(-reach..reach), rng.random_range(-reach..reach)];
                let attenuation = bare * contrast * rng.random_range(0.7..1.3);
                blocks.push(Block { centre, half: half(&mut rng), attenuation });
            }
        };
        let track = |rng: &mut SmallRng| {
            let length = unit * rng.random_range(0.2..0.7);
            let width = unit * rng.random_range(0.04..0.09);
            if rng.random() { [0.045 * thickness, length, width] } else { [0.045 * thickness, width, length] }
        };
        let pad = |rng: &mut SmallRng| {
            [0.045 * thickness, unit * rng.random_range(0.1..0.2), unit * rng.random_range(0.1..0.2)]
        };
        for height in LAYERS {
            scatter(1.4, height, &track, 2.5);
            scatter(0.4, height, &pad, 2.0);
        }
        scatter(1.5, 0.0, &|_| [0.41 * thickness, 0.05 * unit, 0.05 * unit], 2.0);
        Self { thickness, blocks }
    }

    /// The mean attenuation in each voxel of the slice at this Z, indexed (y, x).
    pub(super) fn slice(&self, z: isize, side: usize) -> Array2<f32> {
        let covered = |place: isize, centre: f32, half: f32| {
            ((place as f32 + 0.5).min(centre + half) - (place as f32 - 0.5).max(centre - half)).max(0.0)
        };
        let bare = DENSITY / self.thickness * covered(z, 0.0, self.thickness / 2.0);
        let mut slice = Array2::from_elem((side, side), bare);
        let first = -((side / 2) as isize);
        for block in &self.blocks {
            let depth = covered(z, block.centre[0], block.half[0]);
            if depth == 0.0 {
                continue;
            }
            let [rows, columns] =
                [1, 2].map(|axis| pixels(block.centre[axis] - first as f32, block.half[axis], side));
            for row in rows {
                let line =
                    block.attenuation * depth * covered(first + row as isize, block.centre[1], block.half[1]);
                for column in columns.clone() {
                    // Rows run against Y.
                    slice[[side - 1 - row, column]] +=
                        line * covered(first + column as isize, block.centre[2], block.half[2]);
                }
            }
        }
        slice
    }

    /// The line integrals of one view, by ray tracing, with so many rays along each side of a pixel.
    /// Its picture is moved by `shift` rows and columns.
    pub(super) fn view(&self, geometry: &Geometry, view: usize, rays: usize, shift: [f32; 2]) -> Array2<f32> {
        let (lift, level) = (geometry.tilt() as f32).sin_cos();
        let (sin, cos) = (geometry.angles()[view] as f32).sin_cos();
        let beam = [lift, -level * cos, level * sin];
        let frame = Frame {
            across: [0.0, sin, cos],
            down: [level, lift * cos, -lift * sin],
            // A ray along a face is taken to be a little off it.
            beam: beam.map(|part| if part.abs() < 1e-5 { 1e-5 } else { part }),
        };
        let mut integrals = Array2::from_elem((geometry.rows(), geometry.columns()), DENSITY / lift.abs());
        let offset = |ray: usize| (ray as f32 + 0.5) / rays as f32 - 0.5;
        for (down, across) in ndarray::indices((rays, rays)) {
            let origin = [
                (geometry.rows() / 2) as f32 + shift[0] - offset(down),
                geometry.axis() as f32 + shift[1] - offset(across),
            ];
            for block in &self.blocks {
                frame.add_shadow(block, origin, 1.0 / (rays * rays) as f32, integrals.view_mut());
            }
        }
        integrals
    }
}

/// The pixels of a line that something with this centre and half width touches.
fn pixels(centre: f32, half: f32, len: usize) -> std::ops::Range<usize> {
    let end = ((centre + half + 1.5) as usize).min(len);
    ((centre - half - 0.5) as usize).min(end)..end
}

/// The directions of one view.
struct Frame {
    across: Vector,
    down: Vector,
    beam: Vector,
}

impl Frame {
    fn add_shadow(&self, block: &Block, origin: [f32; 2], weight: f32, mut integrals: ArrayViewMut2<f32>) {
        let centre = [origin[0] + dot(block.centre, self.down), origin[1] + dot(block.centre, self.across)];
        let rows = pixels(centre[0], dot(block.half, self.down.map(f32::abs)), integrals.len_of(Axis(0)));
        let columns =
            pixels(centre[1], dot(block.half, self.across.map(f32::abs)), integrals.len_of(Axis(1)));
        // Along its ray, a pixel meets the middle of each pair of faces at a distance that is linear in its place.
        let per_row = [0, 1, 2].map(|axis| -self.down[axis] / self.beam[axis]);
        let per_column = [0, 1, 2].map(|axis| -self.across[axis] / self.beam[axis]);
        let half = [0, 1, 2].map(|axis| block.half[axis] / self.beam[axis].abs());
        let larger = |a: f32, b: f32| if a > b { a } else { b };
        let smaller = |a: f32, b: f32| if a < b { a } else { b };
        for row in rows {
            let line =
                integrals.slice_mut(s![row, columns.clone()]).into_slice().expect("a row is contiguous");
            let height = row as f32 - centre[0];
            for (column, integral) in (columns.start as i32..).zip(line) {
                let middle =
                    |axis: usize| height * per_row[axis] + (column as f32 - centre[1]) * per_column[axis];
                let enter = larger(larger(middle(0) - half[0], middle(1) - half[1]), middle(2) - half[2]);
                let leave = smaller(smaller(middle(0) + half[0], middle(1) + half[1]), middle(2) + half[2]);
                *integral += weight * block.attenuation * larger(leave - enter, 0.0);
            }
        }
    }
}
