//! A circuit board that is far wider than the view, at any size, and its exact line integrals.

use lamino_fourier::Geometry;
use ndarray::{Array2, ArrayViewMut2, Axis, s};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::relief::{Relief, Vector};
use crate::rays::Rays;

/// The heights of the layers of tracks, in thicknesses from the middle. The outer ones lie on the surfaces.
pub(super) const LAYERS: [f32; 3] = [-0.455, 0.0, 0.455];

/// The line integral of the bare board, straight through it.
const DENSITY: f32 = 0.3;

/// A block that is sheared to follow the board. Attenuations add where blocks overlap.
struct Block {
    centre: Vector,
    half: Vector,
    /// How much it rises with Y and with X.
    slopes: [f32; 2],
    attenuation: f32,
}

impl Block {
    /// Its line integral on the ray through a point.
    fn along(&self, point: Vector, direction: Vector) -> f32 {
        let point = self.unsheared([0, 1, 2].map(|axis| point[axis] - self.centre[axis]));
        let direction = self.unsheared(direction).map(|part| if part.abs() < 1e-5 { 1e-5 } else { part });
        let [mut enter, mut leave] = [f32::MIN, f32::MAX];
        for axis in 0..3 {
            let [middle, half] = [-point[axis] / direction[axis], self.half[axis] / direction[axis].abs()];
            enter = enter.max(middle - half);
            leave = leave.min(middle + half);
        }
        self.attenuation * (leave - enter).max(0.0)
    }

    /// Half the sides of an upright box that holds it.
    fn bounds(&self) -> Vector {
        let [z, y, x] = self.half;
        [z + self.slopes[0].abs() * y + self.slopes[1].abs() * x, y, x]
    }

    /// A direction, as it is where the block is upright.
    fn unsheared(&self, [z, y, x]: Vector) -> Vector {
        [z - self.slopes[0] * y - self.slopes[1] * x, y, x]
    }
}

pub(super) struct Board {
    thickness: f32,
    relief: Relief,
    blocks: Vec<Block>,
}

fn dot(a: Vector, b: Vector) -> f32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

impl Board {
    /// It reaches beyond all that the geometry's detector sees of it.
    pub(super) fn new(geometry: &Geometry, thickness: usize, relief: Relief) -> Self {
        let thickness = thickness as f32;
        let (sin, cos) = (geometry.tilt() as f32).sin_cos();
        let along_beam =
            (geometry.rows() as f32 + thickness * cos) / (2.0 * (sin.abs() - relief.steepest() * cos));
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
                let [y, x] = [(); 2].map(|()| rng.random_range(-reach..reach));
                let centre = [height * thickness + relief.height(y, x), y, x];
                let attenuation = bare * contrast * rng.random_range(0.7..1.3);
                blocks.push(Block { centre, half: half(&mut rng), slopes: relief.slopes(y), attenuation });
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
        Self { thickness, relief, blocks }
    }

