//! Projection along each ray, for the instruments whose views are not parallel and upright.

use lamino_fourier::Geometry;
use ndarray::{Array2, ArrayView3, Zip};

/// Z, Y and X.
type Vector = [f64; 3];

/// The rays of a cone beam or of a flat detector. Lengths are voxels.
#[derive(Clone, Copy)]
pub(crate) struct Rays {
    /// From the source to the origin, unless the beam is parallel.
    pub(crate) source_distance: Option<f64>,
    pub(crate) is_parallel_to_plate: bool,
    /// The row that the central ray meets.
    pub(crate) central_row: f64,
}

impl Rays {
    /// Gives a point and the unit direction of the ray through any row and column of a view.
    pub(crate) fn of_view(
        self,
        geometry: &Geometry,
        view: usize,
    ) -> impl Fn([f64; 2]) -> [Vector; 2] + use<> {
        let (sin, cos) = geometry.angles()[view].sin_cos();
        let (lift, level) = geometry.tilt().sin_cos();
        let beam = [-lift, level * cos, -level * sin];
        let [down, across] = match self.is_parallel_to_plate {
            true => [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]],
            false => [[level, lift * cos, -lift * sin], [0.0, sin, cos]],
        };
        let axis = geometry.axis();
        let height = match self.is_parallel_to_plate {
            true => 0.0,
            false => (self.central_row - (geometry.rows() / 2) as f64) / level,
        };
        move |[row, column]| {
            let offset: Vector =
                [0, 1, 2].map(|at| (row - self.central_row) * down[at] + (column - axis) * across[at]);
            let spread = self.source_distance.map_or(0.0, f64::recip);
            let direction: Vector = [0, 1, 2].map(|at| beam[at] + spread * offset[at]);
            let length = direction.iter().map(|part| part * part).sum::<f64>().sqrt();
            [[offset[0] + height, offset[1], offset[2]], direction.map(|part| part / length)]
        }
    }

    /// One view of a volume that is indexed (y, z, x).
    pub(crate) fn project(self, geometry: &Geometry, volume: ArrayView3<f32>, view: usize) -> Array2<f32> {
        let ray = self.of_view(geometry, view);
        let (rows, _, columns) = volume.dim();
        let first_slice = geometry.slices().start as f64;
        let mut pixels = Array2::zeros((geometry.rows(), geometry.columns()));
        Zip::indexed(&mut pixels).par_for_each(|(row, column), pixel| {
            let [[z, y, x], [up, along, across]] = ray([row as f64, column as f64]);
            let start = [((rows - 1) / 2) as f64 - y, z - first_slice, x + (columns / 2) as f64];
            *pixel = line_integral(volume, start, [-along, up, across]);
        });
        pixels
    }
}

/// Joseph's method: the ray is interpolated in each plane of voxels across its steepest axis.
fn line_integral(volume: ArrayView3<f32>, start: [f64; 3], direction: [f64; 3]) -> f32 {
    let steepest = (0..3).max_by(|&one, &other| direction[one].abs().total_cmp(&direction[other].abs()));
    let steepest = steepest.expect("there are axes");
    let others = [(steepest + 1) % 3, (steepest + 2) % 3];
    let volume = volume.permuted_axes([steepest, others[0], others[1]]);
    let slopes = others.map(|axis| direction[axis] / direction[steepest]);
    let mut sum = 0.0;
    for (plane, voxels) in volume.outer_iter().enumerate() {
        let place = [0, 1].map(|at| start[others[at]] + slopes[at] * (plane as f64 - start[steepest]));
        if (0..2).any(|at| place[at] <= -1.0 || place[at] >= voxels.shape()[at] as f64) {
            continue;
        }
        let after = place.map(|place| (place + 1.0) as usize);
        let [down, across] = [0, 1].map(|at| (place[at] + 1.0 - after[at] as f64) as f32);
        for (row, of_row) in [(after[0].wrapping_sub(1), 1.0 - down), (after[0], down)] {
            for (column, of_column) in [(after[1].wrapping_sub(1), 1.0 - across), (after[1], across)] {
                sum += of_row * of_column * voxels.get([row, column]).copied().unwrap_or(0.0);
            }
        }
    }
    sum / direction[steepest].abs() as f32
}