    /// The mean attenuation in each voxel of the slice at this Z, indexed (y, x).
    pub(super) fn slice(&self, z: isize, side: usize) -> Array2<f32> {
        let covered = |place: isize, centre: f32, half: f32| {
            ((place as f32 + 0.5).min(centre + half) - (place as f32 - 0.5).max(centre - half)).max(0.0)
        };
        let first = -((side / 2) as isize);
        // Rows run against Y.
        let y_of = |row: usize| first + (side - 1 - row) as isize;
        let mut slice = Array2::from_shape_fn((side, side), |(row, column)| {
            let middle = self.relief.height(y_of(row) as f32, (first + column as isize) as f32);
            DENSITY / self.thickness * covered(z, middle, self.thickness / 2.0)
        });
        for block in self.blocks.iter().filter(|block| covered(z, block.centre[0], block.bounds()[0]) > 0.0) {
            let [rows, columns] =
                [1, 2].map(|axis| pixels(block.centre[axis] - first as f32, block.half[axis], side));
            for row in rows.map(|from_lowest| side - 1 - from_lowest) {
                let y = y_of(row);
                for column in columns.clone() {
                    let x = first + column as isize;
                    let middle = block.centre[0]
                        + block.slopes[0] * (y as f32 - block.centre[1])
                        + block.slopes[1] * (x as f32 - block.centre[2]);
                    slice[[row, column]] += block.attenuation
                        * covered(z, middle, block.half[0])
                        * covered(y, block.centre[1], block.half[1])
                        * covered(x, block.centre[2], block.half[2]);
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
        if !self.relief.is_level() {
            let origin = [(geometry.rows() / 2) as f32 + shift[0], geometry.axis() as f32 + shift[1]];
            for ((row, column), integral) in integrals.indexed_iter_mut() {
                *integral =
                    self.through_bare_board(&frame, [row as f32 - origin[0], column as f32 - origin[1]]);
            }
        }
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

    /// The same in a cone beam, whose source is so many voxels from the origin.
    pub(super) fn view_in_cone(
        &self,
        geometry: &Geometry,
        view: usize,
        rays: usize,
        distance: f64,
    ) -> Array2<f32> {
        let central_row = (geometry.rows() / 2) as f64;
        let cone = Rays { source_distance: Some(distance), is_parallel_to_plate: false, central_row };
        let ray_through = cone.of_view(geometry, view);
        let ray = |place: [f64; 2]| ray_through(place).map(|vector| vector.map(|part| part as f32));
        let mut integrals = Array2::from_shape_fn((geometry.rows(), geometry.columns()), |(row, column)| {
            let [point, direction] = ray([row as f64, column as f64]);
            self.along_bare_board(point, direction)
        });
        let [_, beam] = ray([central_row, geometry.axis()]);
        let shadow = geometry.shadow_in(view);
        let origin = [central_row as f32, geometry.axis() as f32];
        for block in &self.blocks {
            let radius = dot(block.bounds(), block.bounds()).sqrt();
            let depth = distance as f32 + dot(block.centre, beam);
            if depth < 2.0 * radius {
                continue;
            }
            let parallel = shadow(block.centre.map(f64::from));
            let [rows, columns] = [0, 1].map(|axis| {
                let offset = parallel[axis] as f32 - origin[axis];
                let half = (radius + radius * offset.abs() / depth) * distance as f32 / (depth - radius);
                pixels(origin[axis] + offset * distance as f32 / depth, half, integrals.shape()[axis])
            });
            let place = |pixel: usize, ray: usize| pixel as f64 + (ray as f64 + 0.5) / rays as f64 - 0.5;
            for (row, column) in rows.flat_map(|row| columns.clone().map(move |column| (row, column))) {
                for (down, across) in ndarray::indices((rays, rays)) {
                    let [point, direction] = ray([place(row, down), place(column, across)]);
                    integrals[[row, column]] += block.along(point, direction) / (rays * rays) as f32;
                }
            }
        }
        integrals
    }

    /// The line integral of the ray that lies so far down and across from the origin.
    fn through_bare_board(&self, frame: &Frame, [down, across]: [f32; 2]) -> f32 {
        let point = [0, 1, 2].map(|axis| down * frame.down[axis] + across * frame.across[axis]);
        self.along_bare_board(point, frame.beam)
    }

    fn along_bare_board(&self, point: Vector, direction: Vector) -> f32 {
        let [enter, leave] =
            [-0.5, 0.5].map(|side| self.relief.crossing(point, direction, side * self.thickness));
        DENSITY / self.thickness * (leave - enter).abs()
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
        let bounds = block.bounds();
        let rows = pixels(centre[0], dot(bounds, self.down.map(f32::abs)), integrals.len_of(Axis(0)));
        let columns = pixels(centre[1], dot(bounds, self.across.map(f32::abs)), integrals.len_of(Axis(1)));
        let [across, down, beam] =
            [self.across, self.down, self.beam].map(|direction| block.unsheared(direction));
        // Along its ray, a pixel meets the middle of each pair of faces at a distance that is linear in its place.
        let per_row = [0, 1, 2].map(|axis| -down[axis] / beam[axis]);
        let per_column = [0, 1, 2].map(|axis| -across[axis] / beam[axis]);
        let half = [0, 1, 2].map(|axis| block.half[axis] / beam[axis].abs());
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
